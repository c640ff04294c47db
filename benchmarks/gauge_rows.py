"""Gauges: a write, a scrape after many workers have come and gone, and the bytes of a series."""

import contextlib
import os
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

from rows import SPEED_UP, Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._peers import memory_folder, prometheus_mode
from scalable_counters._contention._python_loop import plain_loop
from scalable_counters._instruments.gauge import Combine

GROUPS = ["gauge", "gauge-scrape"]

PEER = "prometheus, multiprocess"
WRITE = Target(40, 70)
TRACK = "with counter.track(): pass"

# Our statement, our combine, the peer's mode, and the value after so many events.
WRITES: list[tuple[str, Combine | None, str, Callable[[int], float]]] = [
    ("counter.set(0.25)", None, "all", lambda events: 0.25),
    ("counter.set(0.25)", "sum", "livesum", lambda events: 0.25),
    ("counter.set(7)", "latest", "livemostrecent", lambda events: 7),
    ("counter.inc()", None, "all", lambda events: events),
    ("counter.inc()", "sum", "livesum", lambda events: events),
    ("counter.dec(0.25)", "sum", "livesum", lambda events: -events / 4),
    (TRACK, "sum", "livesum", lambda events: 0),
]


def _event_ns(
    statement: str, gauge: Any, read: Callable[[], float], events: int, expected: float
) -> float:
    loop = plain_loop(statement, gauge)
    gauge.set(0)
    seconds = seconds_for(partial(loop, events))
    if read() != expected:
        raise RuntimeError(f"{statement} left {read()}, not {expected}")
    return 1e9 * seconds / events


def gauge(quick: bool) -> Iterator[Row]:
    many, few, repeats = (1000, 100, 2) if quick else (500_000, 10_000, 9)
    why = objection_to(CONTENDERS["processes"]["prometheus"])
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(memory_folder())
        client = None if why else stack.enter_context(prometheus_mode(folder))
        pool = sc.Pool(path=Path(folder, "pool"))
        for number, (statement, combine, mode, after) in enumerate(WRITES):
            ours = pool.gauge(f"g{number}", combine=combine)
            read = partial(getattr, ours, "value")
            sides: dict[str, Any] = {
                "ours": partial(_event_ns, statement, ours, read, many, after(many)),
                "theirs": why,
            }
            if client is not None:
                theirs = client.Gauge(f"g{number}", "", registry=None, multiprocess_mode=mode)
                spelt = statement.replace("track", "track_inprogress")
                sides["theirs"] = partial(
                    _event_ns, spelt, theirs, theirs._value.get, few, after(few)
                )
            values = interleaved(sides, repeats)
            yield Row(
                f"{statement.replace('counter.', '')}, combine={combine}",
                PEER,
                "ns",
                values["ours"],
                values["theirs"],
                SPEED_UP if statement == TRACK else WRITE,
            )


@contextlib.contextmanager
def _workers(count: int, work: Callable[[], None]) -> Iterator[list[int]]:
    """Processes that have each done the work, and are all alive until the block ends."""
    (waiting, release), (done, tell_done) = os.pipe(), os.pipe()
    children = []
    try:
        for _ in range(count):
            if (child := os.fork()) == 0:
                try:
                    os.close(release)
                    work()
                finally:
                    os.write(tell_done, b"!")
                    os.read(waiting, 1)
                    os._exit(0)
            children.append(child)
            os.read(done, 1)
        yield children
    finally:
        for descriptor in (release, waiting, done, tell_done):
            os.close(descriptor)
        for child in children:
            os.waitpid(child, 0)


def _scrape_ms(collector: Any, expected: list[float]) -> float:
    from prometheus_client import CollectorRegistry, generate_latest

    registry, page = CollectorRegistry(), []
    registry.register(collector)
    seconds = seconds_for(lambda: page.append(generate_latest(registry)))
    lines = page[0].splitlines()
    if [float(line.split()[-1]) for line in lines if line.startswith(b"busy{")] != expected:
        raise RuntimeError(f"{type(collector).__name__} did not report {expected[0]} everywhere")
    return 1e3 * seconds


def _raise_each(family: Any, series: int) -> None:
    for number in range(series):
        family.labels(number).inc()


def _bytes_rows(series: int) -> Iterator[Row]:
    pool = sc.Pool()
    family, empty = pool.gauge("busy", ["n"], combine="sum"), pool.used_bytes
    for number in range(series):
        family.labels(number)
    made = pool.used_bytes
    yield Row("a gauge's series", "", "bytes", [(made - empty) / series])
    with _workers(4, partial(_raise_each, family, series)):
        yield Row("each of its shares", "", "bytes", [(pool.used_bytes - made) / series / 4])


def gauge_scrape(quick: bool) -> Iterator[Row]:
    series, gone, alive, repeats = (10, 4, 2, 2) if quick else (200, 200, 4, 7)
    yield from _bytes_rows(50 * series)
    row = partial(Row, unit="ms", peer=PEER)
    if why := objection_to(CONTENDERS["processes"]["prometheus"]):
        yield row(f"scrape of {series} gauges", ours=why)
        return

    from prometheus_client import multiprocess

    from scalable_counters.prometheus import PoolCollector

    peer: Any = multiprocess
    with memory_folder() as folder, prometheus_mode(folder) as client:
        pool = sc.Pool(path=Path(folder, "pool"))

        def work() -> None:
            _raise_each(pool.gauge("busy", ["n"], combine="sum"), series)
            options = {"registry": None, "multiprocess_mode": "livesum"}
            _raise_each(client.Gauge("busy", "", ["n"], **options), series)

        # In the second case the dead workers were all alive at once, which leaves the most shares
        # to skip and is our worst case.
        for workers, what in [(gone, f"{gone} workers"), (alive, f"{alive}, after {gone} died")]:
            with _workers(workers, work) as children:
                expected = [float(workers)] * series
                sides = {
                    "ours": partial(_scrape_ms, PoolCollector(pool), expected),
                    "theirs": partial(_scrape_ms, peer.MultiProcessCollector(None), expected),
                }
                values = interleaved(sides, repeats)
            for child in children:
                peer.mark_process_dead(child)
            yield row(f"{series} gauges of {what}", ours=values["ours"], peers=values["theirs"])
