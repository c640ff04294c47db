"""A counter's other calls from Python, and the ways to reach one from two threads."""

import contextlib
import itertools
import threading
import time
import timeit
from collections.abc import Callable, Iterator
from decimal import Decimal
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from rows import SPEED_UP, Row, Target, interleaved

import scalable_counters as sc
from scalable_counters._contention import _machine, _peers
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._parallel_jobs import in_threads
from scalable_counters._contention._peer_check import objection_to

GROUPS = ["counter-calls", "counter-threads"]

PROMETHEUS = "prometheus, multiprocess"


class CounterCall(NamedTuple):
    make: Callable[[], Any]
    statement: str
    adds: float = 0
    total: str = "counter.value"
    slowness: int = 1  # a slow side makes fewer calls

    def ns(self, calls: int) -> float:
        counter, calls = self.make(), calls // self.slowness
        names = {"made": counter, "quarter": Decimal("0.25")}
        seconds = timeit.timeit(self.statement, "counter = made", number=calls, globals=names)
        if (total := eval(self.total, {"counter": counter})) != (self.adds * calls or READ_VALUE):
            raise RuntimeError(f"{calls} of {self.statement} came to {total}")
        return 1e9 * seconds / calls


# The value of a counter that is only read. It is too large for Python's cache of small integers, so
# each read must make an int.
READ_VALUE = 1_000_000


def _holding(counter: Any) -> Any:
    counter.inc(READ_VALUE)
    return counter


def counter_calls(quick: bool) -> Iterator[Row]:
    with contextlib.ExitStack() as stack:
        pool, names = stack.enter_context(sc.Pool()), map(str, itertools.count())

        def pooled(scheme: sc.Scheme) -> Callable[[], sc.Counter]:
            return lambda: pool.counter(next(names), scheme)

        plain, real = CounterCall(sc.Counter, "counter.inc()", 1), pooled(sc.Real())
        load: CounterCall | str = objection_to(CONTENDERS["python"]["atomicx"]) or CounterCall(
            lambda: import_module("atomicx").AtomicInt(READ_VALUE),
            "counter.load()",
            0,
            "counter.load()",
        )
        theirs: CounterCall | str = objection_to(
            CONTENDERS["processes"]["prometheus"]
        ) or CounterCall(
            stack.enter_context(_peers.prometheus_multiprocess()).make,
            "counter.inc(0.25)",
            0.25,
            "counter._value.get()",
            slowness=30,
        )

        def reading(make: Callable[[], Any], statement: str = "counter.value") -> CounterCall:
            return CounterCall(lambda: _holding(make()), statement)

        by_five = CounterCall(sc.Counter, "counter.inc(5)", 5)
        pairs = [
            ("Counter().value", "atomicx's load()", reading(sc.Counter), load, Target(1, 2)),
            ("read()", "atomicx's load()", reading(sc.Counter, "counter.read()"), load, SPEED_UP),
            ("PerCPU's value", "atomicx's load()", reading(pooled(sc.PerCPU())), load, SPEED_UP),
            ("inc(5)", "inc()", by_five, plain, Target(0.7, 0.9)),
            *(
                (work, "inc()", ours, plain, SPEED_UP)
                for work, ours in {
                    "inc(amount=5)": by_five._replace(statement="counter.inc(amount=5)"),
                    "inc(2**40)": CounterCall(sc.Counter, "counter.inc(2**40)", 2**40),
                    "LocalCounter's inc(5)": by_five._replace(make=sc.LocalCounter),
                    "PerCPU's inc()": plain._replace(make=pooled(sc.PerCPU())),
                    "PerCPU's inc(5)": by_five._replace(make=pooled(sc.PerCPU())),
                    "Real's inc()": plain._replace(make=real),
                    "Real's inc(Decimal)": CounterCall(
                        real, "counter.inc(quarter)", 0.25, slowness=5
                    ),
                }.items()
            ),
            (
                "Real's inc(0.25)",
                PROMETHEUS,
                CounterCall(real, "counter.inc(0.25)", 0.25),
                theirs,
                Target(40, 70),
            ),
        ]
        calls = 300 if quick else 500_000
        sides = dict.fromkeys(side for pair in pairs for side in pair[2:4])
        values = interleaved(
            {side: side if isinstance(side, str) else partial(side.ns, calls) for side in sides},
            2 if quick else 9,
        )
    for work, peer, ours, other, target in pairs:
        yield Row(work, peer, "ns/call", values[ours], values[other], target)


# A module as a user would write it. Each thread calls `count`.
_MODULE = """
import threading
import scalable_counters as sc

hits, lock, locked = {make}, threading.Lock(), 0
listed = [hits]

class Application:
    def __init__(self):
        self.hits = hits

application = Application()

def count(events, self=application):
    global locked
    {first}
    for _ in repeat(None, events):
        {event}
    return own.value if {own} else 0
"""


class Threads(NamedTuple):
    make: str
    event: str = "hits.inc()"
    first: str = "pass"

    def ns(self, events: int) -> float:
        """Returns the nanoseconds per event when two threads count at once."""
        module: dict[str, Any] = {"repeat": itertools.repeat}
        exec(_MODULE.format(**self._asdict(), own="own" in self.first), module)
        together = threading.Barrier(2)

        def job() -> tuple[float, float, float]:
            warm_up = module["count"](events // 8)
            together.wait()
            start = time.perf_counter()
            own = module["count"](events)
            return start, time.perf_counter(), warm_up + own

        starts, ends, own = zip(*in_threads([job] * 2, together.abort), strict=True)
        low, high = module["hits"].read().interval(1 - 1e-9)
        if not low <= 2 * (events + events // 8) - module["locked"] - sum(own) <= high:
            raise RuntimeError(f"{self.event} miscounted")
        return 1e9 * float(max(ends) - min(starts)) / (2 * events)


_GLOBAL = Threads("sc.Counter()")
_THREAD_PAIRS = [
    (
        "a global Counter(), 2 threads",
        "threading.Lock",
        _GLOBAL,
        _GLOBAL._replace(event="with lock: locked += 1"),
        Target(8, 20),
    ),
    (
        "a global LocalCounter(), 2 threads",
        "one for each thread",
        Threads("sc.LocalCounter()"),
        Threads("sc.LocalCounter()", "own.inc()", "own = sc.LocalCounter()"),
        Target(0.85, 1),
    ),
    *(
        (work, "a global Counter()", ours, _GLOBAL, SPEED_UP)
        for work, ours in {
            "a global PerCPU()": Threads("sc.Counter(sc.PerCPU())"),
            "self.hits.inc()": _GLOBAL._replace(event="self.hits.inc()"),
            "a local from a list": _GLOBAL._replace(event="it.inc()", first="it = listed[0]"),
            "listed[0].inc()": _GLOBAL._replace(event="listed[0].inc()"),
            "a bound inc()": _GLOBAL._replace(event="inc()", first="inc = self.hits.inc"),
        }.items()
    ),
]


def counter_threads(quick: bool) -> Iterator[Row]:
    why = "needs Python without the GIL" if _machine.gil_enabled() else None
    why = why or ("needs two cores" if _machine.core_count() < 2 else None)
    sides = dict.fromkeys(side for pair in _THREAD_PAIRS for side in pair[2:4])
    values = interleaved(
        {side: why or partial(side.ns, 800 if quick else 800_000) for side in sides},
        2 if quick else 7,
    )
    for work, peer, ours, theirs, target in _THREAD_PAIRS:
        yield Row(work, peer, "ns/event", values[ours], values[theirs], target)
