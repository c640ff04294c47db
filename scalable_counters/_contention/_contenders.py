"""The counters and histograms that compete under each kind of worker."""

import dataclasses
import mmap
import multiprocessing
import threading
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from functools import partial
from typing import Any

from .._base.binding import address_of, ffi
from . import _peers, _workers
from ._contender import Contender, Kind, Kit
from ._ours import ours

_CacheLines = tuple[object, int]  # the object that keeps the memory alive, and its address


def _shared_cache_lines(lines: int) -> Iterator[_CacheLines]:
    """Yields blocks of zeroed cache lines that forked workers share.

    The blocks are adjacent, as a program's counters would be.
    """
    size = lines * _workers.LINE_BYTES
    while True:
        memory = mmap.mmap(-1, max(size, 1 << 20))
        first = address_of(ffi.from_buffer(memory))
        yield from ((memory, first + at) for at in range(0, len(memory) - size + 1, size))


class _NativeCounter:
    def __init__(self, loop: str, workers: int, allocate: Callable[[], _CacheLines]) -> None:
        self._loop, self._workers = loop, workers
        self._memory, self.address = allocate()

    @property
    def value(self) -> int:
        return _workers.read_baseline(self._loop, self.address, self._workers)


def native_kit(loop: str, lines: int, workers: int, forked: bool) -> Kit:
    """Returns the kit of a C counter that takes this many zeroed cache lines."""
    private = partial(_workers.new_baseline, lines, loop == "mutex")
    allocate = _shared_cache_lines(lines).__next__ if forked else private
    make = partial(_NativeCounter, loop, workers, allocate)
    return Kit(make, native_bytes=lines * _workers.LINE_BYTES)


def native_baseline(
    loop: str, label: str, *, exact: bool = False, forked: bool = False
) -> Contender:
    def kit(workers: int) -> nullcontext[Kit]:
        return nullcontext(native_kit(loop, workers if loop == "cells" else 1, workers, forked))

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


def _objection_to_shared_values() -> str | None:
    try:
        _shared_value()
    except (OSError, ImportError) as error:  # There is no /dev/shm, as on AWS Lambda.
        return f"this system cannot make one: {error}"
    return None


def _peer(key: str, label: str, kit: Callable[[], Any], event: str = Contender.event) -> Contender:
    return Contender(key, label, "peer", lambda _: kit(), event)


def _histogram_peer(key: str, label: str, kit: Callable[..., Any], method: str) -> Contender:
    return Contender(
        f"histogram-{key}",
        label,
        "peer",
        lambda _: kit("histogram"),
        f"counter.{method}(value)",
        instrument="histogram",
    )


_VALUE = dataclasses.replace(
    _python_baseline(
        "value",
        "multiprocessing.Value",
        "with counter.get_lock(): counter.value += 1",
        # The extra page is its semaphore's, which has a mapping of its own.
        Kit(_shared_value, native_bytes=8 + mmap.PAGESIZE),
    ),
    objection=_objection_to_shared_values(),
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
    "native-processes": [
        native_baseline("fetch_add", "atomic fetch-and-add", exact=True, forked=True),
        native_baseline("cells", "padded cell per process", exact=True, forked=True),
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
        _histogram_peer("prometheus", "prometheus_client", _peers.prometheus, "observe"),
        _histogram_peer("opentelemetry", "OpenTelemetry", _peers.opentelemetry, "record"),
    ],
    "processes": [
        _VALUE,
        _peer("prometheus", "prometheus_client", _peers.prometheus_multiprocess),
        _histogram_peer(
            "prometheus", "prometheus_client", _peers.prometheus_multiprocess, "observe"
        ),
    ],
}

CONTENDERS: dict[Kind, dict[str, Contender]] = {
    kind: {each.key: each for each in (*ours(kind), *others)} for kind, others in _OTHERS.items()
}
