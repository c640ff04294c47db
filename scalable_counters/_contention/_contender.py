"""What the benchmark needs to know of a counter, and of the load to put on it."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from operator import attrgetter
from typing import Any, Literal, NamedTuple

Kind = Literal["native", "native-processes", "python", "processes"]
Instrument = Literal["counter", "histogram"]
INSTRUMENTS: tuple[Instrument, ...] = ("counter", "histogram")
KINDS: dict[Kind, tuple[str, str]] = {
    "native": ("native thread", "native threads"),
    "native-processes": ("native process", "native processes"),
    "python": ("Python thread", "Python threads"),
    "processes": ("Python process", "Python processes"),
}


def is_native(kind: Kind) -> bool:
    return kind in ("native", "native-processes")


def is_forked(kind: Kind) -> bool:
    return kind in ("native-processes", "processes")


class Scenario(NamedTuple):
    kind: Kind
    workers: int
    work_ns: float = 0
    counters: int = 1
    reads: float = 0  # their share of all operations
    instrument: Instrument = "counter"

    @property
    def plain(self) -> bool:
        return not (self.work_ns or self.reads or self.counters > 1)

    def conditions(self) -> list[str]:
        """How this differs from nothing but events on one counter."""
        parts = []
        if self.work_ns:
            parts.append(f"{self.work_ns:,g} ns of work")
        if self.counters > 1:
            parts.append(f"{self.counters:,} {self.instrument}s")
        elif self.instrument != "counter":
            parts.append(f"a {self.instrument}")
        if self.reads:
            parts.append(f"{100 * self.reads:g}% reads")
        return parts

    def __str__(self) -> str:
        workers = f"{self.workers} {KINDS[self.kind][self.workers > 1]}"
        return ", ".join([workers, *self.conditions()])


class Kit(NamedTuple):
    """Makes and reads counters for one trial."""

    make: Callable[[], Any]
    read: Callable[[Any], float] = attrgetter("value")
    read_gives_all: bool = False  # an exporter can only be scraped as a whole
    native_bytes: int = 0  # of each counter, outside Python's heap


@dataclass(frozen=True)
class Contender:
    key: str
    label: str
    origin: Literal["ours", "baseline", "peer"]
    # Takes the number of workers.
    kit: Callable[[int], AbstractContextManager[Kit]]
    # The name of a loop in native/contention, or a Python statement about `counter` and, for a
    # histogram, `value`.
    event: str = "counter.inc()"
    # For a baseline. Our counters' readings speak for themselves, and a peer is only reported.
    must_be_exact: bool = False
    counts_collisions: bool = False
    instrument: Instrument = "counter"
