"""`Histogram`. What it does once for each value is in native/python."""

import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn, Self, SupportsFloat

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import address_of, ffi, lib, own, status_text
from .._base.errors import PoolError
from .._schemes import Exact, PerCPU, Scheme, checked_scheme
from . import decorating, histogram_reading  # noqa: F401 (native/python uses them)
from .buckets import Buckets, buckets_of, parameters_of

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

__all__ = ["Histogram", "buckets_of", "checked_histogram_scheme", "parameters_of"]

_EXACT = Exact()
_MOST_VALUES = 1 << 36  # a broadcast can be of any size, and its scan could not be interrupted


class _Private(NamedTuple):
    """Owns a histogram that is in no pool."""

    scheme: Scheme
    memory: object

    def reference_to(self, address: int) -> NoReturn:
        raise TypeError(
            "a histogram that is not in a pool cannot be pickled or copied, because the copy's "
            "counts would be lost: share one from a Pool, or send the reading from read()"
        )


def checked_histogram_scheme(scheme: Scheme) -> Scheme:
    if checked_scheme(scheme) != _EXACT and not isinstance(scheme, PerCPU):
        raise ValueError(f"{status_text(lib.SC_BAD_HISTOGRAM_SCHEME)}, got {scheme!r}")
    return scheme


@_fast.adopt_hot_method
class Histogram(_fast.HistogramBase):
    """Counts values in buckets, for their quantiles.

    `buckets` is a rising sequence of inclusive upper bounds, to which infinity is added, or an
    `Exponential`, which is the default. `scheme` is `Exact()`, the default, or `PerCPU()`.
    """

    __slots__ = ("__weakref__",)

    def __init__(self, buckets: Buckets | None = None, scheme: Scheme | None = None) -> None:
        if not issubclass(type(self), Histogram):  # its memory would be taken for another kind's
            raise type_error("the histogram", "a Histogram", self)
        self._make_private(parameters_of(buckets), _EXACT if scheme is None else scheme)

    def _make_private(self, parameters: bytes, scheme: Scheme = _EXACT) -> None:
        core, made = checked_histogram_scheme(scheme)._core, ffi.new("sc_histogram **")
        status = lib.sc_impl_histogram_new(parameters, len(parameters), core, made)
        if status not in (lib.SC_OK, lib.SC_SYSTEM_ERROR):
            raise ValueError(status_text(status))
        self._bind(address_of(made[0]), _Private(scheme, own(made[0], "sc_histogram_free")), True)

    @classmethod
    def _in_pool(cls, address: int, owner: object, writable: bool) -> Self:
        self = cls.__new__(cls)
        self._bind(address, owner, writable)
        return self

    def observe_many(self, values: "ArrayLike | Iterable[SupportsFloat]") -> None:
        """Observes an array of any shape, or a sequence. One NaN, and nothing is counted."""
        numbers: Any = values
        if hasattr(numbers, "__array__"):
            numbers = _flat_array(numbers)
        if isinstance(numbers, str | bytes | bytearray | dict) or not (
            hasattr(numbers, "__iter__") or hasattr(numbers, "__getitem__")
        ):
            raise type_error("values", "an array or a sequence of real numbers", values)
        if not self._observe_buffer(numbers):
            self._observe_iterable(numbers)

    @property
    def scheme(self) -> Scheme:
        scheme: Scheme = self._owner.scheme
        return scheme

    @property
    def address(self) -> int:
        """The `sc_histogram *` for native code, which must not outlive this object."""
        return self._writable_address

    def _refuse_write(self) -> NoReturn:
        raise PoolError("this histogram's pool is open read-only")

    def __reduce__(self) -> tuple[Any, ...]:
        reference: tuple[Any, ...] = self._owner.reference_to(self._address)
        return reference

    def __repr__(self) -> str:
        try:
            reading = self.read()
        except TypeError:
            return f"<{type(self).__name__}, not initialised>"
        return f"<{type(self).__name__}: {reading.count} in {len(reading.bounds)} buckets>"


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
    if array.size > _MOST_VALUES:
        raise ValueError(f"values must be at most 2**36 at a time, got {array.size}")
    if array.ndim > 1:
        array = array.ravel("K")
    if not array.dtype.isnative or (kind == "f" and array.itemsize not in (4, 8)):
        return array.astype(float)
    return array
