"""One timed run of one contender, on fresh counters."""

import math
import mmap
from array import array
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from .._base.binding import address_of, ffi
from .._base.caching import cached
from .._os import processors
from . import _machine, _parallel_jobs, _workers, _zipf
from ._contender import Contender, Kit, Scenario, is_forked, is_native
from ._python_loop import mixed_loop, plain_loop, python_ns_per_spin

# One worker's events, reads, collisions, elapsed nanoseconds and CPU nanoseconds.
_Tally = tuple[int, int, int, int, int]

_MOST_BYTES = 1 << 30  # for all the counters of one trial


class Trial(NamedTuple):
    events: int  # the true total, from the workers' own loops
    reads: int
    seconds: float  # from the common start until the last worker stopped
    busy_cores: float  # the workers' CPU time over the elapsed time
    collisions: int | None
    counted: float  # the total that the contender reported
    stddev: float | None  # only our counters state one
    claims_exact: bool

    @property
    def rate(self) -> float:
        return self.events / self.seconds

    @property
    def error(self) -> float:
        return (self.counted - self.events) / max(self.events, 1)


class _Race:
    """The shared memory through which threads or forked processes start and stop together."""

    def __init__(self, workers: int, seconds: float) -> None:
        self._memory = mmap.mmap(-1, mmap.PAGESIZE)
        self._terms = address_of(ffi.from_buffer(self._memory)), workers, math.ceil(seconds * 1e9)

    def cancel(self) -> None:
        self._memory[0] = 1  # `cancelled` in native/contention/race.h

    def run_native(
        self,
        loop: str,
        index: int,
        addresses: Sequence[int],
        spins: int = 0,
        reads: float = 0,
        aliases: "array[int] | None" = None,
    ) -> _Tally:
        table = array("Q", addresses)
        load = 0 if aliases is None else aliases.buffer_info()[0], spins, int(reads * 2**32)
        return _workers.run_native(*self._terms, loop, index, *table.buffer_info(), *load)

    def run_python(self, batch: Callable[[int], int]) -> _Tally:
        return _workers.run_python(*self._terms, batch)


@cached
def _native_ns_per_spin() -> float:
    """Measures one round of the busy loop that stands for a native worker's other work."""
    spins = 10_000
    _memory, address = _workers.new_baseline(1)
    tallies = [_Race(1, 0.002).run_native("empty", 0, [address], spins) for _ in range(5)]
    return min(elapsed_ns / (events * spins) for events, _, _, elapsed_ns, _ in tallies)


def spins_for(scenario: Scenario) -> int:
    """Returns how many rounds of a worker's busy loop take the scenario's `work_ns`."""
    if not scenario.work_ns:
        return 0
    ns_per_spin = _native_ns_per_spin if is_native(scenario.kind) else python_ns_per_spin
    return round(scenario.work_ns / ns_per_spin())


def _job(
    race: _Race, contender: Contender, scenario: Scenario, kit: Kit, counters: list[Any], index: int
) -> Callable[[], _Tally]:
    event, spins = contender.event, spins_for(scenario)
    if is_native(scenario.kind):
        addresses = [counter.address for counter in counters]
        aliases = _zipf.alias_table(len(counters), scenario.skew) if scenario.skew else None
        return partial(race.run_native, event, index, addresses, spins, scenario.reads, aliases)
    if scenario.plain:
        return partial(race.run_python, plain_loop(event, counters[0], contender.instrument))
    batch = mixed_loop(event, counters, kit.read, scenario, spins)
    return partial(race.run_python, batch)


def _pinned(job: Callable[[], _Tally], cpu: int) -> _Tally:
    processors.pin_to(cpu)
    return job()


def _run_workers(
    contender: Contender, scenario: Scenario, kit: Kit, counters: list[Any], seconds: float
) -> list[_Tally]:
    race = _Race(scenario.workers, seconds)
    jobs = [
        _job(race, contender, scenario, kit, counters, index) for index in range(scenario.workers)
    ]
    # Left to itself, the scheduler can keep two workers on one core for the whole of a short run.
    if scenario.workers > 1 and not (scenario.kind == "python" and _machine.gil_enabled()):
        cpus = processors.usable_cpus()
        jobs = [partial(_pinned, job, cpus[index % len(cpus)]) for index, job in enumerate(jobs)]
    if is_forked(scenario.kind):
        return _parallel_jobs.in_processes(jobs)
    return _parallel_jobs.in_threads(jobs, race.cancel)


def run_trial(contender: Contender, scenario: Scenario, seconds: float) -> Trial:
    """Runs the scenario on new counters for `seconds`, and compares their total with the truth.

    Raises RuntimeError if a counter that claims to be exact is not.
    """
    with contender.kit(scenario.workers) as kit:
        if (size := kit.native_bytes * scenario.counters) > _MOST_BYTES:
            raise MemoryError(f"the counters would take {size:,} bytes, and the limit is 1 GiB")
        counters = [kit.make() for _ in range(scenario.counters)]
        tallies = _run_workers(contender, scenario, kit, counters, seconds)
        counted = sum(map(kit.read, counters[:1] if kit.read_gives_all else counters))

    events, reads, collisions, elapsed_ns, cpu_ns = zip(*tallies, strict=True)
    stddev, claims_exact = None, contender.must_be_exact
    if contender.origin == "ours" and contender.instrument == "histogram":
        stddev, claims_exact = 0.0, True
    elif contender.gives_readings:
        readings = [counter.read() for counter in counters]
        stddev = math.hypot(*(reading.stddev for reading in readings))
        claims_exact = all(reading.exact for reading in readings)
    if claims_exact and counted != sum(events):
        raise RuntimeError(
            f"{contender.label} should be exact, but counted {counted} of {sum(events)} events "
            f"from {scenario}"
        )
    return Trial(
        events=sum(events),
        reads=sum(reads),
        seconds=max(elapsed_ns) / 1e9,
        busy_cores=sum(cpu_ns) / max(elapsed_ns),
        collisions=sum(collisions) if contender.counts_collisions else None,
        counted=counted,
        stddev=stddev,
        claims_exact=claims_exact,
    )
