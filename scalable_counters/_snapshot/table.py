"""Tables for a terminal or a pipe.

They are laid out here because rich is too slow for tens of thousands of rows. For the same reason,
work that is done for every row is given to `map` and to functions in C.
"""

import itertools
import operator
import shutil
import sys
import textwrap
from collections.abc import Sequence
from typing import NamedTuple

from .._fast import aligned_row, column_widths
from .kinds import KINDS, kind_of
from .sample import Sample
from .text import printable, series_text

EMPTY = "no series"

_GAP = "  "  # as `aligned_row` writes it
_PRINTABLE_ASCII = bytes(range(0x20, 0x7F))
_LINES_AT_ONCE = 500
_NARROWEST_TITLES = 12
# In a pipe, a longer title pushes its own numbers to the right and leaves the other rows alone.
_WIDEST_TITLES = 200

_name_of, _labels_of, _reading_of = map(operator.attrgetter, ["name", "labels", "reading"])


class TextTable(NamedTuple):
    """Rows that have the same columns. Each has a title, which names its series, and numbers."""

    headings: tuple[str, ...]  # of the titles, and then of each column of numbers
    titles: list[str]
    numbers: list[tuple[str, ...]]


def tables_of(samples: Sequence[Sample]) -> list[TextTable]:
    """Divides series among tables. Kinds that have the same headings share one."""
    tables = {kind.headings: TextTable(kind.headings, [], []) for kind in KINDS.values()}
    readings, end = list(map(_reading_of, samples)), 0
    for _, run in itertools.groupby(map(type, readings)):
        start, end = end, end + len(list(run))
        kind = kind_of(readings[start])
        numbers: list[tuple[str, ...]] = list(map(kind.cells, readings[start:end]))
        rows = TextTable(kind.headings, titles_of(samples[start:end]), numbers)
        rows = with_details(rows, readings[start:end], kind.most_details)
        tables[kind.headings].titles.extend(rows.titles)
        tables[kind.headings].numbers.extend(rows.numbers)
    return [each for each in tables.values() if each.titles]


def with_details(table: TextTable, readings: Sequence[object], most: int) -> TextTable:
    """Adds up to `most` rows under the row of each reading, such as a key counter's keys."""
    if most == 0:
        return table
    detailed = TextTable(table.headings, [], [])
    for title, cells, reading in zip(table.titles, table.numbers, readings, strict=True):
        for row_title, row in [(title, cells), *kind_of(reading).details(reading, most)]:
            detailed.titles.append(row_title)
            detailed.numbers.append((*row, *[""] * (len(cells) - len(row))))
    return detailed


def titles_of(samples: Sequence[Sample]) -> list[str]:
    return list(map(series_text, map(_name_of, samples), map(_labels_of, samples)))


def report(samples: Sequence[Sample]) -> str:
    """Returns the tables of all the series. In a terminal, they are folded to fit."""
    return "\n".join(_report_lines(samples))


def print_report(samples: Sequence[Sample]) -> None:
    """Prints `report` in pieces, most of which are plain ASCII and so need no encoding."""
    lines = _report_lines(samples)
    for start in range(0, len(lines), _LINES_AT_ONCE):
        print("\n".join(lines[start : start + _LINES_AT_ONCE]))


def _report_lines(samples: Sequence[Sample]) -> list[str]:
    is_terminal = sys.stdout is not None and not sys.stdout.closed and sys.stdout.isatty()
    width = shutil.get_terminal_size().columns if is_terminal else None
    lines = []
    for each in tables_of(samples):
        lines += ["", *folded(each, width)]
    return lines[1:] or [EMPTY]


def folded(table: TextTable, width: int | None) -> list[str]:
    """Returns lines of at most `width` columns that leave nothing out."""
    joined, widths = "".join(table.titles), _number_widths(table)
    # Deleting the printable bytes is quicker than `isprintable`.
    if not joined.isascii() or joined.encode().translate(None, _PRINTABLE_ASCII):
        table = table._replace(titles=list(map(printable, table.titles)))
    if width is None:
        return _lines(table, widths)
    space = _space_for_titles(width, widths)
    if space < _NARROWEST_TITLES:
        return _stacked(table, width)
    # A title that is too long takes several rows, with its numbers on the first.
    pieces: list[str] = []
    numbers: list[tuple[str, ...]] = []
    blank = ("",) * len(widths)
    for title, cells in zip(table.titles, table.numbers, strict=True):
        first, *rest = _pieces(title, space)
        pieces += [first, *rest]
        numbers += [cells, *[blank] * len(rest)]
    return _lines(TextTable(table.headings, pieces, numbers), widths)


def shortened(table: TextTable, width: int) -> list[str]:
    """Returns one line for each row. It cuts titles, and then drops columns, but never a digit."""
    widths = _number_widths(table)
    narrowest = max(_NARROWEST_TITLES, len(table.headings[0]))
    while len(widths) > 1 and _space_for_titles(width, widths) < narrowest:
        widths = widths[:-1]
    space = max(_space_for_titles(width, widths), len(table.headings[0]))
    titles = [_without_middle(printable(title), space) for title in table.titles]
    return _lines(table._replace(titles=titles), widths)


def cropped(text: str, width: int) -> str:
    """Returns as much of the start of the text as fits in `width` columns."""
    return _pieces(text, width)[0]


def _number_widths(table: TextTable) -> tuple[int, ...]:
    return column_widths((table.headings[1:], *table.numbers))


def _space_for_titles(width: int, number_widths: tuple[int, ...]) -> int:
    return min(width - sum(number_widths) - len(_GAP) * len(number_widths), _WIDEST_TITLES)


def _lines(table: TextTable, number_widths: tuple[int, ...]) -> list[str]:
    """Returns the headings, a rule and the rows, with a column of numbers for each width given."""
    titles, numbers = [table.headings[0], *table.titles], [table.headings[1:], *table.numbers]
    is_ascii = all(map(str.isascii, titles))
    lengths = list(map(len if is_ascii else _columns_of, titles))
    width = max(length for length in set(lengths) if length <= _WIDEST_TITLES)
    padded = (
        map(str.ljust, titles, itertools.repeat(width))
        if is_ascii
        else (title + " " * (width - length) for title, length in zip(titles, lengths, strict=True))
    )
    rows = map(aligned_row, padded, numbers, itertools.repeat(number_widths))
    lines = list(map(str.rstrip, rows))
    lines.insert(1, _symbol("─", "-") * len(lines[0]))
    return lines


def _stacked(table: TextTable, width: int) -> list[str]:
    """Lists each series' numbers under its title, for a terminal too narrow for columns."""
    lines = []
    for title, cells in zip(table.titles, table.numbers, strict=True):
        lines += _pieces(title, width)
        for heading, cell in zip(table.headings[1:], cells, strict=True):
            if cell:
                lines += textwrap.wrap(f"{_GAP}{heading} {cell}", width)
    return lines


def _symbol(preferred: str, in_ascii: str) -> str:
    return preferred if printable(preferred) == preferred else in_ascii


def _columns_of(text: str) -> int:
    """Returns the width of text in a terminal, where some characters take two columns or none."""
    if text.isascii():
        return len(text)
    from rich.cells import cell_len

    return cell_len(text)


def _pieces(text: str, width: int) -> list[str]:
    """Splits text into pieces of at most `width` columns."""
    if _columns_of(text) <= width:
        return [text]
    pieces, start, used = [], 0, 0
    for at, columns in enumerate(map(_columns_of, text)):
        if used + columns > width and at > start:
            pieces.append(text[start:at])
            start, used = at, 0
        used += columns
    return [*pieces, text[start:]]


def _without_middle(text: str, width: int) -> str:
    """Cuts the middle out of a title, because the series of one name differ towards the end."""
    if _columns_of(text) <= width:
        return text
    head = cropped(text, width // 3)
    tail = cropped(text[::-1], width - _columns_of(head) - 1)[::-1]
    return head + _symbol("…", "~") + tail
