"""Rows of the table of targets, and the interleaved repeats that fill them."""

import contextlib
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from scalable_counters._contention._sweep import spread

Key = TypeVar("Key", bound=Hashable)
Values = Sequence[float] | str  # one for each repeat, or the reason that there are none

RUN = [sys.executable, "-m", "scalable_counters", "run", "--"]


class Target(NamedTuple):
    """The bounds that a row is judged by: on its ratio, or on our figure if it has no peer.

    A row fails if it misses `must`. `aim` is the better figure that we would like.
    """

    must: float | None = None
    aim: float | None = None
    at_most: bool = False  # if so, the ratio is ours over the peer's; otherwise it is a speed-up

    def verdict(self, figure: float) -> str:
        def meets(bound: float | None) -> bool:
            return bound is not None and (figure <= bound if self.at_most else figure >= bound)

        if self.must is None:
            return ""
        return "aim" if meets(self.aim) else "yes" if meets(self.must) else "NO"


SPEED_UP = Target()
COST = Target(at_most=True)


class Row(NamedTuple):
    """One row of the table. `ours` and `peers` are costs in `unit`, so less is better."""

    work: str
    peer: str
    unit: str
    ours: Values
    peers: Values | None = None
    target: Target = SPEED_UP

    def summary(self) -> dict[str, Any]:
        fixed = {"work": self.work, "peer": self.peer, "unit": self.unit, **self.target._asdict()}
        ours, peers = self.ours, self.peers
        if isinstance(ours, str) or isinstance(peers, str):
            return {**fixed, "met": "skipped", "why": ours if isinstance(ours, str) else peers}
        if peers is None:
            met = self.target.verdict(statistics.median(ours))
            return {**fixed, "ours": spread(ours), "peers": None, "ratio": None, "met": met}
        # Each ratio is of neighbours in time, so a drift in the machine's speed cancels.
        pairs = zip(ours, peers, strict=True)
        ratio = spread([a / b if self.target.at_most else b / a for a, b in pairs])
        met = self.target.verdict(ratio["median"])
        return {**fixed, "ours": spread(ours), "peers": spread(peers), "ratio": ratio, "met": met}


def interleaved(sides: Mapping[Key, Callable[[], float] | str], repeats: int) -> dict[Key, Values]:
    """Calls each side once a repeat, in alternating order. A reason to skip is passed through."""
    runnable = [(key, side) for key, side in sides.items() if not isinstance(side, str)]
    values: dict[Key, list[float]] = {key: [] for key, _ in runnable}
    for repeat in range(repeats):
        for key, side in reversed(runnable) if repeat % 2 else runnable:
            values[key].append(side())
    return {key: side if isinstance(side, str) else values[key] for key, side in sides.items()}


def seconds_for(work: Callable[[], object]) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


@contextlib.contextmanager
def on_one_core() -> Iterator[None]:
    """Pins the programs started meanwhile, as a virtual machine's cores differ in speed."""
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, [max(cores)])
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


@contextlib.contextmanager
def assistant(command: Sequence[str], **options: Any) -> Iterator[Callable[[str], str]]:
    """Starts a program, and yields a function that sends it a line and returns its answer.

    This lets measurements in another process be interleaved with those in this one.
    """
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True, **options
    ) as process:

        def ask(question: str) -> str:
            assert process.stdin is not None
            assert process.stdout is not None
            print(question, file=process.stdin, flush=True)
            if not (answer := process.stdout.readline()):
                raise RuntimeError(f"{' '.join(command)} ended with status {process.wait()}")
            return str(answer).strip()

        try:
            yield ask
        except BaseException:
            process.kill()
            raise
