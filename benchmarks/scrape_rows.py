"""Whole scrapes, to bytes: after many workers, under `run`, beside Go, and by number of series."""

import contextlib
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from rows import (
    RUN,
    SPEED_UP,
    Row,
    Target,
    Values,
    assistant,
    interleaved,
    on_one_core,
    seconds_for,
)

import scalable_counters as sc
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._parallel_jobs import in_processes
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode

GROUPS = ["scrape-kinds", "scrape-run", "scrape-go", "scrape-growth"]

HERE = Path(__file__).parent
GO_PATH = "/usr/share/gocode"
FORMATS = "text", "OpenMetrics"
EACH = "CPU µs a series"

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


def _worker(*arguments: object) -> list[str]:
    return [sys.executable, str(HERE / "scrape_worker.py"), *map(str, arguments)]


@contextlib.contextmanager
def _asking(ours: list[str], theirs: list[str]) -> Iterator[list[Callable[[str], str]]]:
    """Starts both programs outside multiprocess mode, and yields a way to ask each."""
    environment = {name: value for name, value in os.environ.items() if "MULTIPROC" not in name}
    with (
        assistant(ours, env=environment) as ask_ours,
        assistant(theirs, env=environment) as ask_theirs,
    ):
        yield [ask_ours, ask_theirs]


def _compared(
    ours: list[str], theirs: list[str], formats: Sequence[str], repeats: int
) -> Iterator[tuple[str, Values, Values]]:
    """Yields each format, with the two programs' CPU microseconds for each series."""
    with on_one_core(), _asking(ours, theirs) as (ask_ours, ask_theirs):
        for format in formats:
            sides = {ask: partial(_answer, ask, format) for ask in (ask_ours, ask_theirs)}
            times = interleaved(sides, repeats)
            yield format, times[ask_ours], times[ask_theirs]


def _answer(ask: Callable[[str], str], question: str) -> float:
    return float(ask(question))


def _unless_missing(work: str, rows: Iterator[Row]) -> Iterator[Row]:
    why = objection_to(CONTENDERS["processes"]["prometheus"])
    return iter([Row(work, "", "", why)]) if why else rows


def _rows_under_run(
    kind: str, metrics: int, targets: dict[str, Target], quick: bool
) -> Iterator[Row]:
    series = metrics if metrics > 1 else 20 if quick else 10_000
    arguments = kind, series, metrics
    work = f"under run: {series:,} {kind}" + (", each a metric" if metrics > 1 else "")
    programs = [*RUN, *(plain := _worker("client", *arguments))], plain
    for format, ours, theirs in _compared(*programs, list(targets), 1 if quick else 3):
        yield Row(f"{work}, {format}", "prometheus", EACH, ours, theirs, targets[format])


def scrape_run(quick: bool) -> Iterator[Row]:
    """A lone process's page through the library's WSGI application, with `run` and without."""
    for kind, metrics, target in [
        ("counters", 1, Target(15, 40)),
        ("gauges", 1, SPEED_UP),
        ("histograms", 1, Target(40, 120)),
        ("counters", 2 if quick else 100, SPEED_UP),
        ("gauges", 2 if quick else 100, SPEED_UP),
    ]:
        targets = dict.fromkeys(FORMATS, target) | {"gzip": SPEED_UP}
        yield from _unless_missing(kind, _rows_under_run(kind, metrics, targets, quick))
    yield from _unless_missing("beside a busy thread", _rows_beside_a_busy_thread(quick))


def _rows_beside_a_busy_thread(quick: bool) -> Iterator[Row]:
    """A scrape that releases the GIL loses it to a thread on another core, so this uses both."""
    metrics = 2 if quick else 100
    plain = _worker("client", "counters", 10 * metrics, metrics)
    with _asking([*RUN, *plain], plain) as asks:
        sides = {ask: partial(_answer, ask, "busy") for ask in asks}
        ours, theirs = interleaved(sides, 1 if quick else 5).values()
    work = f"under run: {metrics} counters of 10 series, beside a busy thread"
    yield Row(work, "prometheus", "ms", ours, theirs)


def _rows_beside_go(quick: bool) -> Iterator[Row]:
    series, target = 20 if quick else 10_000, Target(3, 10)
    if (
        not shutil.which("go")
        or not Path(GO_PATH, "src/github.com/prometheus/client_golang").exists()
    ):
        why = "needs Debian's golang-go and golang-github-prometheus-client-golang-dev"
        yield Row("render", "client_golang", EACH, why, target=target)
        return
    with tempfile.TemporaryDirectory() as folder:
        # These settings keep Go to the packages that are installed.
        settings = {"GO111MODULE": "off", "GOPATH": GO_PATH, "GOFLAGS": "", "CGO_ENABLED": "0"}
        build = ["go", "build", "-o", peer := f"{folder}/peer", str(HERE / "scrape_peer.go")]
        subprocess.run(build, env=os.environ | settings, check=True)
        for kind in "counters", "gauges", "histograms", "Exponentials":
            programs = _worker("render", kind, series), [peer, kind, str(series)]
            for format, ours, theirs in _compared(*programs, FORMATS, 1 if quick else 5):
                work = f"render {series:,} {kind}, {format}"
                yield Row(work, "client_golang", EACH, ours, theirs, target)


def scrape_go(quick: bool) -> Iterator[Row]:
    return _unless_missing("render", _rows_beside_go(quick))


def _growth_rows(kind: str, quick: bool) -> Iterator[Row]:
    few, many = (10, 100) if quick else (10_000, 1_000_000)
    with (
        on_one_core(),
        assistant(_worker("render", kind, few)) as ask_few,
        assistant(_worker("render", kind, many)) as ask_many,
    ):
        memory = _answer(ask_many, "memory")
        sides = {ask: partial(_answer, ask, "text") for ask in (ask_many, ask_few)}
        of_many, of_few = interleaved(sides, 1 if quick else 3).values()
    work = f"render {many:,} {kind}"
    yield Row(work, f"of {few:,}", EACH, of_many, of_few, IN_PROPORTION)
    if not quick:  # a tiny page fits in memory that the process has already
        yield Row(f"{work}, peak memory", "", "pages", [memory], target=Target(3, at_most=True))


def scrape_growth(quick: bool) -> Iterator[Row]:
    for kind in "counters", "gauges", "histograms":
        yield from _unless_missing(kind, _growth_rows(kind, quick))
