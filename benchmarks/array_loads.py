"""Arrays in realistic states, and timers that put them back before each run.

As a program, it is the other process that some rows need: `kernel`, or `allreduce` under MPI.
"""

import json
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rows import interleaved, seconds_for

import scalable_counters as sc

Timer = Callable[[], float]  # nanoseconds for each cell or index

NARROW = {"Morris(1.08)": sc.Morris(1.08), "Csuros(16)": sc.Csuros(16)}
WIDE = {"10 bits": sc.Csuros(32, bits=10), "16 bits": sc.Csuros(2048, bits=16)}
SCHEMES: dict[str, sc.Scheme] = {**NARROW, **WIDE}
UINT32 = "uint32"

# Each of these schemes is merged by a different kernel.
OTHERS: dict[str, sc.Scheme] = {
    "Morris(1.0003), 16 bits": sc.Morris(1.0003, bits=16),
    "Morris(1.008), 10 bits": sc.Morris(1.008, bits=10),
    "Csuros(4, 1.3)": sc.Csuros(4, 1.3),
    "Csuros(256, 1.08), 16 bits": sc.Csuros(256, 1.08, bits=16),
    "DLMFloat, 16 bits": sc.DLMFloat(11, bits=16),
    "Exact(16)": sc.Exact(16),
}

# The cells in a tile. They fill whole words at every width, and are too many for a branch predictor
# to learn.
TILE = 240_000


def mixed_counts(seed: int) -> NDArray[np.uint32]:
    """Returns a tile of counts, log-uniform from 1 to 100,000, so that no sum of two saturates."""
    return (10 ** np.random.default_rng(seed).uniform(0, 5, TILE)).astype(np.uint32)


def counts_near(count: int) -> NDArray[np.uint32]:
    return np.random.default_rng(0).poisson(count, TILE).astype(np.uint32)


class Tiled:
    """A CounterArray, or a plain one of `uint32`, that repeats a tile of counts."""

    def __init__(self, name: str, cells: int, counts: NDArray[Any]) -> None:
        self.array: Any
        self._tile: NDArray[Any]
        cells -= cells % 24
        if name == UINT32:
            self.array, self._tile, self._length = np.empty(cells, np.uint32), counts, cells
        else:
            # The tile is copied as packed words, since converting every count would take longer
            # than the benchmark.
            scheme = (SCHEMES | OTHERS)[name]
            tile = sc.CounterArray.from_counts(counts, scheme)._cells
            self._tile = np.empty(tile.word_count, np.uint64)
            tile.get_words(0, self._tile)
            self.array = sc.CounterArray(cells, scheme)
            self._length = self.array._cells.word_count
        self.restore()

    def restore(self) -> None:
        for first in range(0, self._length, self._tile.size):
            piece = self._tile[: self._length - first]
            if isinstance(self.array, np.ndarray):
                self.array[first : first + piece.size] = piece
            else:
                self.array._cells.set_words(first, piece)

    def timer(
        self, work: Callable[[Any], object], items: int, ready: Callable[[], object] = object
    ) -> Timer:
        def time_once() -> float:
            self.restore()
            ready()
            return 1e9 * seconds_for(lambda: work(self.array)) / items

        return time_once


def require_total(found: float, expected: float, cells: int) -> None:
    """Raises if a total is further off than rounding can explain for these counts and schemes."""
    if not abs(found - expected) <= expected * (0.001 + 2 / cells**0.5):
        raise RuntimeError(f"the cells add up to {found}, and should to about {expected}")


def merge_timer(name: str, cells: int, source: str | None = None) -> Timer:
    # Smaller for Exact(16), so that it does not saturate either.
    counts = [mixed_counts(seed) >> (2 if name == "Exact(16)" else 0) for seed in (1, 2)]
    target, other = Tiled(name, cells, counts[0]), Tiled(source or name, cells, counts[1]).array
    expected = target.array.sum() + other.sum()
    timer = target.timer(lambda array: array.__iadd__(other), cells)
    timer()  # a scheme's first merge makes its plan
    require_total(target.array.sum(), expected, cells)
    return timer


def random_indices(count: int, cells: int) -> NDArray[np.int64]:
    return np.random.default_rng(3).integers(cells - cells % 24, size=count)


def inc_timer(name: str, cells: int, held: int, indices: NDArray[np.int64]) -> Timer:
    target = Tiled(name, cells, counts_near(held))
    expected = target.array.sum() + indices.size
    if name == UINT32:
        # With a plain 1, NumPy would cast at each index and leave its fast path.
        timer = target.timer(lambda array: np.add.at(array, indices, np.uint32(1)), indices.size)
    else:
        timer = target.timer(lambda array: array.inc(indices), indices.size)

    def checked() -> float:
        nanoseconds = timer()
        require_total(target.array.sum(), expected, cells)
        return nanoseconds

    return checked


def _answer_merges(cells: int) -> None:
    """Answers each scheme's name with a time, or with why the forced kernel cannot run."""
    timers = {}
    for line in sys.stdin:
        name = line.strip()
        try:
            if name not in timers:
                timers[name] = merge_timer(name, cells)
            print(json.dumps(timers[name]()), flush=True)
        except ValueError as error:
            print(json.dumps(str(error)), flush=True)


def _print_allreduces(cells: int, repeats: int) -> None:
    from mpi4py import MPI

    from scalable_counters.mpi import allreduce

    world = MPI.COMM_WORLD

    def timer(name: str, size: int) -> Timer:
        work = (lambda array: world.Allreduce(MPI.IN_PLACE, array)) if name == UINT32 else allreduce
        own = Tiled(name, size, mixed_counts(world.rank)).timer(work, size, world.Barrier)
        own()  # MPI sets up its buffers on first use
        return lambda: float(world.allreduce(own(), MPI.MAX))

    timers = {name: timer(name, cells) for name in (*NARROW, UINT32, *WIDE)}
    values = interleaved(timers, repeats)
    for name in NARROW:
        pair = {f"{name} small": timers[name], f"{name} large": timer(name, 10 * cells)}
        values |= interleaved(pair, min(repeats, 3))
        del pair
    if world.rank == 0:
        print(json.dumps(values))


if __name__ == "__main__":
    modes: dict[str, Callable[..., None]] = {
        "kernel": _answer_merges,
        "allreduce": _print_allreduces,
    }
    modes[sys.argv[1]](*map(int, sys.argv[2:]))
