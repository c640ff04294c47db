"""`Counter` and `LocalCounter`. Their `inc`, `value` and `read` are in native/python."""

from typing import Any

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import ffi, lib
from .._reading import Reading
from .._schemes import Adaptive, Exact, Real, Scheme, StateTable, checked_scheme
from .instrument import Instrument, Private, check_kind

_ADAPTIVE = Adaptive()
_EXACT = Exact()


def _pointer(counter: Any, kind: type[Instrument], *, writable: bool = False) -> Any:
    check_kind(counter, kind)
    return ffi.cast("void *", counter._writable_address if writable else counter._address)


class _Common(Instrument):
    __slots__ = ()
    _noun = "counter"

    @property
    def scheme(self) -> Scheme:
        scheme: Scheme = self._owner.scheme
        return scheme

    def _summary(self: Any) -> str:
        return f" of {self.scheme!r}: {self.value!r}"


@_fast.adopt_hot_method
class Counter(_fast.CounterBase, _Common):
    """One shared count, updated by atomic instructions."""

    __slots__ = ("__weakref__",)

    def __init__(self, scheme: Scheme = _ADAPTIVE) -> None:
        check_kind(self, Counter)
        pointer = lib.sc_counter_new(checked_scheme(scheme)._core)
        self._bind_private(pointer, "sc_counter_free", scheme)

    @property
    def state(self) -> float:
        """The raw state: a probability for `DLMProbability`, otherwise an integer."""
        scheme = self.scheme
        if not isinstance(scheme, StateTable):
            name = type(scheme).__name__
            raise AttributeError(f"a counter of {name} has no state; use value or read()")
        return scheme._from_core(lib.sc_impl_counter_state(_pointer(self, Counter)))

    def reset(self) -> Reading:
        """Starts again from zero, and returns the reading that it replaced."""
        return Reading._from_core(lib.sc_counter_reset(_pointer(self, Counter, writable=True)))

    def merge(self, other: "Counter | LocalCounter | Reading") -> None:
        """Adds a counter or reading of any scheme, along with its uncertainty."""
        target = _pointer(self, Counter, writable=True)
        if isinstance(other, Reading):
            lib.sc_counter_merge(target, other._to_core(), ffi.NULL)
        elif isinstance(other, LocalCounter):
            lib.sc_local_counter_merge_into(_pointer(other, LocalCounter), target)
        elif not issubclass(type(other), Counter):
            raise type_error("other", "a Counter, LocalCounter or Reading", other)
        elif self._identity() == other._identity():
            raise ValueError("a counter cannot be merged into itself")
        else:
            lib.sc_counter_merge(target, other.read()._to_core(), other.scheme._core)

    def _add_unchecked(self, amount: float) -> None:
        """Lets a `Real` become infinite or NaN, for a library that allows that."""
        if amount < 0 or not isinstance(self.scheme, Real):
            raise ValueError("only Real takes such an amount, and only one that is not negative")
        lib.sc_impl_fractions_add(_pointer(self, Counter, writable=True), amount)

    def _identity(self) -> object:
        """The same for two handles on one series, even through two mappings of its pool."""
        owner = self._owner
        return self._address if isinstance(owner, Private) else owner.identity_of(self._address)


@_fast.adopt_hot_method
class LocalCounter(_fast.LocalCounterBase, _Common):
    """A cell for each thread, so that events write no shared cache line."""

    __slots__ = ("__weakref__",)

    def __init__(self, scheme: Scheme = _EXACT) -> None:
        check_kind(self, LocalCounter)
        if isinstance(checked_scheme(scheme), Real):
            raise ValueError("scheme cannot be Real, as cells hold no fractions; use a Counter")
        if not isinstance(scheme, StateTable):
            name = type(scheme).__name__
            raise ValueError(f"scheme cannot be {name}, as cells never contend; use Exact()")
        pointer = lib.sc_local_counter_new(scheme._core)
        self._bind_private(pointer, "sc_local_counter_free", scheme)

    def reset(self) -> Reading:
        """Starts again from zero, and returns the reading that it replaced."""
        return Reading._from_core(lib.sc_local_counter_reset(_pointer(self, LocalCounter)))

    def merged(self, scheme: Scheme | None = None) -> Counter:
        """A new `Counter`, of this scheme unless told otherwise, with all cells merged into it."""
        counter = Counter(self.scheme if scheme is None else scheme)
        counter.merge(self)
        return counter
