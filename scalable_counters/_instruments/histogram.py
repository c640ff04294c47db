"""`Histogram`. Its per-event methods are in native/python/histogram."""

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
# A broadcast array or a range can have any size, and Ctrl-C cannot interrupt the scan of one.
_MAX_VALUES = 1 << 36


def checked_histogram_scheme(scheme: Scheme) -> Scheme:
    if checked_scheme(scheme) != _EXACT and not isinstance(scheme, PerCPU):
        raise ValueError(f"{status_text(lib.SC_BAD_HISTOGRAM_SCHEME)}, got {scheme!r}")
    return scheme


@_fast.adopt_methods
class Histogram(_fast.HistogramBase, Instrument):
    """Counts values in buckets, so that their quantiles can be estimated.

    Any number of threads may observe at once. `Pool.histogram` returns one that processes share.

    Args:
        buckets: An `Exponential`, or a rising sequence of inclusive upper bounds, to which
            infinity is added. The default is `Exponential()`.
        scheme: `Exact()`, the default, or `PerCPU()`. That is faster under contention, but keeps
            two copies of the buckets for each processor of the host, even in a container that may
            use only a few. With 192 processors, the default buckets take about 1 MB.

    Raises:
        TypeError: If `buckets` or `scheme` is of another type.
        ValueError: If the bounds do not rise or are too many, or `scheme` is another scheme.

    Example:
        >>> import scalable_counters as sc
        >>> sizes = sc.Histogram([10, 100])
        >>> for size in (3, 7, 50, 400):
        ...     sizes.observe(size)
        >>> sizes.read().counts
        (2, 1, 1)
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
        """Observes each of many values, much faster than a loop of `observe` does.

        After an error, none of the values has been counted.

        Args:
            values: A NumPy array of any shape, or any iterable of real numbers.

        Raises:
            TypeError: If a value is not a real number.
            ValueError: If a value is NaN, or there are more than 2**36 values.
            PoolError: If the histogram's pool is open read-only.
        """
        numbers: Any = values
        if hasattr(numbers, "__array__"):
            numbers = _flat_array(numbers)
        if not _holds_values(numbers):
            raise type_error("values", "an array or a sequence of real numbers", values)
        if self._observe_buffer(numbers):
            return
        if isinstance(numbers, memoryview):  # It cannot iterate over most formats. NumPy can.
            self.observe_many(_flat_array(numbers))
        else:
            _check_size(operator.length_hint(numbers))
            self._observe_iterable(numbers)

    @property
    def scheme(self) -> Scheme:
        """Returns the scheme that the buckets count with: `Exact()` or `PerCPU()`."""
        scheme: Scheme = self._owner.scheme
        return scheme

    def _summary(self) -> str:
        reading = self.read()
        return f": {reading.count} in {len(reading.bounds)} buckets"


def _holds_values(values: object) -> bool:
    """Returns whether this is a collection of values. Strings and mappings do not count."""
    if hasattr(values, "keys") and isinstance(values, Mapping):  # isinstance alone is slow
        return False
    return not isinstance(values, (str, bytes, bytearray)) and (
        hasattr(values, "__iter__") or hasattr(values, "__getitem__")
    )


def _check_size(size: int) -> None:
    if size > _MAX_VALUES:
        raise ValueError(f"values must be at most 2**36 at a time, got {size}")


def _flat_array(values: Any) -> Any:
    """Returns a 1-D array of a native C type or of objects, or None for a scalar."""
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
