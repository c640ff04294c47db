"""The rows that time one `inc`, from Python and from C."""

import contextlib
import shutil
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from rows import COST, SPEED_UP, Row, Target, assistant, interleaved

import scalable_counters as sc
from scalable_counters._contention import _machine, _peers, _workers
from scalable_counters._contention._contender import Contender, Kind, Kit, Scenario
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._peer_check import objection_to
from scalable_counters._contention._trial import run_trial

GROUPS = ["python", "free-threaded", "native", "hard-loads", "java"]

LABELS = ("/cart", "200")
LABEL_NAMES = ["route", "status"]


class Side(NamedTuple):
    contender: Contender
    threads: int = 1
    kind: Kind = "python"
    counters: int = 1
    reads: float = 0

    def obstacle(self) -> str | None:
        contends = self.kind != "python" or not _machine.gil_enabled()
        if contends and self.threads > 1 and _machine.core_count() < 2:
            return "needs two cores"
        return objection_to(self.contender)

    def ns_per_event(self, seconds: float) -> float:
        scenario = Scenario(self.kind, self.threads, counters=self.counters, reads=self.reads)
        trial = run_trial(self.contender, scenario, seconds)
        under_gil = self.kind == "python" and _machine.gil_enabled()
        if under_gil and self.contender.origin == "ours" and not trial.claims_exact:
            raise RuntimeError(f"{self.contender.label} did not stay exact under the GIL")
        return 1e9 / trial.rate


class Pair(NamedTuple):
    work: str
    peer: str
    ours: Side
    theirs: Side
    target: Target = SPEED_UP


def _series_value(family: Any) -> float:
    return float(family.labels(*LABELS).value)


@contextlib.contextmanager
def _our_family(in_hand: bool, workers: int) -> Iterator[Kit]:
    with sc.Pool() as pool:
        family = pool.family("requests_total", LABEL_NAMES)
        yield Kit(lambda: family.labels(*LABELS)) if in_hand else Kit(lambda: family, _series_value)


@contextlib.contextmanager
def _prometheus_family(in_hand: bool, workers: int) -> Iterator[Kit]:
    with _peers.prometheus_multiprocess() as kit:
        from prometheus_client import Counter

        family = Counter("requests_total", "", LABEL_NAMES, registry=None)
        yield kit._replace(make=lambda: family.labels(*LABELS) if in_hand else family)


def _labelled(work: str, event: str, target: Target) -> Pair:
    in_hand = event == Contender.event
    ours = partial(_our_family, in_hand)
    theirs = partial(_prometheus_family, in_hand)
    return Pair(
        work,
        "prometheus, multiprocess",
        Side(Contender("family", work, "baseline", ours, event, must_be_exact=True)),
        Side(Contender("prometheus-family", "prometheus_client", "peer", theirs, event)),
        target,
    )


def _python(key: str, threads: int = 1) -> Side:
    return Side(CONTENDERS["python"][key], threads)


def _native(key: str, threads: int = 2) -> Side:
    return Side(CONTENDERS["native"][key], threads, "native")


def _processes(key: str) -> Side:
    return Side(CONTENDERS["native-processes"][key], 2, "native-processes")


_EMPTY_KIT = Kit(_workers.Empty, lambda counter: 0)
_EMPTY = Side(Contender("empty", "empty", "baseline", lambda _: contextlib.nullcontext(_EMPTY_KIT)))
_POOLED = Side(CONTENDERS["processes"]["adaptive"])
_FLOOR, _ATOMIC = "an empty C method", "atomic add"

PYTHON = [
    Pair("Counter().inc()", _FLOOR, _python("adaptive"), _EMPTY, Target(1.7, 1.15, True)),
    Pair("LocalCounter().inc()", _FLOOR, _python("local"), _EMPTY, Target(1.3, 1.05, True)),
    *(
        Pair(work, peer, _python("adaptive", threads), _python(peer, threads), target)
        for work, threads in [("Counter().inc()", 1), ("Counter().inc(), 4 threads", 4)]
        for peer, target in [("atomicx", Target(1.8, 3)), ("prometheus", Target(10, 20))]
    ),
    Pair(
        "a pool counter's inc()", "multiprocessing.Value", _POOLED, _python("value"), Target(15, 50)
    ),
    _labelled("inc() on a series in hand", Contender.event, Target(25, 50)),
    _labelled("labels(...).inc()", f"counter.labels{LABELS!r}.inc()", Target(25, 40)),
]

FREE_THREADED = [
    Pair(
        "Counter(), 2 threads",
        "atomicx",
        _python("adaptive", 2),
        _python("atomicx", 2),
        Target(1.5, 4),
    ),
    Pair(
        "LocalCounter(), 2 threads",
        "1 thread",
        _python("local", 2),
        _python("local"),
        Target(1.6, 2),
    ),
    Pair("an empty C method, 2 threads", "1 thread", _EMPTY._replace(threads=2), _EMPTY),
]

NATIVE = [
    Pair(
        "Adaptive, 1 thread",
        _ATOMIC,
        _native("adaptive", 1),
        _native("fetch-add", 1),
        Target(1.4, at_most=True),
    ),
    Pair("atomic add, 2 threads", "1 thread", _native("fetch-add"), _native("fetch-add", 1), COST),
    *(
        Pair(f"{name}, 2 threads", _ATOMIC, _native(key), _native("fetch-add"), target)
        for name, key, target in [
            ("Adaptive", "adaptive", Target(4, 10)),
            ("Exact()", "exact", Target(0.85, 1)),
            ("PerCPU()", "per-cpu", Target(6, 20)),
            ("DLMFloat()", "dlm-float", Target(4, 10)),
            ("DLMProbability()", "dlm-probability", Target(4, 10)),
            ("LocalCounter()", "local", Target(8, 25)),
        ]
    ),
    Pair(
        "PerCPU(), 1 thread",
        _ATOMIC,
        _native("per-cpu", 1),
        _native("fetch-add", 1),
        Target(0.83, 2),
    ),
    Pair(
        "PerCPU(), 2 processes",
        _ATOMIC,
        _processes("per-cpu"),
        _processes("fetch-add"),
        Target(6, 20),
    ),
    Pair("LocalCounter(), 2 threads", "bare padded cells", _native("local"), _native("cells")),
]


def _many_counters(name: str, key: str, target: Target) -> Pair:
    ours, theirs = (_native(each)._replace(counters=1000) for each in (key, "fetch-add"))
    return Pair(f"{name}, 1,000 counters", _ATOMIC, ours, theirs, target)


def _frequent_reads(name: str, key: str, peer: str, peer_key: str, target: Target) -> Pair:
    ours, theirs = (_native(each)._replace(reads=0.1) for each in (key, peer_key))
    return Pair(f"{name}, 10% reads", peer, ours, theirs, target)


# The loads that suit our counters least. All but the last have two native threads.
HARD_LOADS = [
    _many_counters("DLMFloat()", "dlm-float", Target(0.8, 1)),
    _many_counters("DLMProbability()", "dlm-probability", Target(0.45, 0.8)),
    _many_counters("Adaptive()", "adaptive", Target(0.85, 1)),
    _frequent_reads("Adaptive()", "adaptive", ".NET's scheme", "dotnet", Target(0.9, 1.2)),
    _frequent_reads("LocalCounter()", "local", "bare padded cells", "cells", Target(0.55, 0.9)),
    Pair(
        "Counter().inc(), 1 Python thread", _FLOOR, _python("adaptive"), _EMPTY, Target(0.87, 0.95)
    ),
]


def sides_of(pairs: Sequence[Pair]) -> list[Side]:
    return list(dict.fromkeys(side for pair in pairs for side in (pair.ours, pair.theirs)))


def _timer(side: Side, seconds: float) -> Callable[[], float] | str:
    return side.obstacle() or partial(side.ns_per_event, seconds)


def _rows(pairs: Sequence[Pair], quick: bool, seconds: float) -> Iterator[Row]:
    timers = {side: _timer(side, 0.002 if quick else seconds) for side in sides_of(pairs)}
    values = interleaved(timers, 2 if quick else 9)
    for work, peer, ours, theirs, target in pairs:
        yield Row(work, peer, "ns/event", values[ours], values[theirs], target)


def python(quick: bool) -> Iterator[Row]:
    return _rows(PYTHON, quick, 0.06)


def native(quick: bool) -> Iterator[Row]:
    return _rows(NATIVE, quick, 0.15)


def hard_loads(quick: bool) -> Iterator[Row]:
    return _rows(HARD_LOADS, quick, 0.15)


def free_threaded(quick: bool) -> Iterator[Row]:
    if not _machine.gil_enabled():
        return _rows(FREE_THREADED, quick, 0.15)
    why = "needs Python without the GIL"
    return (Row(pair.work, pair.peer, "ns/event", why, why, pair.target) for pair in FREE_THREADED)


def java(quick: bool) -> Iterator[Row]:
    row = partial(Row, "LocalCounter(), 2 threads", "LongAdder", "ns/event", target=Target(3, 6))
    ours, seconds = _native("local"), 0.01 if quick else 0.2
    if why := ours.obstacle() or (None if shutil.which("javac") else "needs a JDK"):
        yield row(why)
        return
    with assistant(["java", str(Path(__file__).with_name("LongAdderRace.java"))]) as ask:

        def long_adder() -> float:
            return float(ask(f"{ours.threads} {seconds}"))

        for _ in range(1 if quick else 10):  # until the JIT has compiled the loop
            long_adder()
        sides = {"ours": _timer(ours, seconds), "java": long_adder}
        values = interleaved(sides, 2 if quick else 9)
    yield row(values["ours"], values["java"])
