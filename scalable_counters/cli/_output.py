"""What the commands share: tables, JSON, and keeping users' text harmless."""

from __future__ import annotations

import argparse
import json
import math
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

from .._snapshot.text import printable as printable

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


class UsageError(Exception):
    """The command line is wrong, as opposed to a failure in carrying it out."""


def add_json_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print JSON instead of a table")


def finite(value: Any) -> Any:
    """Replaces infinity and NaN, which JSON lacks, with None."""
    if isinstance(value, dict):
        return {key: finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(document: object, *, indent: int | None = 2) -> None:
    """Prints JSON. It has no infinity or NaN, so those become null."""
    print(json.dumps(finite(document), indent=indent), flush=True)


def console(*, stderr: bool = False) -> Console:
    """Returns a console that never reads text as markup, and does not fold lines in a pipe."""
    from rich.console import Console

    piped = not (sys.stderr if stderr else sys.stdout).isatty()
    return Console(
        stderr=stderr, markup=False, emoji=False, highlight=False, width=10_000 if piped else None
    )


def table(
    text_columns: Sequence[str], number_columns: Sequence[str], rows: Iterable[Sequence[str]]
) -> Table:
    """Returns a rich table whose text columns come first and align left. Numbers align right."""
    from rich import box
    from rich.table import Table
    from rich.text import Text

    made = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for heading in text_columns:
        made.add_column(heading, overflow="fold")
    for heading in number_columns:
        made.add_column(heading, justify="right", overflow="fold")
    for row in rows:
        made.add_row(*(Text(printable(cell)) for cell in row))
    return made
