"""`usage` and `compact` on a pool of a million series, beside one of a tenth as many."""

import contextlib
import io
import json
import shutil
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from rows import Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._peers import memory_folder
from scalable_counters.cli import main

GROUPS = ["mending"]

# Linear work costs the same for each series, apart from the larger pool's cache misses.
LINEAR = Target(2, 1.25, at_most=True)


def _make_pool(path: Path, series: int) -> None:
    """Makes that many series, and removes one in ten."""
    with sc.Pool(path=path, max_bytes=1 << 30) as pool:
        family = pool.family("requests", ["route", "status"], sc.Exact())
        for number in range(series):
            family.labels(f"/item/{number}", "200").inc()
        for number in range(0, series, 10):
            family.remove(f"/item/{number}", "200")


def _timed_command(*words: str) -> tuple[float, str]:
    with contextlib.redirect_stdout(io.StringIO()) as output:
        seconds = seconds_for(partial(main, words))
    return seconds, output.getvalue()


def _checked_usage_seconds(path: Path, live: int, removed: int) -> float:
    seconds, output = _timed_command("usage", str(path), "--json")
    [found] = json.loads(output)
    if (found["series"], found["removed"], found["widest_label_values"]) != (live, removed, live):
        raise RuntimeError(f"expected {live} series and {removed} removed, got {found}")
    return seconds


def _usage_ns(path: Path, series: int) -> float:
    return 1e9 * _checked_usage_seconds(path, series - series // 10, series // 10) / series


def _compact_ns(path: Path, series: int) -> float:
    copy = Path(shutil.copy(path, path.with_suffix(".copy")))
    seconds, _ = _timed_command("compact", str(copy))
    _checked_usage_seconds(copy, series - series // 10, 0)
    copy.unlink()
    return 1e9 * seconds / series


def mending(quick: bool) -> Iterator[Row]:
    small, large = (100, 1000) if quick else (100_000, 1_000_000)
    with memory_folder(needed_bytes=800 << 20) as folder:
        paths = {series: Path(folder, str(series)) for series in (small, large)}
        for series, path in paths.items():
            _make_pool(path, series)
        for name, cost in ("usage", _usage_ns), ("compact", _compact_ns):
            sides = {series: partial(cost, path, series) for series, path in paths.items()}
            times = interleaved(sides, 1 if quick else 5)
            work, peer = f"`{name}` with {large:,} series", f"the same with {small:,}"
            yield Row(work, peer, "ns a series", times[large], times[small], LINEAR)
