from collections.abc import Callable
from typing import TypeAlias, final

LOOP_FLAGS: str  # the compiler flags that the built-in loops were compiled with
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
    aliases: int,
    spins: int,
    read_share: int,
    /,
) -> _Tally:
    """Runs one worker's C loop until the deadline, without the GIL.

    `race` is the address of the shared start, and `counters` that of an array of addresses.
    `loop` is a built-in loop's name, or the absolute path of a library that holds a user's.
    `aliases` is the address of an alias table, or 0 if every counter is equally likely.
    `read_share` is the fraction of operations that are reads, out of 2**32.
    """

def run_python(race: int, workers: int, duration_ns: int, batch: Callable[[int], int], /) -> _Tally:
    """Like `run_native`, but calls `batch(operations)`, which returns how many were reads."""

def new_baseline(lines: int, has_mutex: bool = False, /) -> tuple[object, int]:
    """Allocates zeroed cache lines. Returns the object that keeps them alive, and their address.

    With `has_mutex`, each also gets the unlocked mutex that the `mutex` loop takes.
    """

def read_baseline(loop: str, address: int, workers: int, /) -> int:
    """Returns the total of a baseline counter."""

def counter_size(loop: str, workers: int, /) -> int:
    """Returns the bytes that a user's counter asks for."""

@final
class Empty:
    """Has an `inc` that does nothing, which shows what the call alone costs."""

    def inc(self, /, amount: int = 1) -> None: ...
