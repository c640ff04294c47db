"""Prints every speed and size target beside what this machine measures."""

import argparse
import ast
import re
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

from rows import Row

from scalable_counters._contention import _machine
from scalable_counters._contention._parallel_jobs import one_line
from scalable_counters.cli._output import add_json_flag, console, print_json, table


def _find_groups() -> dict[str, str]:
    """The module of each group, from the `GROUPS` of each `*_rows.py`.

    A module is imported only when its turn comes, so groups that fork do so before NumPy is loaded.
    """
    sources = {path.stem: path.read_text() for path in Path(__file__).parent.glob("*_rows.py")}
    return {
        group: module
        for module in sorted(sources, key=lambda name: ("numpy" in sources[name], name))
        for listed in re.findall(r"^GROUPS = (\[.*?\])", sources[module], re.MULTILINE | re.DOTALL)
        for group in ast.literal_eval(listed)
    }


GROUPS = _find_groups()
LEGEND = """\
Ours and peer's are medians of costs. The ratio is the median over interleaved repeats, with its
range: our speed over the peer's, or, after <=, our cost over the peer's. With no peer, the target
is for our own figure."""


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.3g}"


def _cells(row: dict[str, Any]) -> list[str]:
    sign = "<=" if row["at_most"] else ""
    bounds = [f"{sign}{row[key]:g}" if row[key] is not None else "" for key in ("must", "aim")]
    figures = [
        _number(row[key]["median"]) if row.get(key) else "" for key in ("ours", "peers", "ratio")
    ]
    varying = row.get("ratio") or row.get("ours")
    varies = varying and varying["low"] < varying["high"]
    span = f"{_number(varying['low'])}-{_number(varying['high'])}" if varying and varies else ""
    if row["at_most"] and row["must"] is None and row.get("ratio"):
        bounds[0] = "(cost)"
    return [f"  {row['work']}", row["peer"], row["unit"], *figures, span, *bounds, row["met"]]


def _print_table(rows: list[dict[str, Any]], quick: bool) -> None:
    lines = []
    for group in dict.fromkeys(row["group"] for row in rows):
        lines += [[group], *(_cells(row) for row in rows if row["group"] == group)]
    numbers = ["ours", "peer's", "ratio", "range", "must", "aim", "met"]
    print(_machine.headline(), end="\n\n")
    screen = console()
    screen.width = max(screen.width, 130)
    screen.print(table(["work", "peer", "unit"], numbers, lines))
    print(f"\n{LEGEND}")
    notes = [f"{row['group']} {row['met']}: {row['why']}" for row in rows if "why" in row]
    for note in dict.fromkeys(notes):
        print(note)
    if quick:
        print("This was a quick run at tiny sizes: its figures mean nothing, so none is judged.")


def _measure(group: str, quick: bool) -> list[dict[str, Any]]:
    print(group, end="", file=sys.stderr, flush=True)
    start = time.monotonic()
    try:
        measure: Callable[[bool], Iterator[Row]]
        measure = getattr(import_module(GROUPS[group]), group.replace("-", "_"))
        rows = [{"group": group, **row.summary()} for row in measure(quick)]
    except Exception as error:  # the other groups' minutes should not be lost with it
        traceback.print_exc()
        rows = [{"group": group, **Row("", "", "", one_line(error)).summary(), "met": "failed"}]
    print(f": {time.monotonic() - start:.0f} s", file=sys.stderr)
    return [{**row, "met": ""} if quick and "why" not in row else row for row in rows]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("groups", nargs="*", help=f"default: all of {', '.join(GROUPS)}")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    add_json_flag(parser)
    arguments = parser.parse_args()
    if unknown := set(arguments.groups) - set(GROUPS):
        parser.error(f"no group {min(unknown)!r}; there are {', '.join(GROUPS)}")

    machine = _machine.describe()
    chosen = [group for group in GROUPS if group in (arguments.groups or GROUPS)]
    rows = [row for group in chosen for row in _measure(group, arguments.quick)]
    machine["gil_enabled"] = _machine.gil_enabled()
    if arguments.json:
        print_json({"machine": machine, "quick": arguments.quick, "rows": rows})
    else:
        _print_table(rows, arguments.quick)
    sys.exit(any(row["met"] == "failed" for row in rows))


if __name__ == "__main__":
    main()
