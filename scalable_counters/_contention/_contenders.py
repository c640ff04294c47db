"""The counters that compete under each kind of worker."""

import contextlib
import itertools
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from mmap import PAGESIZE
from typing import Any

from .. import (
    Adaptive,
    Counter,
    DLMFloat,
    DLMProbability,
    Exact,
    LocalCounter,
    PerCPU,
    Pool,
    Scheme,
)
from .._base.binding import lib
from . import _peers, _workers
from ._contender import Contender, Kind, Kit

_SCHEMES: dict[str, tuple[str, Scheme]] = {
    "adaptive": ("", Adaptive()),
    "exact": ("Exact()", Exact()),
    "per-cpu": ("PerCPU()", PerCPU()),
    "dlm-float": ("DLMFloat()", DLMFloat()),
    "dlm-probability": ("DLMProbability()", DLMProbability()),
}
_CELLS_AT_BIRTH = 8  # that a LocalCounter is allocated with, beside one spare Counter


def _counter_bytes(scheme: Scheme) -> int:
    cells: int = lib.sc_impl_processors() if isinstance(scheme, PerCPU) else 0
    return _workers.COUNTER_BYTES + cells * _workers.LINE_BYTES


def _private(scheme: Scheme, workers: int) -> nullcontext[Kit]:
    return nullcontext(Kit(partial(Counter, scheme), native_bytes=_counter_bytes(scheme)))


@contextlib.contextmanager
def _pooled(scheme: Scheme, workers: int) -> Iterator[Kit]:
    # Anonymous, so that nothing is left behind however the run ends.
    with Pool() as pool:
        names = map(str, itertools.count())
        yield Kit(lambda: pool.counter(next(names), scheme), native_bytes=_counter_bytes(scheme))


def _local(workers: int) -> nullcontext[Kit]:
    cells = max(workers, _CELLS_AT_BIRTH) * _workers.LINE_BYTES + _workers.COUNTER_BYTES
    return nullcontext(Kit(LocalCounter, native_bytes=_workers.LOCAL_BYTES + cells))


def _ours(kind: Kind) -> Iterator[Contender]:
    native, pooled = kind == "native", kind == "processes"
    for key, (call, scheme) in _SCHEMES.items():
        yield Contender(
            key,
            f"pool, {call or 'Adaptive()'}" if pooled else f"Counter({call})",
            "ours",
            partial(_pooled if pooled else _private, scheme),
            "shared" if native else Contender.event,
            counts_collisions=key not in ("exact", "per-cpu"),
        )
    if not pooled:
        yield Contender(
            "local", "LocalCounter()", "ours", _local, "local" if native else Contender.event
        )


class _NativeCounter:
    def __init__(self, loop: str, lines: int) -> None:
        self._loop, self._lines = loop, lines
        self._memory, self.address = _workers.new_baseline(lines)

    @property
    def value(self) -> int:
        return _workers.read_baseline(self._loop, self.address, self._lines)


def native_baseline(loop: str, label: str, *, exact: bool = False) -> Contender:
    def kit(workers: int) -> nullcontext[Kit]:
        lines = workers if loop == "cells" else 1
        make = partial(_NativeCounter, loop, lines)
        return nullcontext(Kit(make, native_bytes=lines * _workers.LINE_BYTES))

    key = loop.replace("_", "-")
    return Contender(key, label, "baseline", kit, loop, exact, loop.startswith("cas"))


def _python_baseline(key: str, label: str, event: str, kit: Kit) -> Contender:
    return Contender(key, label, "baseline", lambda _: nullcontext(kit), event, must_be_exact=True)


class _Locked:
    __slots__ = ("lock", "value")

    def __init__(self) -> None:
        self.lock, self.value = threading.Lock(), 0


def _shared_value() -> Any:
    return multiprocessing.get_context("fork").Value("Q", 0)


def _peer(key: str, label: str, kit: Callable[[], Any], event: str = Contender.event) -> Contender:
    return Contender(key, label, "peer", lambda _: kit(), event)


_VALUE = _python_baseline(
    "value",
    "multiprocessing.Value",
    "with counter.get_lock(): counter.value += 1",
    Kit(_shared_value, native_bytes=8 + PAGESIZE),  # its semaphore is mapped by itself
)

_OTHERS: dict[Kind, list[Contender]] = {
    "native": [
        native_baseline("mutex", "mutex", exact=True),
        native_baseline("fetch_add", "atomic fetch-and-add", exact=True),
        native_baseline("cas", "compare-and-swap loop", exact=True),
        native_baseline("cas_backoff", "compare-and-swap, back-off", exact=True),
        native_baseline("cells", "padded cell per thread", exact=True),
        native_baseline("unsynchronised", "unsynchronised add"),
        native_baseline("dotnet", ".NET profiler's scheme"),
    ],
    "python": [
        _python_baseline(
            "lock", "threading.Lock", "with counter.lock: counter.value += 1", Kit(_Locked)
        ),
        _peer("itertools", "itertools.count", _peers.itertools_count, "next(counter)"),
        _VALUE,
        _peer("atomicx", "atomicx", _peers.atomicx),
        _peer("cereggii", "cereggii", _peers.cereggii, "counter.increment_and_get()"),
        _peer("prometheus", "prometheus_client", _peers.prometheus),
        _peer("opentelemetry", "OpenTelemetry", _peers.opentelemetry, "counter.add(1)"),
    ],
    "processes": [
        _VALUE,
        _peer("prometheus", "prometheus_client", _peers.prometheus_multiprocess),
    ],
}

ROSTER: dict[Kind, dict[str, Contender]] = {
    kind: {each.key: each for each in (*_ours(kind), *others)} for kind, others in _OTHERS.items()
}
