"""The memory of a `CounterArray`, as a flat run of cells, and the calls to the core that use it.

native/src/array/array.h describes the layout.
"""

import contextlib
import itertools
import os
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._base.binding import address_of, ffi, lib, own
from .._base.caching import cached
from .._schemes import StateTable, checked_scheme

CHUNK = 1 << 16
"""How many items go to the core at a time, where passing them all would need a whole copy."""

_KERNEL_VARIABLE = "SCALABLE_COUNTERS_KERNEL"
_HUGE_PAGE = 2 << 20
_CACHED_WORDS = 1 << 20  # roughly one core's part of the last-level cache


def available_kernels() -> list[str]:
    """Returns the names of the merge kernels that this processor can run, fastest first."""
    names = itertools.takewhile(bool, map(lib.sc_impl_kernel_name, itertools.count()))
    return [ffi.string(name).decode() for name in names]


@cached
def chosen_kernel() -> str:
    """Returns the kernel that the environment names, or else the fastest."""
    kernels = available_kernels()
    name = os.environ.get(_KERNEL_VARIABLE) or kernels[0]
    if name not in kernels:
        raise ValueError(
            f"{_KERNEL_VARIABLE} must be one that this processor runs, {kernels}, got {name!r}"
        )
    return name


class _Owned(NamedTuple):
    """A pointer to an object of the core, and the Python objects that keep it allocated."""

    pointer: Any
    memory: object


@cached
def _table_of(scheme: StateTable) -> _Owned:
    pointer = lib.sc_impl_table_new(scheme._core)
    return _Owned(pointer, own(pointer, "sc_impl_table_free"))


@cached
def merger_of(target: StateTable, source: StateTable, kernel: str) -> _Owned:
    tables = _table_of(target), _table_of(source)
    number = available_kernels().index(kernel)
    pointer = lib.sc_impl_merger_new(tables[0].pointer, tables[1].pointer, number)
    return _Owned(pointer, (own(pointer, "sc_impl_merger_free"), tables))


def checked_array_scheme(scheme: object) -> StateTable:
    checked = checked_scheme(scheme)
    if not isinstance(checked, StateTable) or checked.bits > lib.SC_MAX_ARRAY_BITS:
        raise ValueError(
            f"an array's scheme must have at most {lib.SC_MAX_ARRAY_BITS} bits, "
            f"and {checked!r} has {checked.bits}"
        )
    return checked


def cells_per_word(scheme: StateTable) -> int:
    return int(64 // lib.sc_impl_cell_bits(scheme._core))


def words_for(scheme: StateTable, count: int) -> int:
    return -(-count // cells_per_word(scheme))


def pointer_to(array: NDArray[Any], item: str) -> Any:
    return ffi.from_buffer(f"{item}[]", array)


def _zeroed_words(count: int) -> NDArray[np.uint64]:
    # Align the words so that no vector straddles a cache line, and so that huge pages cover a large
    # array from its first cell. The padding is never touched, so it takes no memory.
    alignment = _HUGE_PAGE if 8 * count >= _HUGE_PAGE else 64
    words = np.zeros(count + alignment // 8, np.uint64)
    first = -words.ctypes.data % alignment // 8
    return words[first : first + count]


class Cells:
    """`count` cells of a scheme at `address`, in memory that `owner` keeps alive.

    `shared` says that other processes may write to them. They are `packed` if they have 10 bits
    each, which no NumPy type can view.
    """

    def __init__(
        self, scheme: StateTable, count: int, address: int, owner: object, *, shared: bool
    ) -> None:
        self.scheme = scheme
        self.count = count
        per_word = cells_per_word(scheme)
        self.word_count = -(-count // per_word)
        self.packed = per_word == 6
        self.dtype = np.dtype(np.uint8 if scheme.bits <= 8 else np.uint16)
        self._owner = owner
        self._table = _table_of(scheme)
        self._kernel = chosen_kernel()
        words = ffi.cast("uint64_t *", address)
        self.core = ffi.new("sc_array *", (self._table.pointer, words, count, shared, 0))

    @classmethod
    def over(cls, scheme: StateTable, count: int, words: NDArray[np.uint64]) -> "Cells":
        """Returns private cells that use these words, whose states must be valid."""
        return cls(scheme, count, words.ctypes.data, words, shared=False)

    @classmethod
    def zeros(cls, scheme: StateTable, count: int) -> "Cells":
        return cls.over(scheme, count, _zeroed_words(words_for(scheme, count)))

    def copy(self) -> "Cells":
        words = _zeroed_words(self.word_count)
        self.get_words(0, words)
        return Cells.over(self.scheme, self.count, words)

    @property
    def __array_interface__(self) -> dict[str, object]:
        """Describes cells that are not packed as a view that NumPy refuses to make writable."""
        data = (address_of(self.core.words), True)
        return {"version": 3, "shape": (self.count,), "typestr": self.dtype.str, "data": data}

    def states(self, first: int = 0, count: int | None = None) -> NDArray[Any]:
        """Returns the states as a read-only view, or as a read-only copy if they are packed."""
        count = self.count - first if count is None else min(count, self.count - first)
        if not self.packed:
            return np.asarray(self)[first : first + count]
        states = np.empty(count, np.uint16)
        lib.sc_impl_array_get_states(self.core, first, pointer_to(states, "uint16_t"), count)
        states.flags.writeable = False
        return states

    def state_chunks(self) -> Iterator[tuple[int, NDArray[Any]]]:
        """Yields the states a chunk at a time, each with the index of its first cell."""
        for first in range(0, self.count, 4 * CHUNK):
            yield first, self.states(first, 4 * CHUNK)

    def set_states(self, first: int, states: NDArray[Any]) -> None:
        """Stores states from cell `first` on, unless the scheme cannot reach one of them."""
        self._require_within(first + states.size, self.count)
        wide = np.ascontiguousarray(states, np.uint16)
        bad = lib.sc_impl_array_set_states(
            self.core, first, pointer_to(wide, "uint16_t"), wide.size
        )
        if bad != wide.size:
            raise ValueError(f"cell {first + bad} holds {wide[bad]}, no state of {self.scheme!r}")

    def get_words(self, first: int, words: NDArray[np.uint64]) -> None:
        self._require_within(first + words.size, self.word_count)
        lib.sc_impl_array_get_words(self.core, first, pointer_to(words, "uint64_t"), words.size)

    def set_words(self, first: int, words: NDArray[np.uint64]) -> None:
        self._require_within(first + words.size, self.word_count)
        lib.sc_impl_array_set_words(self.core, first, pointer_to(words, "uint64_t"), words.size)

    def estimates(self, indices: NDArray[np.int64] | None = None) -> NDArray[np.float64]:
        """Returns the estimates at these flat indices, in their shape, or those of every cell."""
        estimates = np.empty(self.count if indices is None else indices.shape)
        if indices is None:
            wanted = 0, ffi.NULL, 1, 0, self.count, 1
        else:
            wanted = 0, pointer_to(indices.ravel(), "int64_t"), indices.size, 1, 1, 1
        selection = ffi.new("sc_selection *", wanted)
        lib.sc_impl_array_estimates(self.core, selection, pointer_to(estimates, "double"))
        return estimates

    def decode(self, states: NDArray[Any]) -> NDArray[np.float64]:
        """Returns the estimates of states that were taken from these cells, unless packed."""
        held, estimates = pointer_to(states.ravel(), "char"), np.empty(states.shape)
        results = pointer_to(estimates, "double")
        lib.sc_impl_table_decode(self._table.pointer, held, results, states.size)
        return estimates

    @contextlib.contextmanager
    def batch_for(self, events: int) -> Iterator[Any]:
        """Yields a batch that sorts this many events by cell, or NULL if sorting would not pay.

        Leaving the block counts the events that are still in it. See native/src/array/inc.h.
        """
        if self.word_count <= _CACHED_WORDS or events < self.count // 8:
            yield ffi.NULL
            return
        bins = -(-self.count // lib.SC_BIN_CELLS)
        offsets, filled = np.empty((bins, lib.SC_BIN_SIZE), np.uint16), np.zeros(bins, np.uint32)
        parts = pointer_to(offsets, "uint16_t"), pointer_to(filled, "uint32_t")
        batch = ffi.new("sc_batch *", parts)
        try:
            yield batch
        finally:
            lib.sc_impl_array_finish_batch(self.core, batch)

    def merge(self, other: "Cells", stream: int = 0) -> None:
        self._require_within(self.count, other.count)
        merger = merger_of(self.scheme, other.scheme, self._kernel)
        lib.sc_impl_array_merge(merger.pointer, self.core, other.core, stream)

    @staticmethod
    def _require_within(end: int, size: int) -> None:
        if end > size:
            raise ValueError(f"{end} items do not fit in {size}")
