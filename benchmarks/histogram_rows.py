"""Histograms: one value at a time, timing, many values at once, two processes, and size."""

import importlib.util
import itertools
import random
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rows import SPEED_UP, Row, Target, interleaved, seconds_for

import scalable_counters as sc
from scalable_counters._contention import _machine
from scalable_counters._contention._contender import Kind, Scenario
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._peers import memory_folder, prometheus_mode
from scalable_counters._contention._trial import run_trial

GROUPS = ["histogram", "histogram-many", "histogram-native", "histogram-size"]

# prometheus_client's default.
LISTED = [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10]
BUCKETS = {"listed": LISTED, "exponential": None}
LATENCY = (-2.5, 1.5)  # a log-normal distribution that reaches every listed bucket
PROMETHEUS = "prometheus, multiprocess"


def _missing(package: str) -> str | None:
    return None if importlib.util.find_spec(package) else f"{package} is not installed"


def _ns_per_event(statement: str, h: Any, count: Callable[[Any], float], events: int) -> float:
    """Runs the statement with a new `x` each time, and checks that each was counted."""
    chance = random.Random(1)
    values = [chance.lognormvariate(*LATENCY) for _ in range(events)]
    loop = f"for x in values:\n    {statement}" if "(x)" in statement else statement
    timer = timeit.Timer(loop, "h, values = given", globals={"given": (h, values)})
    before = count(h)
    seconds = timer.timeit(events if loop is statement else 1)
    if count(h) - before != events:
        raise RuntimeError(f"{type(h).__name__} counted {count(h) - before} of {events} events")
    return 1e9 * seconds / events


def _our_count(histogram: sc.Histogram) -> int:
    return histogram.read().count


def _prometheus_count(histogram: Any) -> float:
    (family,) = histogram.collect()
    return float(next(each.value for each in family.samples if each.name.endswith("_count")))


def _row(work: str, peer: str, unit: str, target: Target, repeats: int, *sides: Any) -> Row:
    values = interleaved(dict(enumerate(sides)), repeats)
    return Row(work, peer, unit, values[0], values[1], target)


def _against_prometheus(events: int, repeats: int) -> Iterator[Row]:
    if why := _missing("prometheus_client"):
        yield Row("observe and time() in a pool", PROMETHEUS, "ns/event", why)
        return
    with sc.Pool() as pool, memory_folder() as folder, prometheus_mode(folder) as client:
        theirs = client.Histogram("seconds", "", buckets=LISTED, registry=None)
        for (statement, work, target), name in itertools.product(
            [
                ("h.observe(0.2)", "observe(0.2)", Target(60, 120)),
                ("h.observe(x)", "observe, varied", Target(60, 120)),
                ("with h.time(): pass", "with time()", Target(20, 35)),
            ],
            BUCKETS,
        ):
            ours = pool.histogram(name, buckets=BUCKETS[name])
            yield _row(
                f"{work}, {name}",
                PROMETHEUS,
                "ns/event",
                target,
                repeats,
                partial(_ns_per_event, statement, ours, _our_count, events),
                partial(_ns_per_event, statement, theirs, _prometheus_count, events // 25),
            )


def _against_ddsketch(events: int, repeats: int) -> Iterator[Row]:
    def theirs(value: str) -> float:
        sketch = importlib.import_module("ddsketch").DDSketch(sc.Exponential().error)
        return _ns_per_event(f"h.add({value})", sketch, lambda h: h.count, events // 10)

    for value, work in [("0.2", "Histogram().observe(0.2)"), ("x", "Histogram().observe, varied")]:
        yield _row(
            work,
            "ddsketch",
            "ns/event",
            Target(8, 20),
            repeats,
            partial(_ns_per_event, f"h.observe({value})", sc.Histogram(), _our_count, events),
            _missing("ddsketch") or partial(theirs, value),
        )


def histogram(quick: bool) -> Iterator[Row]:
    events, repeats = (100, 2) if quick else (100_000, 9)
    yield from _against_prometheus(events, repeats)
    yield from _against_ddsketch(events, repeats)


def histogram_many(quick: bool) -> Iterator[Row]:
    import numpy as np

    values = np.random.default_rng(1).lognormal(*LATENCY, 1000 if quick else 5_000_000)

    def timed(work: Callable[[], Any], wanted: Any) -> float:
        found = []
        seconds = seconds_for(lambda: found.append(work()))
        if not np.array_equal(found[0], wanted):
            raise RuntimeError("the counts are not those that searchsorted gives")
        return 1e9 * seconds / values.size

    def ours(buckets: Any) -> tuple[int, ...]:
        made = sc.Histogram(buckets)
        made.observe_many(values)
        return made.read().counts

    def theirs(bounds: Any) -> Any:
        return np.histogram(values, [-np.inf, *bounds])[0]

    for name, buckets in BUCKETS.items():
        bounds = sc.Histogram(buckets).read().bounds
        wanted = np.bincount(np.searchsorted(bounds, values), minlength=len(bounds))
        yield _row(
            f"observe_many, {name}",
            "numpy.histogram",
            "ns/value",
            Target(2, 6),
            2 if quick else 9,
            partial(timed, partial(ours, buckets), wanted),
            partial(timed, partial(theirs, bounds), wanted),
        )


def histogram_native(quick: bool) -> Iterator[Row]:
    def race(key: str, processes: int) -> float:
        kind: Kind = "native-processes"
        trial = run_trial(
            CONTENDERS[kind][key], Scenario(kind, processes), 0.002 if quick else 0.15
        )
        return 1e9 / trial.rate

    for processes, work, target in [(2, "2 processes", Target(3, 8)), (1, "1 process", SPEED_UP)]:
        why = "needs two cores" if processes > _machine.core_count() else None
        keys = ("histogram-per-cpu", "histogram-exact")
        sides = [why or partial(race, key, processes) for key in keys]
        yield _row(f"PerCPU(), {work}", "Exact()", "ns/event", target, 2 if quick else 9, *sides)


def _bytes_of_a_series(many: int, **definition: Any) -> float:
    with sc.Pool() as pool:
        family = pool.histogram("request_seconds", ["route", "status"], **definition)
        before = pool.used_bytes
        for number in range(many):
            family.labels(f"/item/{number}", "200").observe(0.2)
        if sum(sample.reading.count for sample in pool.snapshot()) != many:  # type: ignore[union-attr]
            raise RuntimeError("a series was lost")
        return (pool.used_bytes - before) / many


def histogram_size(quick: bool) -> Iterator[Row]:
    many, few = (50, 5) if quick else (50_000, 100)
    size_limit = Target(sc.Pool().max_bytes // 50_000, at_most=True)
    yield Row(
        f"one of {many:,} default histograms",
        "",
        "bytes",
        [_bytes_of_a_series(many)],
        None,
        size_limit,
    )
    for name, scheme in [("listed", sc.Exact()), *((name, sc.PerCPU()) for name in BUCKETS)]:
        size = _bytes_of_a_series(few, buckets=BUCKETS[name], scheme=scheme)
        yield Row(f"a series, {name}, {type(scheme).__name__}()", "", "bytes", [size])
