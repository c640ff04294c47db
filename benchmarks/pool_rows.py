"""Pools after many workers have come and gone, and with a million series."""

import itertools
import random
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from counter_rows import LABEL_NAMES
from rows import COST, Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._contenders import ROSTER
from scalable_counters._contention._parallel_jobs import in_processes
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["scrape", "size"]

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
        if why := objection_to(ROSTER["processes"]["prometheus"]):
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
    with memory_folder(room=300 << 20) as folder:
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
