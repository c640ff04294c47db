"""A histogram's buckets, and their encoding as the `parameters` bytes of a definition."""

import itertools
from collections.abc import Iterable, Mapping, Set
from typing import Any, Self, SupportsFloat

from .. import _fast
from .._base.arguments import real, type_error
from .._base.binding import ffi, lib, status_text
from .._base.values import Value


class Exponential(Value):
    """Describes buckets that keep every quantile from `low` to `high` within a relative error.

    The bounds are the powers of `2 ** (2 ** -scale)`, at the coarsest scale that meets `error`.
    Values below the range, zero and negative ones among them, land in the first bucket. Values
    above it land in the last.

    Args:
        error: The largest relative error of a quantile, such as 0.05 for 5 %.
        low: The smallest value that must be measured that well.
        high: The largest such value.

    Raises:
        TypeError: If an argument is not a number.
        ValueError: If an argument is out of range, or the buckets would be too many.

    Example:
        >>> import scalable_counters as sc
        >>> latency = sc.Histogram(sc.Exponential(error=0.01, low=0.001, high=60))
        >>> latency.observe(0.25)
        >>> abs(latency.read().quantile(0.5) / 0.25 - 1) <= 0.01
        True
    """

    __slots__ = ("_parameters", "error", "high", "low")
    __match_args__ = ("error", "low", "high")

    error: float
    low: float
    high: float
    _parameters: bytes

    def __new__(cls, error: float = 0.05, low: float = 1e-6, high: float = 1e6) -> Self:
        self = object.__new__(cls)
        self._set(error=real("error", error), low=real("low", low), high=real("high", high))
        core = ffi.new("sc_buckets *", lib.sc_buckets_exponential(*self._fields()))
        self._set(_parameters=_parameters(self, lib.sc_impl_buckets_parameters, core))
        return self


Buckets = Exponential | Iterable[SupportsFloat]


def _parameters(asked: object, maker: Any, *arguments: object) -> bytes:
    """Calls the core's function `maker` to encode buckets. `asked` is for the error message."""
    made, size = ffi.new("void **"), ffi.new("size_t *")
    status = maker(*arguments, made, size)
    if status == lib.SC_SYSTEM_ERROR:
        raise MemoryError
    if status:
        raise ValueError(f"{status_text(status)}, got {_describe_bad_buckets(asked, status)}")
    try:
        return bytes(ffi.buffer(made[0], size[0]))
    finally:
        lib.sc_impl_buckets_free(made[0])


def _describe_bad_buckets(asked: object, status: int) -> str:
    if not isinstance(asked, list):
        return repr(asked)
    if status == lib.SC_TOO_MANY_BUCKETS:
        return "more bounds than that"
    pairs = (f"{a} and then {b}" for a, b in itertools.pairwise(asked) if not a < b)
    return next(pairs, "nan")


def listed_bounds(name: str, bounds: Any) -> list[float]:
    """Converts bounds to floats. It stops just past the limit, in case they are endless."""
    if isinstance(bounds, str | bytes | bytearray | Mapping | Set) or not hasattr(
        type(bounds), "__iter__"
    ):
        raise type_error(name, "a sequence of upper bounds", bounds)
    each = f"each of {name}"
    return [_fast.real_of(each, b) for b in itertools.islice(bounds, lib.SC_MAX_BUCKETS + 1)]


def parameters_of(buckets: Buckets | None, *, repeats: bool = False) -> bytes:
    """Encodes buckets as bytes. Equal bounds give equal bytes.

    With `repeats`, a bound may appear twice, as prometheus_client allows. The first of the equal
    buckets then gets the counts.
    """
    if buckets is None:
        return _DEFAULT._parameters
    if isinstance(buckets, Exponential):
        return buckets._parameters
    bounds = listed_bounds("buckets", buckets)
    array = ffi.new("double[]", bounds)
    if repeats:
        return _parameters(bounds, lib.sc_impl_buckets_with_repeats, array, len(bounds))
    core = ffi.new("sc_buckets *", lib.sc_buckets_listed(array, len(bounds)))
    return _parameters(bounds, lib.sc_impl_buckets_parameters, core)


def buckets_of(parameters: bytes) -> Exponential | tuple[float, ...]:
    """Decodes what `parameters_of` returns. Listed bounds come back without the infinite one."""
    if parameters == _DEFAULT._parameters:
        return _DEFAULT
    if not lib.sc_impl_buckets_are_valid(parameters, len(parameters)):
        raise ValueError("these are not a histogram's parameters")
    core = lib.sc_impl_buckets_of(parameters)
    if core.exponential:
        return Exponential(core.error, core.low, core.high)
    return tuple(ffi.unpack(core.bounds, core.bound_count))


_DEFAULT = Exponential()
