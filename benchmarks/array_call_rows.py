"""Reading, converting and small calls on a CounterArray, beside NumPy on `uint32`."""

import timeit
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from array_loads import NARROW, SCHEMES, UINT32, counts_near
from rows import SPEED_UP, Row, Target, interleaved

import scalable_counters as sc

GROUPS = ["array-calls", "array-bulk"]


class ArrayCall(NamedTuple):
    work: str
    ours: str
    peers: str
    number: int  # how many calls make one repeat
    target: Target = SPEED_UP
    events: int = 0  # how many events one call counts


SMALL = [
    ArrayCall("one cell", "a[7, 3]", "a[7, 3]", 20_000, Target(0.5, 1)),
    ArrayCall("one row", "a[7]", "a[7].astype(float)", 5000, Target(0.7, 1.5)),
    ArrayCall("100 cells of a column", "a[:100, 3]", "a[:100, 3].astype(float)", 5000),
    ArrayCall("10 cells by index", "a[few, few]", "a[few, few].astype(float)", 2000),
    ArrayCall("one event", "a.inc((7, 3))", "a[7, 3] += 1", 20_000, Target(0.7, 1.5), 1),
    ArrayCall("one amount", "a.inc((7, 3), 5)", "a[7, 3] += 5", 10_000, events=5),
    ArrayCall("an event in each cell of a row", "a.inc(7)", "a[7] += 1", 2000, events=100),
    ArrayCall("amounts to a row", "a.inc(7, row)", "a[7] += row", 2000, events=200),
    ArrayCall("10 events", "a.inc((few, few))", "np.add.at(a, (few, few), one)", 1000, events=10),
]
BULK = [
    ArrayCall("50,000 rows by index", "a[rows]", "a.take(rows, 0).astype(float)", 1, Target(1, 2)),
    ArrayCall("a column", "a[:, 3]", "a[:, 3].astype(float)", 1),
    ArrayCall("10 columns by index", "a[:, few]", "a[:, few].astype(float)", 1),
    ArrayCall("rows by a mask", "a[mask]", "a[mask].astype(float)", 1),
    ArrayCall("values", "a.values()", "a.astype(float)", 1),
    ArrayCall("sum", "a.sum()", "a.sum()", 1),
    ArrayCall("sum of each column", "a.sum(0)", "a.sum(0)", 1),
    ArrayCall("sum of each row", "a.sum(1)", "a.sum(1)", 1),
    ArrayCall("from_counts", "a.from_counts(counts, a.scheme)", "counts.astype(np.uint32)", 1),
    ArrayCall("astype", "a.astype(other)", "a.astype(np.uint16)", 1),
]


def _rows(calls: list[ArrayCall], height: int, unit: str, quick: bool) -> Iterator[Row]:
    random = np.random.default_rng(1)
    counts = np.resize(counts_near(1000), (height, 100))
    names = {
        "np": np,
        "counts": counts,
        "one": np.uint32(1),
        "row": np.full(100, 2, np.uint32),
        "few": random.integers(100, size=10),
        "rows": random.integers(height, size=500 if quick else 50_000),
        "mask": random.random(height) < 0.2,
        "other": sc.Morris(1.1),
    }

    arrays: dict[str, Any] = {UINT32: counts.copy()}
    arrays |= {name: sc.CounterArray.from_counts(counts, SCHEMES[name]) for name in SCHEMES}

    def time(call: ArrayCall, name: str) -> float:
        array, number = arrays[name], 1 if quick else call.number
        if call.events:
            array.fill(0) if name == UINT32 else array.reset()
        statement = call.peers if name == UINT32 else call.ours
        seconds = timeit.timeit(statement, number=number, globals={**names, "a": array})
        # They may all be in one cell, whose estimate is then only roughly right.
        if call.events and not 1 / 4 < array.sum() / (call.events * number) < 4:
            raise RuntimeError(f"{number} times {statement} counted {array.sum()}")
        return seconds / number * {"ns": 1e9, "ms": 1e3}[unit]

    for call in calls:
        timers = {name: partial(time, call, name) for name in arrays}
        values = interleaved(timers, 2 if quick else 9 if unit == "ns" else 5)
        peers = values[UINT32]
        for name in SCHEMES:
            target = call.target if name in NARROW else SPEED_UP
            yield Row(f"{call.work}, {name}", call.peers, unit, values[name], peers, target)


def array_calls(quick: bool) -> Iterator[Row]:
    return _rows(SMALL, 1000, "ns", quick)


def array_bulk(quick: bool) -> Iterator[Row]:
    return _rows(BULK, 200 if quick else 291_561, "ms", quick)
