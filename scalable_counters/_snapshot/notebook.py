"""Tables in HTML, for a notebook."""

import html
from collections.abc import Sequence

from .sample import Sample
from .table import EMPTY, TextTable, tables_of
from .text import visible

_MOST_SERIES = 1000  # a browser stalls on a table of many more


def report(samples: Sequence[Sample]) -> str:
    parts = [_table(each) for each in tables_of(samples[:_MOST_SERIES])] or [f"<p>{EMPTY}</p>"]
    if len(samples) > _MOST_SERIES:
        parts.append(
            f"<p>These are the first {_MOST_SERIES:,} of {len(samples):,} series. "
            "Use <code>select</code>, <code>total</code> or <code>top</code> to see others.</p>"
        )
    # These classes stop Jupyter from typesetting a label between two dollar signs as mathematics.
    return "\n".join(['<div class="tex2jax_ignore mathjax_ignore">', *parts, "</div>"])


def _table(table: TextTable) -> str:
    heading = _row("th", table.headings[0], table.headings[1:])
    rows = [_row("td", *row) for row in zip(table.titles, table.numbers, strict=True)]
    return "\n".join([f"<table><thead>{heading}</thead><tbody>", *rows, "</tbody></table>"])


def _row(tag: str, title: str, numbers: Sequence[str]) -> str:
    cells = [("left", title), *[("right", each) for each in numbers]]
    tagged = [
        f'<{tag} style="text-align: {side}">{html.escape(visible(text))}</{tag}>'
        for side, text in cells
    ]
    return f"<tr>{''.join(tagged)}</tr>"
