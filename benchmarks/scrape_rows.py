"""Whole scrapes, to bytes: of histograms and gauges after many workers, and by number of series."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rows import Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._parallel_jobs import in_processes
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["scrape-kinds", "scrape-growth"]

SERIES = 200  # of each kind
AT_ONCE = 4
PEER = "prometheus, multiprocess"
IN_PROPORTION = Target(1.5, 1.2, at_most=True)  # the larger page misses the cache more often


def _ours(path: Path, buckets: Sequence[float]) -> tuple[Any, Any]:
    pool = sc.Pool(path=path)
    return (
        pool.histogram("seconds", ["route"], buckets=buckets),
        pool.gauge("handled", ["route"], combine="sum", keep_dead=True),
    )


def _theirs(client: Any) -> tuple[Any, Any]:
    return (
        client.Histogram("seconds", "", ["route"], registry=None),
        client.Gauge("handled", "", ["route"], registry=None, multiprocess_mode="sum"),
    )


def _work(define: Callable[[], tuple[Any, Any]]) -> None:
    histograms, gauges = define()
    for number in range(SERIES):
        histograms.labels(f"/item/{number}").observe(number / 100)
        gauges.labels(f"/item/{number}").inc()


def _come_and_go(workers: int, define: Callable[[], tuple[Any, Any]]) -> None:
    for _ in range(workers // AT_ONCE):
        in_processes([partial(_work, define)] * AT_ONCE)


def _scraper(collector: Any, expected: dict[str, list[float]]) -> Callable[[], float]:
    """Gives milliseconds, and checks the values of the samples that `expected` names."""
    from prometheus_client import CollectorRegistry, generate_latest

    registry = CollectorRegistry()
    registry.register(collector)

    def scrape() -> float:
        page: list[bytes] = []
        seconds = seconds_for(lambda: page.append(generate_latest(registry)))
        lines = page[0].decode().splitlines()
        for name, values in expected.items():
            found = [float(line.split()[-1]) for line in lines if line.startswith(name + "{")]
            if found != values:
                raise RuntimeError(f"{type(collector).__name__} reported {name} wrongly")
        return 1e3 * seconds

    return scrape


def scrape_kinds(quick: bool) -> Iterator[Row]:
    for workers, target in (4, Target(1.5, 3)), (8 if quick else 200, Target(30, 100)):
        work = f"scrape {SERIES} histograms and {SERIES} gauges after {workers} workers"
        if why := objection_to(CONTENDERS["processes"]["prometheus"]):
            yield Row(work, PEER, "ms", why, target=target)
            continue

        from prometheus_client.multiprocess import MultiProcessCollector

        from scalable_counters.prometheus import PoolCollector

        with memory_folder(128 << 20) as folder, prometheus_mode(folder) as client:
            path = Path(folder, "pool")
            _come_and_go(workers, partial(_ours, path, client.Histogram.DEFAULT_BUCKETS[:-1]))
            _come_and_go(workers, partial(_theirs, client))
            expected = {name: [float(workers)] * SERIES for name in ("seconds_count", "handled")}
            theirs: Any = MultiProcessCollector
            sides = {
                "ours": _scraper(PoolCollector(sc.Pool(path=path)), expected),
                "theirs": _scraper(theirs(None), expected),
            }
            values = interleaved(sides, 1 if quick else 15 if workers == AT_ONCE else 3)
        yield Row(work, PEER, "ms", values["ours"], values["theirs"], target)


def _filled(kind: str, series: int) -> Callable[[], float]:
    """A scrape's microseconds for each series."""
    from scalable_counters.prometheus import PoolCollector

    pool = sc.Pool()
    family: Any
    if kind == "histograms":
        family, sample = pool.histogram("x", ["n"], buckets=[0.1, 1]), "x_count"
    elif kind == "gauges":
        family, sample = pool.gauge("x", ["n"], combine="sum"), "x"
    else:
        family, sample = pool.family("x", ["n"]), "x_total"
    for number in range(series):
        each = family.labels(number)
        each.observe(1) if kind == "histograms" else each.inc()
    scrape = _scraper(PoolCollector(pool), {sample: [1.0] * series})
    return lambda: 1e3 * scrape() / series


def scrape_growth(quick: bool) -> Iterator[Row]:
    few, many = (10, 100) if quick else (10_000, 100_000)
    for kind in "counters", "gauges", "histograms":
        row = partial(Row, f"scrape {many:,} {kind}, each", f"of {few:,}", "µs")
        if why := objection_to(CONTENDERS["processes"]["prometheus"]):
            yield row(why, target=IN_PROPORTION)
            continue
        values = interleaved({size: _filled(kind, size) for size in (few, many)}, 1 if quick else 3)
        yield row(values[many], values[few], IN_PROPORTION)
