"""A model of one counter on many cores, and published curves to check it against.

docs/projection.md explains it.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple


class Model(NamedTuple):
    event_ns: float  # the time of an event that waits for nobody
    write_share: float = 0  # the fraction of events that write a shared cache line
    hold_ns: float = 0  # how long one write keeps other writers from that cache line
    miss_ns: float = 0  # the time to fetch it from another core
    reads_line: bool = False  # if every event reads it, a write costs every core a miss

    def events_per_second(self, cores: int) -> float:
        misses = min(1, self.write_share * (cores if self.reads_line else 1))
        bound_by_cores = (self.event_ns + misses * self.miss_ns) / cores
        bound_by_line = self.write_share * self.hold_ns
        return 1e9 / max(bound_by_cores, bound_by_line)


def events_worth_one_read(cells: Model, sampled: Model, cores: int, miss_ns: float) -> float:
    """Returns how many events must come between reads for cells to beat a sampled counter.

    A read takes each cell's cache line from its writer, whose next event must fetch it back.
    """
    saved_ns = (
        1e9 * cores * (1 / sampled.events_per_second(cores) - 1 / cells.events_per_second(cores))
    )
    return cores * miss_ns / saved_ns if saved_ns > 0 else math.inf


# Nanoseconds per increment in each thread, by number of threads. Measured by Paul E. McKenney for
# "Is Parallel Programming Hard, And, If So, What Can You Do About It?", and taken from
# CodeSamples/count/data in github.com/paulmckrcu/perfbook: count_atomic:u and count_stat:u, for
# hps.2019.10.23a and amd-milan.2024.09.22a.
ATOMIC, CELLS = "atomic add", "cell per thread"
PUBLISHED = {
    ("Xeon 8176", ATOMIC): {1: 4.83, 2: 63.9, 16: 372, 64: 1586, 256: 8699},
    ("Xeon 8176", CELLS): {1: 2.15, 16: 2.32, 64: 2.49, 256: 5.18},
    ("AMD Milan", ATOMIC): {1: 2.53, 2: 11.2, 16: 116, 64: 584, 160: 2672},
    ("AMD Milan", CELLS): {1: 3.75, 16: 3.71, 64: 3.62, 160: 4.94},
}


class Check(NamedTuple):
    machine: str
    counter: str
    threads: int
    published_ns: float
    modelled_ns: float


def checks() -> Iterator[Check]:
    """The model is given what a machine with two cores could measure, and must guess the rest."""
    for (machine, counter), curve in PUBLISHED.items():
        model = Model(curve[1], 1, curve[2] / 2) if counter == ATOMIC else Model(curve[1])
        for threads, published in curve.items():
            if threads > 2:
                modelled = 1e9 * threads / model.events_per_second(threads)
                yield Check(machine, counter, threads, published, modelled)
