"""Arrays in pools. No other file knows of both, and only this one of a pool's loads NumPy."""

import math
from typing import Any

from .._array.array import CounterArray, PoolOrigin
from .._array.cells import Cells, checked_array_scheme, words_for
from .._array.indexing import checked_shape
from .._base.binding import address_of, ffi, lib
from .._base.errors import PoolFormatError
from .._schemes import Scheme


def layout_of(shape: Any, scheme: Scheme) -> tuple[tuple[int, ...], Scheme, int]:
    """The shape and the scheme, checked, and the bytes of their cells."""
    sizes, state_table = checked_shape(shape), checked_array_scheme(scheme)
    return sizes, state_table, 8 * words_for(state_table, math.prod(sizes))


def array_of(entry: Any) -> CounterArray:
    """For `Entry.array`."""
    mapping, scheme = entry.mapping, checked_array_scheme(entry.scheme)
    count = math.prod(entry.shape)
    if entry.cell_bytes != 8 * words_for(scheme, count):
        raise PoolFormatError(f"{mapping.location}: {entry.name!r} has the wrong size")
    found = ffi.new("void **")
    mapping.check(lib.sc_impl_entry_cells(entry.pointer, found))
    cells = Cells(scheme, count, address_of(found[0]), entry, shared=True)
    refusal = f"{mapping.location} is open read-only" if mapping.readonly else None
    origin = PoolOrigin(entry.name, (array_of, (entry,)), refusal)
    return CounterArray._of(cells, entry.shape, origin)
