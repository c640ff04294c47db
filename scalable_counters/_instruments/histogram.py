"""`Histogram`. What it does once for each value is in native/python."""

import operator
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, SupportsFloat

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import ffi, lib, status_text
from .._schemes import Exact, PerCPU, Scheme, checked_scheme
from . import decorating, histogram_reading  # noqa: F401 (native/python uses them)
from .buckets import Buckets, buckets_of, parameters_of
from .instrument import Instrument, check_kind

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["Histogram", "buckets_of", "checked_histogram_scheme", "parameters_of"]

_EXACT = Exact()
_MOST_VALUES = 1 << 36  # a broadcast or a range has any size, and no scan can be interrupted


def checked_histogram_scheme(scheme: Scheme) -> Scheme:
    if checked_scheme(scheme) != _EXACT and not isinstance(scheme, PerCPU):
        raise ValueError(f"{status_text(lib.SC_BAD_HISTOGRAM_SCHEME)}, got {scheme!r}")
    return scheme


@_fast.adopt_hot_method
class Histogram(_fast.HistogramBase, Instrument):
    """Counts values in buckets, for their quantiles.

    `buckets` is a rising sequence of inclusive upper bounds, to which infinity is added, or an
    `Exponential`, which is the default. `scheme` is `Exact()`, the default, or `PerCPU()`.
    """

    __slots__ = ("__weakref__",)
    _noun = "histogram"

    def __init__(self, buckets: Buckets | None = None, scheme: Scheme | None = None) -> None:
        check_kind(self, Histogram)
        self._make_private(parameters_of(buckets), _EXACT if scheme is None else scheme)

    def _make_private(self, parameters: bytes, scheme: Scheme = _EXACT) -> None:
        core, made = checked_histogram_scheme(scheme)._core, ffi.new("sc_histogram **")
        status = lib.sc_impl_histogram_new(parameters, len(parameters), core, made)
        if status not in (lib.SC_OK, lib.SC_SYSTEM_ERROR):
            raise ValueError(status_text(status))
        self._bind_private(made[0], "sc_histogram_free", scheme)

    def observe_many(self, values: "ArrayLike | Iterable[SupportsFloat]") -> None:
        """Observes an array of any shape, or a sequence. One NaN, and nothing is counted."""
        numbers: Any = values
        if hasattr(numbers, "__array__"):
            numbers = _flat_array(numbers)
        if not _holds_values(numbers):
            raise type_error("values", "an array or a sequence of real numbers", values)
        if not self._observe_buffer(numbers):
            _check_size(operator.length_hint(numbers))
            self._observe_iterable(numbers)

    @property
    def scheme(self) -> Scheme:
        scheme: Scheme = self._owner.scheme
        return scheme

    def _summary(self) -> str:
        reading = self.read()
        return f": {reading.count} in {len(reading.bounds)} buckets"


def _holds_values(values: object) -> bool:
    """Text and mappings can be iterated too, but not for values to observe."""
    if hasattr(values, "keys") and isinstance(values, Mapping):  # the second test is the slower
        return False
    return not isinstance(values, (str, bytes, bytearray)) and (
        hasattr(values, "__iter__") or hasattr(values, "__getitem__")
    )


def _check_size(size: int) -> None:
    if size > _MOST_VALUES:
        raise ValueError(f"values must be at most 2**36 at a time, got {size}")


def _flat_array(values: Any) -> Any:
    """An array with one axis, of a type that C has or of objects; None for a lone number."""
    import numpy as np

    if "numpy.ma" in sys.modules and np.ma.isMaskedArray(values):
        values = values.compressed()
    array = np.asarray(values)
    kind = array.dtype.kind
    if kind not in "biufO":
        raise TypeError(f"values must be real numbers, got an array of {array.dtype}")
    if array.ndim == 0:
        return None
    _check_size(array.size)
    if array.ndim > 1:
        array = array.ravel("K")
    if not array.dtype.isnative or (kind == "f" and array.itemsize not in (4, 8)):
        return array.astype(float)
    return array
