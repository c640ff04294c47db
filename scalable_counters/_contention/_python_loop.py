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

_PLAIN = """
def batch(operations, counter=counter):
    for _ in repeat(None, operations):
        {event}
    return 0
"""

_MIXED = """
def batch(operations, plan=plan, read=read, work=work):
    reads = 0
    for counter, is_read in islice(plan, operations):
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


def plain_loop(event: str, counter: object) -> Callable[[int], int]:
    """A function that runs the statement so many times on `counter`."""
    return _compiled(_PLAIN, event, counter=counter)


@cached
def _ns_per_spin() -> float:
    spins = 10_000
    times = timeit.repeat("for _ in work: pass", f"work = [None] * {spins}", number=1, repeat=50)
    return 1e9 * min(times) / spins


def mixed_loop(
    event: str, counters: Sequence[Any], read: Callable[[Any], float], reads: float, work_ns: float
) -> Callable[[int], int]:
    """The same with work, reads and many counters, on a plan that is drawn beforehand."""
    length = max(2 * len(counters), 1000, min(round(1 / reads), 100_000) if reads else 0)
    read_count = round(reads * length)
    is_read = random.sample([True, False], length, counts=[read_count, length - read_count])
    plan = itertools.cycle(list(zip(random.choices(counters, k=length), is_read, strict=True)))
    work = [None] * round(work_ns / _ns_per_spin())
    return _compiled(_MIXED, event, plan=plan, read=read, work=work)
