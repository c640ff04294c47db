"""Checking shapes, indices and amounts, and feeding them to the core without whole copies."""

import math
from collections.abc import Iterable, Iterator, Sequence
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


def checked_counts(name: str, counts: Any) -> NDArray[Any]:
    array = np.asarray(counts)
    if array.dtype == object and all(isinstance(each, int | float) for each in array.flat):
        try:
            array = array.astype(np.float64)  # integers too large for NumPy's own
        except OverflowError:
            raise ValueError(f"{name} must fit a float") from None
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must be numbers, got {array.dtype}")
    if array.size and array.dtype.kind in "if":
        for extreme in (array.min(), array.max()):
            if not 0 <= extreme < math.inf:
                raise ValueError(f"{name} must be finite and at least 0, got {extreme}")
    return array


def chunks(
    arrays: Sequence[NDArray[Any]], dtypes: Sequence[type]
) -> Iterator[tuple[NDArray[Any], ...]]:
    """The arrays, broadcast together, in C order, as contiguous pieces of these types."""
    each: Any = ["readonly", "aligned", "contig"]  # NumPy's stubs misspell the last
    with np.nditer(
        list(arrays),
        flags=["external_loop", "buffered", "grow_inner", "zerosize_ok"],
        op_flags=[each] * len(arrays),
        op_dtypes=list(dtypes),
        order="C",
        casting="unsafe",
        buffersize=CHUNK,
    ) as pieces:
        for piece in pieces:
            yield piece if isinstance(piece, tuple) else (piece,)


def _out_of_range(index: object, axis: int, size: int) -> IndexError:
    return IndexError(f"index {index} is out of range for axis {axis}, of size {size}")


def _checked_along(axis: int, size: int, indices: Any) -> NDArray[Any]:
    array = np.asarray(indices)
    if array.size == 0:
        return array.astype(np.int64)  # an empty list comes as floats
    if array.dtype == object and all(isinstance(each, int) for each in array.flat):
        extremes = [array.min(), array.max()]
    elif array.dtype.kind not in "iu":
        given = type(indices).__name__ if array.dtype == object else array.dtype
        raise TypeError(f"indices must be integers, got {given}")
    elif array.dtype == np.int64 and array.flags.c_contiguous and array.flags.aligned:
        # One pass over memory, where min and max would be two.
        bad = lib.sc_impl_first_bad_index(pointer_to(array, "int64_t"), array.size, size)
        extremes = [array.flat[bad]] if bad < array.size else []
    else:
        extremes = [array.min(), array.max()]
    for extreme in extremes:
        if not -size <= int(extreme) < size:
            raise _out_of_range(extreme, axis, size)
    return array.astype(np.int64) if array.dtype == object else array


def checked_indices(indices: Any, shape: tuple[int, ...]) -> list[NDArray[Any]]:
    """An array for each axis, all in range. As in NumPy, axes left out are taken whole."""
    given = indices if isinstance(indices, tuple) else (indices,)
    if len(given) > len(shape):
        raise IndexError(
            f"{len(given)} indices are too many for shape {shape}; a tuple holds one for each "
            "axis, and a list holds many for one axis"
        )
    if not given:
        return [np.empty(0, np.int64)] * len(shape)
    arrays = [_checked_along(axis, shape[axis], each) for axis, each in enumerate(given)]
    if len(arrays) > 1:
        try:
            np.broadcast_shapes(*(array.shape for array in arrays))
        except ValueError:
            shapes = [array.shape for array in arrays]
            raise IndexError(f"indices of shapes {shapes} cannot be broadcast together") from None
    whole = shape[len(given) :]
    if not whole:
        return arrays
    leading = [array.reshape(array.shape + (1,) * len(whole)) for array in arrays]
    return [*leading, *np.indices(whole, sparse=True)]


def flat_places(key: Any, shape: tuple[int, ...]) -> NDArray[np.int64]:
    """`np.arange(size).reshape(shape)[key]`, without making the range."""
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

    # Shrink each axis to the offsets that the key takes from it, with all index arrays folded
    # into the first one's axis. NumPy then arranges the result as it would have.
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
    return np.asarray(np.asarray(sum(np.ix_(*offsets)), np.int64)[tuple(parts)])
