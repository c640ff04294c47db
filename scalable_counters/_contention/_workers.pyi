from collections.abc import Callable
from typing import TypeAlias, final

LINE_BYTES: int
COUNTER_BYTES: int
LOCAL_BYTES: int

# Events, reads, collisions, nanoseconds since the common start, and nanoseconds on a core.
_Tally: TypeAlias = tuple[int, int, int, int, int]

def run_native(
    race: int,
    workers: int,
    duration_ns: int,
    loop: str,
    index: int,
    counters: int,
    counter_count: int,
    spins: int,
    read_share: int,
    /,
) -> _Tally:
    """One worker's part in a race, without the GIL. `race` and `counters` are addresses."""

def run_python(race: int, workers: int, duration_ns: int, batch: Callable[[int], int], /) -> _Tally:
    """The same, for a function that does so many operations and returns how many were reads."""

def new_baseline(lines: int, /) -> tuple[object, int]:
    """The owner of that many cache lines, and their address."""

def read_baseline(loop: str, address: int, workers: int, /) -> int: ...
def die_with_parent() -> None: ...

@final
class Empty:
    """The floor for any counter's `inc`: the same calling convention, and no work."""

    def inc(self, /, amount: int = 1) -> None: ...
