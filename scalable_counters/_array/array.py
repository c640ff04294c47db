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
    """What an array in a pool knows about that pool. A private array has none."""

    name: str
    reference: tuple[Any, ...]  # what `__reduce__` returns, so that it pickles by reference
    refusal: str | None  # the error message for a write, if the pool is read-only


class CounterArray(ArrayBase):
    """Holds an n-dimensional array of counters that take one or two bytes each.

    A cell takes one byte for a scheme of up to 8 bits, a sixth of a 64-bit word for 9 or 10 bits,
    and two bytes for more. All cells start at zero. `array[key]` takes any key that NumPy does, and
    returns the estimates of those cells as `float64`.

    Every method is thread-safe, though another thread may see a bulk call half done. An array made
    here is private to its process, and is pickled by value. `Pool.array` makes one that processes
    share.

    Args:
        shape: The size of each axis, or one size. There may be up to 32 axes and 2**48 cells.
        scheme: A scheme of at most 16 bits, such as one from `plan`.

    Raises:
        TypeError: If `shape` is not made of integers, or `scheme` is not a scheme.
        ValueError: If the shape is negative or too large, or the scheme is too wide.

    Example:
        >>> import scalable_counters as sc
        >>> hits = sc.CounterArray((2, 3), sc.Csuros(16))
        >>> hits.inc(([0, 0, 1], [2, 2, 0]))
        >>> hits[0].tolist()
        [0.0, 0.0, 2.0]
        >>> hits.nbytes
        6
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
        """Wraps existing cells in an array."""
        self = ArrayBase.__new__(cls)
        self._cells, self._shape, self._origin = cells, shape, origin
        self._bind(address_of(cells.core), cells, shape, origin is None or not origin.refusal)
        return self

    @classmethod
    def _of_entry(cls, entry: Any) -> CounterArray:
        """Unpickles an array in a pool, for the pickles of releases 1.0 and 1.1."""
        array: CounterArray = entry.array()
        return array

    @classmethod
    def from_counts(cls, counts: ArrayLike, scheme: Scheme) -> Self:
        """Returns a new array whose estimates are `counts`, rounded at random without bias.

        Args:
            counts: An array of finite, non-negative numbers. One past `scheme.max_count` saturates
                its cell.
            scheme: A scheme of at most 16 bits.

        Raises:
            TypeError: If the counts are not numbers.
            ValueError: If a count is negative or not finite, or the scheme is too wide.

        Example:
            >>> import scalable_counters as sc
            >>> sc.CounterArray.from_counts([3, 300], sc.Exact(8)).values().tolist()
            [3.0, 255.0]
        """
        array = np.asarray(counts)
        # Make the array first, so that a bad scheme is refused before the counts are scanned.
        made, first = cls(array.shape, scheme), 0
        for piece in chunks(checked_counts("counts", array), np.float64):
            weights = pointer_to(piece, "double")
            lib.sc_impl_array_set_counts(made._cells.core, first, weights, piece.size)
            first += piece.size
        return made

    @property
    def shape(self) -> tuple[int, ...]:
        """The size of each axis."""
        return self._shape

    @property
    def scheme(self) -> StateTable:
        """The scheme of every cell."""
        return self._cells.scheme

    @property
    def nbytes(self) -> int:
        """The number of bytes that the cells take."""
        cells = self._cells
        return 8 * cells.word_count if cells.packed else cells.count * cells.dtype.itemsize

    @property
    def states(self) -> NDArray[Any]:
        """The raw states of the cells, as a read-only NumPy array.

        It is a live view, except for a scheme of 9 or 10 bits, whose packed cells give a copy.
        """
        return self._cells.states().reshape(self._shape)

    # Counting

    def _writable_cells(self) -> Cells:
        if self._origin is not None and self._origin.refusal:
            raise PoolError(self._origin.refusal)
        return self._cells

    def inc(self, indices: Any, amounts: ArrayLike | None = None) -> None:
        """Counts an event, or adds an amount, at each index, as `numpy.add.at` would.

        An index that is repeated counts each time. If any index or amount is refused, nothing is
        counted.

        Args:
            indices: An integer or an array of integers for the first axis, or a tuple of those for
                several axes. Negative indices count from the end. Axes that are left out are
                counted in whole.
            amounts: Finite, non-negative numbers that broadcast to the selected cells. The default
                is one event for each.

        Raises:
            IndexError: If an index is out of range, or the indices do not fit the shape.
            TypeError: If the indices are not integers, or the amounts are not numbers.
            ValueError: If an amount is negative or not finite, or their shape does not match.
            PoolError: If the array is in a pool that is open read-only.

        Example:
            >>> import scalable_counters as sc
            >>> array = sc.CounterArray(3, sc.Exact(8))
            >>> array.inc([0, 0, -1])
            >>> array.inc([1, 2], amounts=[10, 20])
            >>> array.values().tolist()
            [2.0, 10.0, 21.0]
        """
        if not self._try_inc(indices, amounts):
            self._inc_in_pieces(indices, amounts)

    def _inc_in_pieces(self, indices: Any, amounts: ArrayLike | None) -> None:
        """Does an `inc` that the C fast path declined: checks it all, then counts it in chunks."""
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
        """Adds another array to this one, cell by cell, rounding at random without bias.

        `a += b` does the same, and `a + b` puts the sum in a new array.

        Args:
            other: An array of the same shape, in any scheme.

        Raises:
            TypeError: If `other` is not a `CounterArray`.
            ValueError: If the shapes differ.
            PoolError: If this array is in a pool that is open read-only.

        Example:
            >>> import scalable_counters as sc
            >>> total = sc.CounterArray.from_counts([1, 2], sc.Exact(16))
            >>> total.merge(sc.CounterArray.from_counts([3, 4], sc.Csuros(16)))
            >>> total.values().tolist()
            [4.0, 6.0]
        """
        self._require_same_shape(other)
        self._writable_cells().merge(other._cells)

    def _require_same_shape(self, other: CounterArray) -> None:
        if not isinstance(other, CounterArray):
            raise type_error("other", "a CounterArray (see CounterArray.from_counts)", other)
        if other.shape != self.shape:
            raise ValueError(f"cannot merge shape {other.shape} into shape {self.shape}")

    def __iadd__(self, other: CounterArray) -> Self:
        # This raises for other types, because returning NotImplemented would let NumPy turn `a +=
        # counts` into an ndarray.
        self.merge(other)
        return self

    def __add__(self, other: CounterArray) -> Self:
        """Returns the sum of two arrays as a new private array, in this one's scheme."""
        self._require_same_shape(other)
        total = self.astype(self.scheme)
        total.merge(other)
        return total

    def astype(self, scheme: Scheme) -> Self:
        """Returns a private copy in another scheme, rounded at random without bias.

        Args:
            scheme: A scheme of at most 16 bits. With this array's own, the copy is exact.

        Raises:
            ValueError: If the scheme is too wide.
        """
        if scheme == self.scheme:
            return self._of(self._cells.copy(), self._shape)
        made = type(self)(self._shape, scheme)
        made.merge(self)
        return made

    def reset(self) -> None:
        """Sets every cell to zero.

        Raises:
            PoolError: If the array is in a pool that is open read-only.
        """
        lib.sc_impl_array_reset(self._writable_cells().core)

    # Reading

    def values(self) -> NDArray[np.float64]:
        """Returns the estimate of every cell, as a new `float64` array of the same shape."""
        return self._cells.estimates().reshape(self._shape)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        if copy is False:
            raise ValueError("estimates are computed from the states, so they are always a copy")
        return self.values().astype(dtype, copy=False)

    def _select(self, key: Any) -> Any:
        """Returns `self[key]` for a key that the C fast path declined."""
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
        """Returns the sum of the estimates, without making an array of them all.

        Args:
            axis: The axis or axes to sum along, as in NumPy. The default sums every cell.
            out: Must be `None`. It is accepted so that `numpy.sum(array)` works.

        Raises:
            numpy.exceptions.AxisError: If an axis is out of range.

        Example:
            >>> import scalable_counters as sc
            >>> array = sc.CounterArray.from_counts([[1, 2], [3, 4]], sc.Exact(8))
            >>> float(array.sum()), array.sum(axis=0).tolist()
            (10.0, [4.0, 6.0])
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
        """Returns a boolean array that is true where a cell has reached `scheme.max_count`."""
        mask = np.empty(self._cells.count, bool)
        for first, states in self._cells.state_chunks():
            mask[first : first + states.size] = states >= self.scheme._core.top
        return mask.reshape(self._shape)

    def __repr__(self) -> str:
        where = "" if self._origin is None else f" {self._origin.name!r}"
        return f"<CounterArray{where} of shape {self._shape} in {self.scheme!r}>"

    # Saving and pickling

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the array to an `.npz` file.

        Any old file is replaced atomically, so a crash leaves it whole. Counting may go on
        meanwhile: each cell is saved as it was at some moment of the call.

        Args:
            path: The file to write. No suffix is added.

        Raises:
            OSError: If the file cannot be written, or `path` is something other than a regular
                file.

        Example:
            >>> import scalable_counters as sc
            >>> sc.CounterArray.from_counts([1, 2], sc.Exact(8)).save("counts.npz")
            >>> sc.CounterArray.load("counts.npz").values().tolist()
            [1.0, 2.0]
        """
        _array_file.save(path, self._cells, self._shape)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Reads a file that `save` wrote, and returns it as a private array.

        Args:
            path: The file to read.

        Raises:
            OSError: If the file cannot be opened.
            ValueError: If it is damaged, is not a saved array, or has a newer format.
        """
        return cls._of(*_array_file.load(path))

    def __reduce__(self) -> tuple[Any, ...]:
        if self._origin is not None:
            return self._origin.reference
        words = np.empty(self._cells.word_count, np.uint64)
        self._cells.get_words(0, words)
        return _unpickle, (type(self), self._shape, self.scheme, words)

    @classmethod
    def _of_words(
        cls, shape: tuple[int, ...], scheme: StateTable, words: NDArray[np.uint64]
    ) -> Self:
        """Unpickles a private array. Released pickles name this method."""
        made = cls(shape, scheme)
        if words.shape != (made._cells.word_count,):
            raise ValueError(f"{words.size} words cannot hold an array of shape {shape}")
        # These words come from a pickle, so they cannot be trusted. Copying them as if they were
        # shared clamps each state to the top.
        words = np.ascontiguousarray(words, np.uint64)
        outside = Cells(made.scheme, made._cells.count, words.ctypes.data, words, shared=True)
        return cls._of(outside.copy(), made.shape)


def _unpickle(cls: type[CounterArray], *state: Any) -> CounterArray:
    """A plain function, because cloudpickle would copy a class method's code into the pickle."""
    return cls._of_words(*state)
