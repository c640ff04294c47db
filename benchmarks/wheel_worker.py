"""Does the work that wheel_rows.py asks for, with whichever build of the package it imports.

A question is a scale and a work's name. The answer is the nanoseconds that one operation took.
"""

import sys
from collections.abc import Callable
from functools import partial

import numpy as np
from prometheus_client import CollectorRegistry, generate_latest
from rows import seconds_for

import scalable_counters as sc
from scalable_counters import _fast
from scalable_counters._contention._contender import Scenario
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._python_loop import plain_loop
from scalable_counters._contention._trial import run_trial
from scalable_counters.prometheus import PoolCollector

CALLS = 1_000_000
SERIES = 5_000
CELLS = 4_000_000
NATIVE_SECONDS = 0.04


def check(counted: float, expected: float, tolerance: float = 0) -> None:
    if abs(counted - expected) > tolerance * expected:
        raise RuntimeError(f"counted {counted}, and not {expected}")


def inc(scale: float) -> float:
    counter, calls = sc.Counter(), round(CALLS * scale)
    seconds = seconds_for(partial(plain_loop("counter.inc()", counter, "counter"), calls))
    check(counter.value, calls)
    return 1e9 * seconds / calls


def observe(scale: float) -> float:
    histogram, calls = sc.Histogram(), round(CALLS * scale)
    loop = plain_loop("counter.observe(value)", histogram, "histogram")
    seconds = seconds_for(partial(loop, calls))
    check(histogram.read().count, calls)
    return 1e9 * seconds / calls


def labels(scale: float) -> float:
    family, calls = sc.Pool().family("requests", ["route", "status"]), round(CALLS * scale)
    loop = plain_loop("counter.labels('/cart', 200).inc()", family, "counter")
    seconds = seconds_for(partial(loop, calls))
    check(family.labels("/cart", 200).value, calls)
    return 1e9 * seconds / calls


def scrape(scale: float) -> float:
    pool, registry, series = sc.Pool(), CollectorRegistry(), round(SERIES * scale)
    family = pool.family("requests", ["route"])
    for number in range(series):
        family.labels(f"/items/{number}").inc(number)
    registry.register(PoolCollector(pool))
    pages: list[bytes] = []
    seconds = seconds_for(lambda: pages.extend(generate_latest(registry) for _ in range(4)))
    check(pages[-1].count(b"\nrequests_total{"), series)
    return 1e9 * seconds / (len(pages) * series)


def merge(scheme: sc.Scheme, scale: float) -> float:
    counts = np.resize(np.random.default_rng(1).integers(0, 10_000, 4096), round(CELLS * scale))
    target, source, spare = (sc.CounterArray.from_counts(counts, scheme) for _ in range(3))
    spare.merge(source)  # The first merge of a scheme makes its tables.
    seconds = seconds_for(partial(target.merge, source))
    check(float(target.sum()), 2 * float(counts.sum()), tolerance=0.02)
    return 1e9 * seconds / counts.size


def native(key: str, scale: float) -> float:
    contender = CONTENDERS["native"][key]
    scenario = Scenario("native", 1, instrument=contender.instrument)
    return 1e9 / run_trial(contender, scenario, NATIVE_SECONDS * scale).rate


WORKS: dict[str, Callable[[float], float]] = {
    "inc()": inc,
    "observe()": observe,
    "labels().inc()": labels,
    "a scrape, for each series": scrape,
    "a merge of 8 bits, for each cell": partial(merge, sc.Morris(1.08, bits=8)),
    "a merge of 16 bits, for each cell": partial(merge, sc.Csuros(2048, bits=16)),
    **{
        f"C, {CONTENDERS['native'][key].label}": partial(native, key)
        for key in (
            "adaptive",
            "per-cpu",
            "dlm-float",
            "local",
            "histogram-exact",
            "histogram-per-cpu",
        )
    },
}

if __name__ == "__main__":
    facts = {"where": _fast.__file__, "works": ";".join(WORKS)}
    for line in map(str.strip, sys.stdin):
        scale, _, work = line.partition(" ")
        print(facts.get(line) or WORKS[work](float(scale)), flush=True)
