"""Snapshots: taking one, how its methods grow with the series, and the command `show`."""

import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rows import Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["snapshot", "snapshot-growth", "show"]

LABELS = ["route", "status"]
STATUSES = 5
IN_PROPORTION = Target(2, 1.3, at_most=True)  # the larger snapshot misses the cache more often


def _fill(family: Any, series: int, method: str = "inc") -> None:
    for number in range(series):
        getattr(family.labels(f"/item/{number // STATUSES}", number % STATUSES), method)(1)


def _checked(work: Callable[[], Any], count: Callable[[Any], float], expected: int) -> float:
    """Returns the seconds that `work` takes, and then checks the count in its result."""
    results = []
    seconds = seconds_for(lambda: results.append(work()))
    if (found := count(results[0])) != expected:
        raise RuntimeError(f"expected a count of {expected}, got {found}")
    return seconds


def _events_in(snapshot: sc.Snapshot) -> float:
    return sum(each.reading.value for each in snapshot)


def _events_collected(metrics: Any) -> float:
    return float(sum(each.value for each in metrics[0].samples if each.name == "requests_total"))


def snapshot(quick: bool) -> Iterator[Row]:
    series = 100 if quick else 100_000
    row = partial(Row, f"snapshot() of {series:,} counters", "prometheus, collect()", "ms")
    target = Target(2, 5)
    if why := objection_to(CONTENDERS["processes"]["prometheus"]):
        yield row(why, target=target)
        return
    pool = sc.Pool()
    _fill(pool.family("requests", LABELS), series)
    with prometheus_mode(None) as client:
        theirs = client.Counter("requests", "", LABELS, registry=None)
        _fill(theirs, series)
        sides = {
            "ours": lambda: 1e3 * _checked(pool.snapshot, _events_in, series),
            "theirs": lambda: 1e3 * _checked(theirs.collect, _events_collected, series),
        }
        values = interleaved(sides, 1 if quick else 9)
    yield row(values["ours"], values["theirs"], target)


def _methods(series: int, folder: str) -> dict[str, Callable[[], float]]:
    """Returns a function for each method, which gives its microseconds for each series."""
    pool, path = sc.Pool(max_bytes=1 << 30), Path(folder, f"{series}.json")
    family = pool.family("requests", LABELS)
    _fill(family, series)
    earlier = pool.snapshot()
    _fill(family, series)
    later = pool.snapshot()
    later.save(path)

    def each(work: Callable[[], Any], expected: int, count: Any = _events_in) -> Any:
        return lambda: 1e6 * _checked(work, count, expected) / series

    return {
        "select": each(lambda: later.select("req*", status=0), 2 * series // STATUSES),
        "total": each(lambda: later.total("route"), 2 * series),
        "since": each(lambda: later.since(earlier), series),
        "merge": each(lambda: sc.Snapshot.merge([earlier, later]), 3 * series),
        "save": each(
            lambda: later.save(path), series, lambda _: path.read_bytes().count(b'"value":2,')
        ),
        "load": each(lambda: sc.Snapshot.load(path), 2 * series),
    }


def snapshot_growth(quick: bool) -> Iterator[Row]:
    few, many = (10, 100) if quick else (100_000, 1_000_000)
    with tempfile.TemporaryDirectory() as folder:
        methods = {size: _methods(size, folder) for size in (few, many)}
        for name in methods[few]:
            values = interleaved({size: methods[size][name] for size in methods}, 1 if quick else 3)
            work = f"{name} of {many:,} series, each"
            yield Row(work, f"of {few:,}", "µs", values[many], values[few], IN_PROPORTION)


def _show(folder: str, kind: str, series: int) -> Callable[[], float]:
    """Returns a function that runs the whole command into a pipe, and gives its milliseconds."""
    path = Path(folder, f"{kind}-{series}")
    pool = sc.Pool(path=path)
    if kind == "counters":
        _fill(pool.family("x", LABELS), series)
    else:
        _fill(pool.histogram("x", LABELS), series, "observe")
    command = [sys.executable, "-m", "scalable_counters", "show", str(path)]
    work = partial(subprocess.check_output, command)
    return lambda: 1e3 * _checked(work, lambda output: output.count(b"x{route="), series)


def show(quick: bool) -> Iterator[Row]:
    few, many = 10, 100 if quick else 30_000
    for kind in "counters", "histograms":
        with memory_folder(128 << 20) as folder:
            sides = {size: _show(folder, kind, size) for size in (few, many)}
            values = interleaved(sides, 1 if quick else 9)
        work, target = f"show {many:,} {kind} into a pipe", Target(5, 2, at_most=True)
        yield Row(work, f"show {few}", "ms", values[many], values[few], target)
