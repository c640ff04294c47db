"""Describes a counter under test, and the load to put on it."""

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
    """The load of a trial: which workers run, and what they do."""

    kind: Kind
    workers: int
    work_ns: float = 0  # other work before each operation
    counters: int = 1  # each operation picks one of these at random
    reads: float = 0  # the fraction of operations that are reads
    instrument: Instrument = "counter"
    skew: float = 0  # the exponent of Zipf's law, by which a counter is picked

    @property
    def plain(self) -> bool:
        """Whether the workers do nothing but count on a single counter."""
        return not (self.work_ns or self.reads or self.counters > 1)

    def conditions(self) -> list[str]:
        """Lists, for a heading, how this differs from plain increments of a single counter."""
        parts = []
        if self.work_ns:
            parts.append(f"{self.work_ns:,.0f} ns of work")
        if self.counters > 1:
            parts.append(f"{self.counters:,} {self.instrument}s")
        elif self.instrument != "counter":
            parts.append(f"a {self.instrument}")
        if self.skew:
            parts.append(f"skew {self.skew:g}")
        if self.reads:
            parts.append(f"{100 * self.reads:g}% reads")
        return parts

    def __str__(self) -> str:
        workers = f"{self.workers} {KINDS[self.kind][self.workers > 1]}"
        return ", ".join([workers, *self.conditions()])


class Kit(NamedTuple):
    """The functions that create and read one contender's counters during a trial."""

    make: Callable[[], Any]
    read: Callable[[Any], float] = attrgetter("value")
    # True if `read` returns the total of all counters, as scraping an exporter does.
    read_gives_all: bool = False
    # The memory that each counter takes outside Python's heap.
    native_bytes: int = 0


@dataclass(frozen=True)
class Contender:
    """A counter or histogram under test."""

    key: str  # its name in `--only` or `--add`
    label: str  # its name in tables
    origin: Literal["ours", "baseline", "peer", "added"]
    # Given the number of workers, sets up what a trial needs, and tears it down afterwards.
    kit: Callable[[int], AbstractContextManager[Kit]]
    # For native workers, the name of a loop in native/contention or the path of a library that
    # holds one. Otherwise a Python statement about `counter` and, for a histogram, `value`.
    event: str = "counter.inc()"
    # Makes a trial fail if a baseline miscounts. Our own counters say in their readings whether
    # they are exact, and a peer's error is only reported.
    must_be_exact: bool = False
    counts_collisions: bool = False
    instrument: Instrument = "counter"
    gives_readings: bool = False  # it is one of our counters, whose `read()` states an error
    isolated: bool = False  # it is a user's code, which may run only in a child process
    objection: str | None = None  # why it cannot take part, if that is known beforehand
