"""What counters, gauges and histograms have in common, in a pool or outside one."""

from typing import Any, ClassVar, NamedTuple, NoReturn, Self

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import address_of, own
from .._base.errors import PoolError
from .._schemes import Scheme


class PrivateOwner(NamedTuple):
    """Keeps the memory of an instrument that is in no pool. In a pool, an `Entry` does that."""

    memory: object
    scheme: Scheme | None


def check_kind(instrument: object, kind: "type[Instrument]") -> None:
    """Raises `TypeError` for a call such as `LocalCounter.reset(Counter())`, which would crash."""
    if not issubclass(type(instrument), kind):  # isinstance believes a mock's __class__
        raise type_error(f"the {kind._noun}", f"a {kind.__name__}", instrument)


class Instrument(_fast.Handle):
    """The Python half of an instrument. `_owner` is a `PrivateOwner` or an `Entry`."""

    __slots__ = ()
    _noun: ClassVar[str]
    # What an error message suggests sending in place of an instrument that cannot be pickled.
    _copyable: ClassVar[str] = "what read() returns"

    def _bind_private(self, pointer: Any, release: str, scheme: Scheme | None = None) -> None:
        self._bind(address_of(pointer), PrivateOwner(own(pointer, release), scheme), True)

    @classmethod
    def _in_pool(cls, address: int, entry: object, writable: bool) -> Self:
        self = cls.__new__(cls)
        self._bind(address, entry, writable)
        return self

    @property
    def address(self) -> int:
        """Returns the address of the instrument, to pass to C code that uses the public header.

        The address is valid only for as long as this object is kept.

        Raises:
            PoolError: If the instrument's pool is open read-only.
        """
        self._stop_relying_on_gil()
        return self._writable_address

    def _stop_relying_on_gil(self) -> None:
        """Prepares for native code to write too. Only `CounterBase` has anything to do."""

    def _refuse_write(self) -> NoReturn:
        raise PoolError(f"this {self._noun}'s pool is open read-only")

    def __reduce__(self) -> tuple[Any, ...]:
        if isinstance(self._owner, PrivateOwner):
            raise TypeError(
                f"a {self._noun} that is not in a pool cannot be pickled or copied, because the "
                f"copy's changes would be lost: share one from a Pool, or send {self._copyable}"
            )
        reference: tuple[Any, ...] = self._owner.reference_to(self._address)
        return reference

    def _summary(self) -> str:
        raise NotImplementedError

    def __repr__(self) -> str:
        try:
            return f"<{type(self).__name__}{self._summary()}>"
        except TypeError:
            return f"<{type(self).__name__}, not initialised>"


class NumericInstrument(Instrument):
    """An instrument whose `value` is one number, which `int`, `float` and `format` then use."""

    __slots__ = ()

    def __int__(self: Any) -> int:
        return int(self.value)

    def __float__(self: Any) -> float:
        return float(self.value)

    def __format__(self: Any, spec: str) -> str:
        return format(self.value, spec) if spec else str(self)
