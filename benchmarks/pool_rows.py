"""Pools after many workers have come and gone, and with a million series."""

import itertools
import os
import random
import subprocess
import sys
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from counter_rows import LABEL_NAMES
from rows import COST, Row, Target, assistant, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._parallel_jobs import in_processes
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["scrape", "size", "opening"]

NAME = "requests_total"
SCRAPED_SERIES = 200
FEW_WORKERS = 4
ABOUT_THE_SAME = Target(2, 1.25, at_most=True)  # the larger pool misses the cache more often


def _labels(number: int) -> tuple[str, str]:
    return f"/item/{number}", "200"


def _count_once_in_each(open_family: Callable[[], Any]) -> None:
    family = open_family()
    for number in range(SCRAPED_SERIES):
        family.labels(*_labels(number)).inc()


def _come_and_go(workers: int, open_family: Callable[[], Any]) -> None:
    for _ in range(workers // FEW_WORKERS):
        in_processes([partial(_count_once_in_each, open_family)] * FEW_WORKERS)


def _family_at(path: Path) -> sc.Family:
    return sc.Pool(path=path).family(NAME, LABEL_NAMES)


def _scrape_ms(collector: Any, workers: int) -> float:
    from prometheus_client import CollectorRegistry, generate_latest
    from prometheus_client.parser import text_string_to_metric_families

    registry, page = CollectorRegistry(), []
    registry.register(collector)
    seconds = seconds_for(lambda: page.append(generate_latest(registry)))
    families = text_string_to_metric_families(page[0].decode())
    counts = [each.value for family in families for each in family.samples if each.name == NAME]
    if counts != [workers] * SCRAPED_SERIES:
        raise RuntimeError(f"{type(collector).__name__} did not report {workers} in every series")
    return 1e3 * seconds


def _real_kib(path: Path) -> float:
    return path.stat().st_blocks / 2


def scrape(quick: bool) -> Iterator[Row]:
    workers = 8 if quick else 1000
    row = partial(
        Row,
        f"scrape after {workers:,} workers",
        "prometheus, multiprocess",
        "ms",
        target=Target(50, 200),
    )
    with memory_folder() as folder:
        path = Path(folder, "pool")
        _come_and_go(FEW_WORKERS, partial(_family_at, path))
        early = _real_kib(path)
        _come_and_go(workers - FEW_WORKERS, partial(_family_at, path))
        yield Row(
            f"pool after {workers:,} workers",
            f"after {FEW_WORKERS}",
            "KiB",
            [_real_kib(path)],
            [early],
            Target(1, at_most=True),
        )
        if why := objection_to(CONTENDERS["processes"]["prometheus"]):
            yield row(why)
            return

        from prometheus_client.multiprocess import MultiProcessCollector

        from scalable_counters.prometheus import PoolCollector

        with memory_folder() as files, prometheus_mode(files) as client:
            _come_and_go(workers, lambda: client.Counter(NAME, "", LABEL_NAMES, registry=None))
            theirs: Any = MultiProcessCollector
            sides = {
                "ours": partial(_scrape_ms, PoolCollector(sc.Pool(path=path)), workers),
                "theirs": partial(_scrape_ms, theirs(None), workers),
            }
            values = interleaved(sides, 2 if quick else 5)
        yield row(values["ours"], values["theirs"])


class _Filled:
    """A pool with so many series."""

    def __init__(self, path: Path, series: int, batch: int) -> None:
        self._path, self._series, self._batch = path, series, batch
        self._pool = sc.Pool(path=path)
        self._unused = itertools.count()
        for _ in range(series // batch):
            self.create_us()

    def _labels_us(self, numbers: list[int]) -> float:
        # A new handle remembers no series, so each call goes to the pool's index.
        labels = self._pool.family(NAME, LABEL_NAMES).labels
        values = [_labels(number) for number in numbers]
        return 1e6 * seconds_for(lambda: [labels(*each) for each in values]) / len(values)

    def create_us(self) -> float:
        return self._labels_us(list(itertools.islice(self._unused, self._batch)))

    def find_us(self) -> float:
        return self._labels_us(random.sample(range(self._series), self._batch))

    def open_us(self) -> float:
        return 1e6 * seconds_for(lambda: _family_at(self._path).labels(*_labels(0)).inc())


def size(quick: bool) -> Iterator[Row]:
    many, batch, repeats = (2000, 100, 2) if quick else (1_000_000, 2000, 9)
    with memory_folder(needed_bytes=300 << 20) as folder:
        paths = [Path(folder, name) for name in ("large", "medium", "small")]
        large = _Filled(paths[0], many, batch)
        per_series = 1024 * _real_kib(paths[0]) / many
        yield Row(
            f"a series among {many:,}", "", "bytes", [per_series], None, Target(256, None, True)
        )

        medium, small = _Filled(paths[1], many // 10, batch), _Filled(paths[2], 10, 10)
        yield Row(
            "a pool of 10 series", "", "KiB", [_real_kib(paths[2])], None, Target(1024, None, True)
        )
        for work, timer, other, peer, target in [
            ("find", _Filled.find_us, medium, many // 10, ABOUT_THE_SAME),
            ("create", _Filled.create_us, medium, many // 10, ABOUT_THE_SAME),
            ("open and count", _Filled.open_us, small, 10, COST),
        ]:
            values = interleaved({pool: partial(timer, pool) for pool in (large, other)}, repeats)
            yield Row(
                f"{work} among {many:,}",
                f"among {peer:,}",
                "us",
                values[large],
                values[other],
                target,
            )


# A script that makes a pool in its own release's format, and then times one opening of it for each
# line of input.
OPENER = """
import sys, time, scalable_counters as sc

def family():
    return sc.Pool(path=sys.argv[1]).family("requests_total", ["route", "status"])

pool = sc.Pool(path=sys.argv[1])
for first in range(0, int(sys.argv[2]), 1000):
    labels = pool.family("requests_total", ["route", "status"]).labels
    for number in range(first, first + 1000):
        labels(f"/item/{number}", "200")
for count, _ in enumerate(sys.stdin, 1):
    start = time.perf_counter()
    counter = family().labels("/item/0", "200")
    counter.inc()
    seconds = time.perf_counter() - start
    assert counter.value == count
    del counter
    print(1e3 * seconds, flush=True)
"""


def _families_ms(path: Path, families: int, series: int) -> Callable[[], float]:
    pool = sc.Pool(path=path)
    for number in range(families):
        family = pool.family(f"family {number}", ["a"], help=f"{number} " + "long help " * 100)
        for value in range(series // families):
            family.labels(value)
    return lambda: 1e3 * seconds_for(lambda: sc.Pool(path=path))


def opening(quick: bool) -> Iterator[Row]:
    many, repeats = (1000, 2) if quick else (1_000_000, 7)
    row = partial(Row, f"open {many:,} series, and count", "release 1.0", "ms", target=Target(1, 4))
    with memory_folder(needed_bytes=600 << 20) as folder:
        series = 1000 if quick else 30_000
        sides = {n: _families_ms(Path(folder, str(n)), n, series) for n in (1000, 10)}
        spread_out, together = interleaved(sides, repeats).values()
        work = f"open {series:,} series in 1,000 families"
        yield Row(work, "in 10", "ms", spread_out, together, COST)

        if quick:
            yield row("a quick run builds no release 1.0")
            return
        builder = Path(__file__).parent.parent / "tests" / "promises" / "build_release.py"
        built = subprocess.run([sys.executable, builder], capture_output=True, text=True)
        if built.returncode != 0:
            yield row(built.stderr.strip().splitlines()[-1])
            return
        old = os.environ | {"PYTHONPATH": built.stdout.strip()}
        with (
            assistant([sys.executable, "-c", OPENER, "new", str(many)], cwd=folder) as ours,
            assistant(
                [sys.executable, "-S", "-c", OPENER, "old", str(many)], cwd=folder, env=old
            ) as theirs,
        ):
            ours(""), theirs("")
            timers = {"ours": lambda: float(ours("")), "theirs": lambda: float(theirs(""))}
            yield row(*interleaved(timers, repeats).values())
