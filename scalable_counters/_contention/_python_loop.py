"""The loop that Python workers run, with each counter's own statement written into it.

It is compiled from text, as `timeit` does, because a call to a wrapper would cost more than the
events that it measures.
"""

import itertools
import random
import timeit
from collections.abc import Callable, Sequence
from typing import Any

from .._base.caching import cached
from . import _zipf
from ._contender import Instrument, Scenario

# A histogram is given this many different values, more than a branch predictor can learn.
_VALUES = 8192

_PLAIN = """
def batch(operations, counter=counter):
    for _ in repeat(None, operations):
        {event}
    return 0
"""

_PLAIN_WITH_VALUES = """
def batch(operations, counter=counter, values=values):
    for value in islice(values, operations):
        {event}
    return 0
"""

_MIXED = """
def batch(operations, plan=plan, read=read, work=work):
    reads = 0
    for counter, value, is_read in islice(plan, operations):
        for _ in work:
            pass
        if is_read:
            read(counter)
            reads += 1
        else:
            {event}
    return reads
"""


def _compiled(template: str, event: str, **names: Any) -> Callable[[int], int]:
    names.update(repeat=itertools.repeat, islice=itertools.islice)
    exec(compile(template.format(event=event), "<benchmark loop>", "exec"), names)
    batch: Callable[[int], int] = names.pop("batch")
    return batch


def _latencies(count: int) -> list[float]:
    """Returns random values from 1 ms to 250 ms, the range that native workers observe."""
    return [2 ** random.uniform(-10, -2) for _ in range(count)]


def plain_loop(
    event: str, counter: object, instrument: Instrument = "counter"
) -> Callable[[int], int]:
    """Returns a function that runs the statement `event` on `counter` a given number of times."""
    if instrument == "histogram":
        values = itertools.cycle(_latencies(_VALUES))
        return _compiled(_PLAIN_WITH_VALUES, event, counter=counter, values=values)
    return _compiled(_PLAIN, event, counter=counter)


@cached
def python_ns_per_spin() -> float:
    """Measures one round of the empty loop that stands for a Python worker's other work."""
    spins = 10_000
    times = timeit.repeat("for _ in work: pass", f"work = [None] * {spins}", number=1, repeat=50)
    return 1e9 * min(times) / spins


def mixed_loop(
    event: str,
    counters: Sequence[Any],
    read: Callable[[Any], float],
    scenario: Scenario,
    spins: int,
) -> Callable[[int], int]:
    """Like `plain_loop`, but with other work, reads and many counters.

    The sequence of operations is drawn beforehand, so that drawing it is not timed.
    """
    reads = scenario.reads
    length = max(2 * len(counters), 1000, min(round(1 / reads), 100_000) if reads else 0)
    read_count = round(reads * length)
    is_read = random.sample([True, False], length, counts=[read_count, length - read_count])
    chosen = random.choices(counters, _zipf.weights(len(counters), scenario.skew), k=length)
    plan = itertools.cycle(list(zip(chosen, _latencies(length), is_read, strict=True)))
    return _compiled(_MIXED, event, plan=plan, read=read, work=[None] * spins)
