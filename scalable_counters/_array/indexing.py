"""Checking shapes, indices and amounts, and passing them to the core in chunks."""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import integer, type_error
from .._base.binding import lib
from .cells import CHUNK, pointer_to

_MAX_CELLS = 1 << 48


def checked_shape(shape: Any) -> tuple[int, ...]:
    if isinstance(shape, str | bytes) or not (
        isinstance(shape, Iterable) or hasattr(shape, "__index__")
    ):
        raise type_error("shape", "an integer or a tuple of them", shape)
    given = islice(shape, lib.SC_MAX_AXES + 1) if np.iterable(shape) else [shape]
    sizes = tuple(integer("each size in shape", size) for size in given)
    if len(sizes) > lib.SC_MAX_AXES:
        raise ValueError(f"shape must have at most {lib.SC_MAX_AXES} axes")
    if min(sizes, default=0) < 0:
        raise ValueError(f"shape must have no negative size, got {sizes}")
    if math.prod(size or 1 for size in sizes) > _MAX_CELLS:
        raise ValueError(f"shape must have at most 2**48 cells, got {sizes}")
    return sizes


def _distinct(array: NDArray[Any]) -> NDArray[Any]:
    """Returns a view without the repeats of a broadcast, which may be far too many to check."""
    if 0 not in array.strides:
        return array
    return array[tuple(slice(None if stride else 1) for stride in array.strides)]


def checked_counts(name: str, counts: Any) -> NDArray[Any]:
    """Returns `counts` as an array, having checked that all are finite and not negative."""
    array = np.asarray(counts)
    items = _distinct(array)
    if array.dtype == object and all(isinstance(each, int | float) for each in items.flat):
        try:
            items = items.astype(np.float64)  # they may be too large for NumPy's integers
        except OverflowError:
            raise ValueError(f"{name} must fit a float") from None
        array = np.broadcast_to(items, array.shape)
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be numbers, got {array.dtype}")
    if array.size and array.dtype.kind in "if":
        for extreme in (items.min(), items.max()):
            if not 0 <= extreme < math.inf:
                raise ValueError(f"{name} must be finite and at least 0, got {extreme}")
    return array


def chunks(array: NDArray[Any], dtype: type, most: int = CHUNK) -> Iterator[NDArray[Any]]:
    """Yields the array in C order, as contiguous pieces of `dtype` with at most `most` items.

    The cuts depend only on the shape, so arrays of one shape are cut alike. `numpy.nditer` is not
    used because, before NumPy 2.3, it leaves its buffer unfilled when there is a single item.
    """
    if array.size <= most:
        piece: NDArray[Any] = np.ascontiguousarray(array, dtype)
        yield piece if piece.flags.aligned else piece.copy()
    elif (rows := most * len(array) // array.size) == 0:
        for row in array:
            yield from chunks(row, dtype, most)
    else:
        for first in range(0, len(array), rows):
            yield from chunks(array[first : first + rows], dtype, most)


def _out_of_range(index: object, axis: int, size: int) -> IndexError:
    return IndexError(f"index {index} is out of range for axis {axis}, of size {size}")


def _checked_along(axis: int, size: int, array: NDArray[Any]) -> NDArray[Any]:
    if array.size == 0:
        return array.astype(np.int64)  # NumPy makes an empty list an array of floats
    items = _distinct(array)
    if array.dtype == object and all(isinstance(each, int) for each in items.flat):
        extremes = [items.min(), items.max()]
    elif array.dtype.kind not in "iu":
        given = type(items.flat[0]).__name__ if array.dtype == object else array.dtype
        raise TypeError(f"indices must be integers, got {given}")
    elif items.dtype == np.int64 and items.flags.c_contiguous and items.flags.aligned:
        # This takes one pass over memory, where min and max would take two.
        bad = lib.sc_impl_first_bad_index(pointer_to(items, "int64_t"), items.size, size)
        extremes = [items.flat[bad]] if bad < items.size else []
    else:
        extremes = [items.min(), items.max()]
    for extreme in extremes:
        if not -size <= int(extreme) < size:
            raise _out_of_range(extreme, axis, size)
    return array


def checked_indices(indices: Any, shape: tuple[int, ...]) -> list[NDArray[Any]]:
    """Returns an index array for each leading axis, all in range and broadcast to one shape.

    As in NumPy, the axes that have no index are selected whole. If those hold more than a chunk of
    cells, the first of them get index arrays too, until the rest fit in a chunk.
    """
    given = indices if isinstance(indices, tuple) else (indices,)
    if len(given) > len(shape):
        raise IndexError(
            f"{len(given)} indices are too many for shape {shape}; a tuple holds one for each "
            "axis, and a list holds many for one axis"
        )
    if not given:
        return [np.empty(0, np.int64)] * len(shape)
    arrays = [np.asarray(each) for each in given]
    shapes = [array.shape for array in arrays]
    try:
        common = np.broadcast_shapes(*shapes) if len(set(shapes)) > 1 else shapes[0]
    except ValueError:
        raise IndexError(f"indices of shapes {shapes} cannot be broadcast together") from None
    whole = shape[len(given) :]
    if math.prod(common + whole) > _MAX_CELLS:
        raise ValueError(f"one call counts at most 2**48 events, got shape {common + whole}")
    arrays = [_checked_along(axis, shape[axis], each) for axis, each in enumerate(arrays)]
    spread = next(axes for axes in range(len(whole) + 1) if math.prod(whole[axes:]) <= CHUNK)
    if spread:
        arrays = [array.reshape(array.shape + (1,) * spread) for array in arrays]
        arrays += np.indices(whole[:spread], sparse=True)
        common += whole[:spread]
    return [each if each.shape == common else np.broadcast_to(each, common) for each in arrays]


def flat_indices(key: Any, shape: tuple[int, ...]) -> NDArray[np.int64] | np.int64:
    """Returns `np.arange(size).reshape(shape)[key]`, without making an array of that size.

    Packed cells need this, because NumPy cannot index them directly.
    """
    result = np.broadcast_to(np.uint8(0), shape)[key]  # NumPy checks the key
    if result.size == 0:
        return np.zeros(result.shape, np.int64)

    parts: list[Any] = []
    for part in key if isinstance(key, tuple) else (key,):
        if part is None or part is Ellipsis or isinstance(part, slice):
            parts.append(part)
        elif (array := np.asarray(part)).dtype != bool:
            parts.append(array.astype(np.int64))
        else:
            parts.extend(array.nonzero() if array.ndim else [True])
    axes_named = sum(isinstance(part, slice | np.ndarray) for part in parts)
    if not any(part is Ellipsis for part in parts):
        parts.append(Ellipsis)

    # Build a small array in which each axis holds only the offsets that the key takes from it, with
    # all the index arrays combined on the first one's axis. Indexing that with a key of the same
    # form makes NumPy arrange the result just as it would for the full array.
    strides = (math.prod(shape[axis + 1 :]) for axis in range(len(shape)))
    axes = zip(shape, strides, strict=True)
    offsets: list[NDArray[np.int64]] = []
    folded, fold_at = np.int64(0), None
    for at, part in enumerate(parts):
        if part is Ellipsis:
            for size, stride in islice(axes, len(shape) - axes_named):
                offsets.append(np.arange(size) * stride)
        elif isinstance(part, slice):
            size, stride = next(axes)
            offsets.append(np.arange(*part.indices(size)) * stride)
            parts[at] = slice(None)
        elif isinstance(part, np.ndarray):
            size, stride = next(axes)
            folded = folded + part % size * stride
            fold_at = fold_at or (at, len(offsets))
            offsets.append(np.zeros(1, np.int64))
            parts[at] = 0
    if fold_at is not None:
        parts[fold_at[0]] = np.arange(folded.size).reshape(folded.shape)
        offsets[fold_at[1]] = folded.ravel()
    indices = np.asarray(np.asarray(sum(np.ix_(*offsets)), np.int64)[tuple(parts)])
    return indices if isinstance(result, np.ndarray) else indices[()]
