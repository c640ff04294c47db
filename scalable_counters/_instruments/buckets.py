"""A histogram's buckets, and the bytes that the core and a pool know them by."""

import itertools
from collections.abc import Iterable, Mapping, Set
from typing import Any, Self, SupportsFloat

from .. import _fast
from .._base.arguments import real, type_error
from .._base.binding import ffi, lib, status_text
from .._base.values import Value


class Exponential(Value):
    """Buckets that keep every quantile from `low` to `high` within a relative `error`.

    The bounds are the powers of `2 ** (2 ** -scale)`, at the coarsest scale that does so. Values
    outside the range, zero and negatives among them, land in a first or a last bucket.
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
    made, size = ffi.new("void **"), ffi.new("size_t *")
    status = maker(*arguments, made, size)
    if status == lib.SC_SYSTEM_ERROR:
        raise MemoryError
    if status:
        raise ValueError(f"{status_text(status)}, got {_fault_in(asked, status)}")
    try:
        return bytes(ffi.buffer(made[0], size[0]))
    finally:
        lib.sc_impl_buckets_free(made[0])


def _fault_in(asked: object, status: int) -> str:
    if not isinstance(asked, list):
        return repr(asked)
    if status == lib.SC_TOO_MANY_BUCKETS:
        return "more bounds than that"
    pairs = (f"{a} and then {b}" for a, b in itertools.pairwise(asked) if not a < b)
    return next(pairs, "nan")


def listed_bounds(name: str, bounds: Any) -> list[float]:
    """As floats. Of too many, which may never end, just enough to be refused."""
    if isinstance(bounds, str | bytes | bytearray | Mapping | Set) or not hasattr(
        type(bounds), "__iter__"
    ):
        raise type_error(name, "a sequence of upper bounds", bounds)
    each = f"each of {name}"
    return [_fast.real_of(each, b) for b in itertools.islice(bounds, lib.SC_MAX_BUCKETS + 1)]


def parameters_of(buckets: Buckets | None, *, repeats: bool = False) -> bytes:
    """Equal bounds give equal bytes. With `repeats`, the first of equal bounds gets the counts."""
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
    """Buckets that give these parameters. Listed ones lack the infinite bound."""
    if parameters == _DEFAULT._parameters:
        return _DEFAULT
    if not lib.sc_impl_buckets_are_valid(parameters, len(parameters)):
        raise ValueError("these are not a histogram's parameters")
    core = lib.sc_impl_buckets_of(parameters)
    if core.exponential:
        return Exponential(core.error, core.low, core.high)
    return tuple(ffi.unpack(core.bounds, core.bound_count))


_DEFAULT = Exponential()
