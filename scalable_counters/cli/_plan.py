"""`plan`: a scheme to paste, and what the neighbouring choices would give."""

import argparse
from typing import NamedTuple

from .._schemes import Csuros, Exact, StateTable
from ..analysis._planner import WIDEST, Needs, plan
from ..analysis._state_table import exact_up_to
from ._numbers import count, format_count, format_percent, fraction
from ._output import UsageError, add_json_flag, console, print_json, table

_CELL_WIDTHS = (8, 10, 16, 32)  # those that waste no bit of a cell or a word


class _Choice(NamedTuple):
    scheme: str
    bits: int
    error: float
    max_count: float
    exact_up_to: int


def _risk(text: str) -> float | None:
    return None if text.lower() == "none" else fraction(text)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("max_count", type=count, help="the highest count, such as 1e9 or 10M")
    parser.add_argument("--bits", type=count, metavar="N", help="the width that you can spare")
    parser.add_argument(
        "--error", type=fraction, help="the relative standard deviation allowed, such as 2%%"
    )
    parser.add_argument(
        "--exact-up-to", type=count, default=0, metavar="N", help="keep counts up to N exact"
    )
    parser.add_argument(
        "--saturation-risk",
        type=_risk,
        default=0.001,
        metavar="RISK",
        help="the chance allowed of reaching the top early, or 'none' for a top state that just "
        "reaches the count (default: 0.1%%)",
    )
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    if arguments.bits is None and arguments.error is None:
        raise UsageError("say what matters: --bits, --error or both")
    try:
        needs = Needs.checked(arguments.max_count, arguments.exact_up_to, arguments.saturation_risk)
        best = plan(
            arguments.max_count,
            bits=arguments.bits,
            error=arguments.error,
            exact_up_to=arguments.exact_up_to,
            saturation_risk=arguments.saturation_risk,
        )
    except ValueError as error:
        raise UsageError(str(error)) from None

    choice = _describe(best, needs)
    others = [_describe(each, needs) for each in _alternatives(best, needs)]
    if arguments.json:
        print_json({**choice._asdict(), "alternatives": [each._asdict() for each in others]})
        return
    print(f"sc.{choice.scheme}\n")
    print(
        f"  error        {format_percent(choice.error)} "
        f"(one standard deviation, at {format_count(needs.max_count)})\n"
        f"  range        {format_count(choice.max_count)}\n"
        f"  exact up to  {format_count(choice.exact_up_to)}"
    )
    if others:
        print()
        headings = ["bits", "error", "range", "exact up to"]
        console().print(table(["alternative"], headings, map(_cells, others)))


def _describe(scheme: StateTable, needs: Needs) -> _Choice:
    error = needs.error_of(scheme)
    return _Choice(repr(scheme), scheme.bits, error, scheme.max_count, exact_up_to(scheme))


def _cells(choice: _Choice) -> list[str]:
    counts = map(format_count, (choice.max_count, choice.exact_up_to))
    return [f"sc.{choice.scheme}", str(choice.bits), format_percent(choice.error), *counts]


def _alternatives(best: StateTable, needs: Needs) -> list[StateTable]:
    """Returns other schemes worth comparing with the best.

    These are the most accurate with one bit fewer, with one bit more, at the next width that fills
    a cell, and at the width that counts exactly, and the one of the same width that stays exact
    longest.
    """
    exact_width = needs.events.bit_length()
    next_cell = next((width for width in _CELL_WIDTHS if width > best.bits), WIDEST)
    widths = {
        min(width, exact_width) for width in (best.bits - 1, best.bits + 1, next_cell, exact_width)
    }
    if isinstance(best, Exact):
        widths = {exact_width - 1, exact_width}
    found = [needs.most_accurate(width) for width in widths if 1 <= width <= WIDEST]
    if not isinstance(best, Exact):
        found.append(_longest_exact_range(best, needs))
    others = [each for each in found if each is not None and each != best]
    return sorted(others, key=lambda each: each.bits)


def _longest_exact_range(best: StateTable, needs: Needs) -> StateTable | None:
    """Returns the binary Csűrös scheme of this width with the largest `m` that covers the range."""
    binary = (Csuros(1 << power, bits=best.bits) for power in range(best.bits - 1, 0, -1))
    longer = (each for each in binary if each.m > exact_up_to(best))
    return next(filter(needs.covered_by, longer), None)
