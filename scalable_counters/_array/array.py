"""`CounterArray`: many narrow counters."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable
from itertools import repeat
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._base.arguments import integer, type_error
from .._base.binding import address_of, ffi, lib
from .._base.errors import PoolError
from .._schemes import Scheme, StateTable
from . import file as _array_file
from ._calls import ArrayBase
from .cells import CHUNK, Cells, checked_array_scheme, pointer_to
from .indexing import checked_counts, checked_indices, checked_shape, chunks, flat_indices


class PoolOrigin(NamedTuple):
    """Where an array lives that is not private."""

    name: str
    reference: tuple[Any, ...]  # how it pickles
    refusal: str | None  # why it cannot be written


class CounterArray(ArrayBase):
    """An array of counters in a scheme of at most 16 bits. Every method is thread-safe.

    A cell takes one byte up to 8 bits, a sixth of a 64-bit word up to 10, and two bytes above.
    """

    __slots__ = ("__weakref__", "_cells", "_origin", "_shape")

    _cells: Cells
    _origin: PoolOrigin | None
    _shape: tuple[int, ...]

    def __new__(cls, shape: int | Iterable[int], scheme: Scheme) -> Self:
        sizes = checked_shape(shape)
        return cls._of(Cells.zeros(checked_array_scheme(scheme), math.prod(sizes)), sizes)

    @classmethod
    def _of(cls, cells: Cells, shape: tuple[int, ...], origin: PoolOrigin | None = None) -> Self:
        self = ArrayBase.__new__(cls)
        self._cells, self._shape, self._origin = cells, shape, origin
        self._bind(address_of(cells.core), cells, shape, origin is None or not origin.refusal)
        return self

    @classmethod
    def _of_entry(cls, entry: Any) -> CounterArray:
        """How an array in a pool unpickles."""
        array: CounterArray = entry.array()
        return array

    @classmethod
    def from_counts(cls, counts: ArrayLike, scheme: Scheme) -> Self:
        """An array whose estimates are these counts, rounded at random without bias."""
        array = np.asarray(counts)
        made, first = cls(array.shape, scheme), 0  # first, since checking the counts takes time
        for piece in chunks(checked_counts("counts", array), np.float64):
            weights = pointer_to(piece, "double")
            lib.sc_impl_array_set_counts(made._cells.core, first, weights, piece.size)
            first += piece.size
        return made

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def scheme(self) -> StateTable:
        return self._cells.scheme

    @property
    def nbytes(self) -> int:
        """What the cells take."""
        cells = self._cells
        return 8 * cells.word_count if cells.packed else cells.count * cells.dtype.itemsize

    @property
    def states(self) -> NDArray[Any]:
        """The raw states, read-only: a live view, except that packed cells give a copy."""
        return self._cells.states().reshape(self._shape)

    # Counting

    def _writable_cells(self) -> Cells:
        if self._origin is not None and self._origin.refusal:
            raise PoolError(self._origin.refusal)
        return self._cells

    def inc(self, indices: Any, amounts: ArrayLike | None = None) -> None:
        """Counts an event, or its amount, at each index, as `numpy.add.at` would.

        If an index or an amount is refused, nothing is counted.
        """
        if not self._try_inc(indices, amounts):
            self._inc_in_pieces(indices, amounts)

    def _inc_in_pieces(self, indices: Any, amounts: ArrayLike | None) -> None:
        cells, shape = self._writable_cells(), self._shape
        arrays = checked_indices(indices, shape) or [np.zeros((), np.int64)]
        axes, leading = len(arrays), arrays[0]
        run = math.prod(shape[axes:])
        most = CHUNK // max(run, 1)
        pieces_of_amounts: Iterable[Any] = repeat(None)
        step = 1
        if amounts is not None:
            counts, selected = checked_counts("amounts", amounts), leading.shape + shape[axes:]
            try:
                spread = np.broadcast_to(counts, selected)
            except ValueError:
                raise ValueError(
                    f"amounts of shape {counts.shape} do not match indices of shape {selected}"
                ) from None
            pieces_of_amounts = chunks(spread, np.float64, most * run)
            if counts.size == 1:
                pieces_of_amounts, step = repeat(counts.astype(np.float64)), 0
        sizes = ffi.new("uint64_t[]", shape or (1,))
        streams = [chunks(array, np.int64, most) for array in arrays]
        with cells.batch_for(leading.size if amounts is None and run == 1 else 0) as batch:
            for *pieces, piece in zip(*streams, pieces_of_amounts, strict=False):
                along = ffi.new("int64_t *[]", [pointer_to(each, "int64_t") for each in pieces])
                weights = ffi.NULL if piece is None else pointer_to(piece, "double")
                events = along, sizes, axes, pieces[0].size, run, weights, run * step, step
                lib.sc_impl_array_inc(cells.core, ffi.new("sc_events *", events), batch)

    def merge(self, other: CounterArray) -> None:
        """Adds an array of the same shape and any scheme, cell by cell, without bias."""
        self._require_same_shape(other)
        self._writable_cells().merge(other._cells)

    def _require_same_shape(self, other: CounterArray) -> None:
        if not isinstance(other, CounterArray):
            raise type_error("other", "a CounterArray (see CounterArray.from_counts)", other)
        if other.shape != self.shape:
            raise ValueError(f"cannot merge shape {other.shape} into shape {self.shape}")

    def __iadd__(self, other: CounterArray) -> Self:
        self.merge(other)  # NotImplemented would let NumPy turn `a += counts` into an ndarray
        return self

    def __add__(self, other: CounterArray) -> Self:
        """A new private array, in this one's scheme."""
        self._require_same_shape(other)
        total = self.astype(self.scheme)
        total.merge(other)
        return total

    def astype(self, scheme: Scheme) -> Self:
        """A new private array with these estimates, rounded at random without bias."""
        if scheme == self.scheme:
            return self._of(self._cells.copy(), self._shape)
        made = type(self)(self._shape, scheme)
        made.merge(self)
        return made

    def reset(self) -> None:
        """Sets every cell to zero."""
        lib.sc_impl_array_reset(self._writable_cells().core)

    # Reading

    def values(self) -> NDArray[np.float64]:
        """The estimates."""
        return self._cells.estimates().reshape(self._shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("estimates are computed from the states, so they are always a copy")
        return self.values().astype(dtype, copy=False)

    def _select(self, key: Any) -> Any:
        """`self[key]`, for the keys that `ArrayBase` does not take."""
        cells = self._cells
        is_mask = type(key) is np.ndarray and key.dtype == bool
        if is_mask and key.ndim == 1 and key.shape == self._shape[:1]:
            return self[np.flatnonzero(key)]
        chosen = flat_indices(key, self._shape) if cells.packed else self.states[key]
        estimates = (cells.estimates if cells.packed else cells.decode)(np.asarray(chosen))
        return estimates if isinstance(chosen, np.ndarray) else estimates[()]

    def __len__(self) -> int:
        if not self._shape:
            raise TypeError("an array with no axes has no length")
        return self._shape[0]

    def sum(self, axis: int | tuple[int, ...] | None = None, *, out: None = None) -> Any:
        """The sum of the estimates, along an axis or several, or over them all.

        `out` is there so that `numpy.sum(array)` works, and must be `None`.
        """
        if out is not None:
            raise TypeError("sum() does not take `out`")
        if axis is None:
            return self._sum_along((self._cells.count,), 0)[()]
        if type(axis) is int and 0 <= axis < len(self._shape):
            return self._sum_along(self._shape, axis)[()]
        given = axis if isinstance(axis, tuple) else (axis,)
        np.zeros((0,) * len(self._shape)).sum(given)  # NumPy checks the axes
        axes = sorted(integer("axis", each) % len(self._shape) for each in given)
        if not axes:
            return self.values()
        return self._sum_along(self._shape, axes[-1]).sum(tuple(axes[:-1]))

    def _sum_along(self, shape: tuple[int, ...], axis: int) -> NDArray[np.float64]:
        sums = np.zeros(shape[:axis] + shape[axis + 1 :])
        inner = math.prod(shape[axis + 1 :])
        lib.sc_impl_array_sum(self._cells.core, shape[axis], inner, pointer_to(sums, "double"))
        return sums

    def saturated(self) -> NDArray[np.bool_]:
        """A mask of the cells that have reached the scheme's `max_count`."""
        mask = np.empty(self._cells.count, bool)
        for first, states in self._cells.state_chunks():
            mask[first : first + states.size] = states >= self.scheme._core.top
        return mask.reshape(self._shape)

    def __repr__(self) -> str:
        where = "" if self._origin is None else f" {self._origin.name!r}"
        return f"<CounterArray{where} of shape {self._shape} in {self.scheme!r}>"

    # Keeping

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes an `.npz` file at exactly this path. A crash leaves any old file whole."""
        _array_file.save(path, self._cells, self._shape)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads what `save` wrote, and raises `ValueError` for any other file."""
        return cls._of(*_array_file.load(path))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._origin is not None:
            return self._origin.reference
        words = np.empty(self._cells.word_count, np.uint64)
        self._cells.get_words(0, words)
        return self._of_words, (self._shape, self.scheme, words)

    @classmethod
    def _of_words(
        cls, shape: tuple[int, ...], scheme: StateTable, words: NDArray[np.uint64]
    ) -> Self:
        made = cls(shape, scheme)
        if words.shape != (made._cells.word_count,):
            raise ValueError(f"{words.size} words cannot hold an array of shape {shape}")
        # Read as shared, which holds each state to the top: these words came from outside.
        words = np.ascontiguousarray(words, np.uint64)
        outside = Cells(made.scheme, made._cells.count, words.ctypes.data, words, shared=True)
        return cls._of(outside.copy(), made.shape)
