"""`Gauge`. Its hot methods are in native/python."""

from typing import Any, Literal, NamedTuple, NoReturn, Self, TypeAlias

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import address_of, ffi, lib, own
from .._base.errors import PoolError
from .._fast import GaugeReading

__all__ = ["Combine", "Gauge", "GaugeReading", "combine_of", "parameters_of"]

Combine: TypeAlias = Literal["sum", "min", "max", "latest", "each"]

_NUMBERS: dict[Combine | None, int] = {
    None: lib.SC_COMBINE_NONE,
    "sum": lib.SC_COMBINE_SUM,
    "min": lib.SC_COMBINE_MIN,
    "max": lib.SC_COMBINE_MAX,
    "latest": lib.SC_COMBINE_LATEST,
    "each": lib.SC_COMBINE_EACH,
}
_COMBINES = {number: combine for combine, number in _NUMBERS.items()}


def parameters_of(combine: Combine | None, keep_dead: bool, *, vanishes: bool = False) -> bytes:
    """An sc_gauge_parameters. With `vanishes`, snapshots leave out a sum that has no shares."""
    if combine is not None and not isinstance(combine, str):
        raise type_error("combine", "a string or None", combine)
    if combine not in _NUMBERS:
        raise ValueError(
            f"combine must be one of {', '.join(map(repr, _NUMBERS))}, got {combine!r:.80}"
        )
    if keep_dead not in (True, False):
        raise type_error("keep_dead", "True or False", keep_dead)
    if keep_dead and combine is None:
        raise ValueError("keep_dead needs a combine: without one, a gauge has no shares to keep")
    return bytes([_NUMBERS[combine], bool(keep_dead), vanishes and combine == "sum", 0])


def combine_of(parameters: bytes) -> tuple[Combine | None, bool]:
    """`combine` and `keep_dead`."""
    return (_COMBINES[parameters[0]], bool(parameters[1])) if parameters else (None, False)


class _Private(NamedTuple):
    """Owns a gauge that is in no pool. In a pool, its `Entry` plays this part."""

    memory: object

    def reference_to(self, address: int) -> NoReturn:
        raise TypeError(
            "a gauge that is not in a pool cannot be pickled or copied, because the copy's "
            "changes would be lost: share one from a Pool, or send its value"
        )


@_fast.adopt_hot_method
class Gauge(_fast.GaugeBase):
    """A real number that goes up and down. `Pool.gauge` gives one that processes share."""

    __slots__ = ("__weakref__",)

    def __init__(self) -> None:
        if not issubclass(type(self), Gauge):  # another kind of handle would misuse the memory
            raise type_error("the gauge", "a Gauge", self)
        pointer = lib.sc_gauge_new()
        self._bind(address_of(pointer), _Private(own(pointer, "sc_gauge_free")), True)

    @classmethod
    def _in_pool(cls, address: int, entry: object, writable: bool) -> Self:
        self = cls.__new__(cls)
        self._bind(address, entry, writable)
        return self

    @property
    def address(self) -> int:
        """The `sc_gauge *` for native code, which must not outlive this object."""
        return self._writable_address

    def _refuse(self, status: int, errno: int) -> None:
        ffi.errno = errno
        self._owner.mapping.check(status)

    def _refuse_write(self) -> NoReturn:
        raise PoolError("this gauge's pool is open read-only")

    def __reduce__(self) -> tuple[Any, ...]:
        reference: tuple[Any, ...] = self._owner.reference_to(self._address)
        return reference

    def __repr__(self) -> str:
        try:
            return f"<{type(self).__name__}: {self.value!r}>"
        except TypeError:
            return f"<{type(self).__name__}, not initialised>"
