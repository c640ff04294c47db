"""`accuracy`: a scheme's error by count."""

import argparse
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path

from .._base import plots as _plots
from .._base.binding import seed
from .._schemes import Adaptive, Scheme, StateTable
from ..analysis._profile import ProfileRow, counts_to_plot, draw, profile
from ..analysis._simulation import runs
from ..analysis._state_table import Progress
from ._numbers import count, format_count, format_percent
from ._output import UsageError, add_json_flag, console, print_json, printable, table
from ._scheme_text import scheme

_USUAL_LAST_COUNT = 10**10
# A logarithmic axis puts ticks far above its largest value, and those must fit a float.
_LARGEST_PLOTTED = 10**100
_MOST_ROWS = 16
_MOST_RUNS = 1000


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scheme", type=scheme, help="as in Python, such as 'Morris(1.08)'")
    parser.add_argument(
        "--max-count",
        type=count,
        metavar="N",
        help="the last count shown (default: the scheme's own, or 1e10 if that is less)",
    )
    parser.add_argument(
        "--plot",
        nargs="?",
        const=Path("accuracy.png"),
        type=Path,
        metavar="FILE",
        help="draw simulated runs inside the exact bands (default: %(const)s)",
    )
    parser.add_argument(
        "--runs", type=count, default=5, metavar="N", help="runs to draw (default: %(default)s)"
    )
    parser.add_argument("--seed", type=count, metavar="N", help="makes the runs repeat")
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    chosen, last = arguments.scheme, arguments.max_count
    if last is None:
        last = min(int(chosen.max_count), _USUAL_LAST_COUNT)
    if last < 1:
        raise UsageError("--max-count must be at least 1, got 0")
    if arguments.plot is not None and last > _LARGEST_PLOTTED:
        raise UsageError(f"--max-count must be at most 1e100 in a plot, got {format_count(last)}")
    if not 1 <= arguments.runs <= _MOST_RUNS:
        raise UsageError(f"--runs must be between 1 and {_MOST_RUNS}, got {arguments.runs}")
    if arguments.seed is not None:
        seed(arguments.seed)

    counts = _counts_to_list(last)
    if arguments.plot is None:
        rows = _profile(chosen, counts)
    else:
        plotted = _plot(chosen, sorted({*counts, *counts_to_plot(last)}), arguments)
        rows = [row for row in plotted if row.events in counts]

    if arguments.json:
        described = {"scheme": repr(chosen), "bits": chosen.bits, "max_count": chosen.max_count}
        print_json({**described, "rows": [row._asdict() for row in rows]})
        return
    _print_table(chosen, rows)
    if arguments.plot is not None:
        print(f"Wrote {printable(str(arguments.plot))}")


def _counts_to_list(last: int) -> list[int]:
    decades = len(str(last))
    stride = math.ceil(decades / _MOST_ROWS)
    return sorted({last, *(10**power for power in range(0, decades, stride))})


@contextmanager
def _progress(description: str) -> Iterator[Progress]:
    from rich.progress import Progress as Display

    errors = console(stderr=True)
    display = Display(console=errors, transient=True)
    task = display.add_task(description, total=1)
    # Not `disable=True`, with which some versions of rich still end on a blank line.
    with display if errors.is_terminal else nullcontext():
        yield lambda share: display.update(task, completed=share)


def _profile(chosen: Scheme, counts: list[int]) -> list[ProfileRow]:
    with _progress("Exact distributions") as progress:
        return profile(chosen, counts, progress)


def _plot(chosen: Scheme, counts: list[int], arguments: argparse.Namespace) -> list[ProfileRow]:
    figure = _plots.figure(9, 4)
    try:
        _plots.checked_format(figure, arguments.plot)
        with _progress("Simulated runs") as progress:
            simulated = runs(chosen, counts, arguments.runs, progress)
    except ValueError as error:
        raise UsageError(str(error)) from None
    rows = _profile(chosen, counts)
    draw(figure, chosen, rows, simulated)
    _plots.save(figure, arguments.plot)
    return rows


def _print_table(chosen: Scheme, rows: list[ProfileRow]) -> None:
    print(f"{chosen!r} counts to {format_count(chosen.max_count)}.\n")
    headings = ["events", "bound", "stddev", "bias", "2.5% below", "2.5% above", "saturated"]
    console().print(table([], headings, map(_cells, rows)))
    print("\nbound, stddev and bias are relative to the count; the bound allows for merges.")
    if isinstance(chosen, Adaptive):
        print("The bound is for the worst contention. Without any, every event is counted.")
    elif not isinstance(chosen, StateTable):
        print("Every event is counted, whatever the contention.")
    elif any(math.isnan(row.mean) for row in rows):
        print("A dash: the exact distribution is too much work. --plot simulates it.")


def _cells(row: ProfileRow) -> list[str]:
    known = [format_count(row.events), format_percent(row.stddev_bound / row.events)]
    if math.isnan(row.mean):
        return known + ["-"] * 5
    # Rounding hides floating-point noise, and adding 0.0 turns -0.0 into 0.0.
    bias = round(row.mean / row.events - 1, 6) + 0.0
    return [
        *known,
        format_percent(row.stddev / row.events),
        format_percent(bias),
        format_count(row.low),
        format_count(row.high),
        format_percent(round(row.saturation, 6)),
    ]
