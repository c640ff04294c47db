"""`Counter` and `LocalCounter`. Their `inc`, `value` and `read` are in native/python."""

from typing import Any

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import ffi, lib
from .._reading import Reading
from .._schemes import Adaptive, Exact, Real, Scheme, StateTable, checked_scheme
from .instrument import Instrument, NumericInstrument, PrivateOwner, check_kind

_ADAPTIVE = Adaptive()
_EXACT = Exact()


def _pointer(counter: Any, kind: type[Instrument], *, writable: bool = False) -> Any:
    check_kind(counter, kind)
    return ffi.cast("void *", counter._writable_address if writable else counter._address)


class _CounterMixin(NumericInstrument):
    """What `Counter` and `LocalCounter` have in common."""

    __slots__ = ()
    _noun = "counter"

    @property
    def scheme(self) -> Scheme:
        """Returns the scheme that this counter counts with."""
        scheme: Scheme = self._owner.scheme
        return scheme

    def _summary(self: Any) -> str:
        return f" of {self.scheme!r}: {self.value!r}"


@_fast.adopt_methods
class Counter(_fast.CounterBase, _CounterMixin):
    """Counts events from any number of threads, without a lock.

    `Pool.counter` returns one that processes share too.

    Args:
        scheme: How to count. The default, `Adaptive()`, is exact until threads contend for the
            counter, and then samples to stay fast. `PerCPU()` is always exact, and uses more
            memory. `Real()` takes fractions.

    Raises:
        TypeError: If `scheme` is not a `Scheme`.

    Example:
        >>> import scalable_counters as sc
        >>> hits = sc.Counter()
        >>> hits.inc()
        >>> hits.inc(41)
        >>> hits.value
        42
        >>> hits.read().exact
        True
    """

    __slots__ = ("__weakref__",)

    def __init__(self, scheme: Scheme = _ADAPTIVE) -> None:
        check_kind(self, Counter)
        pointer = lib.sc_counter_new(checked_scheme(scheme)._core)
        self._bind_private(pointer, "sc_counter_free", scheme)
        self._rely_on_gil()

    @property
    def state(self) -> float:
        """Returns the stored state: a probability for `DLMProbability`, and otherwise an integer.

        Raises:
            AttributeError: If the scheme has no single state, as with `Adaptive` and `PerCPU`.
        """
        scheme = self.scheme
        if not isinstance(scheme, StateTable):
            name = type(scheme).__name__
            raise AttributeError(f"a counter of {name} has no state; use value or read()")
        return scheme._from_core(lib.sc_impl_counter_state(_pointer(self, Counter)))

    def reset(self) -> Reading:
        """Sets the count to zero, and returns the `Reading` that it had.

        An event that races with the reset is counted either before it or after it. Exporters go
        on reporting the total since the series was made.

        Raises:
            PoolError: If the counter's pool is open read-only.
        """
        return Reading._from_core(lib.sc_counter_reset(_pointer(self, Counter, writable=True)))

    def merge(self, other: "Counter | LocalCounter | Reading") -> None:
        """Adds another count to this one, along with its uncertainty.

        Args:
            other: A counter or a reading, of any scheme. It is not changed.

        Raises:
            TypeError: If `other` is not a `Counter`, a `LocalCounter` or a `Reading`.
            ValueError: If `other` is this same counter.
            PoolError: If this counter's pool is open read-only.
        """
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

    def _identity(self) -> object:
        """Returns a value that is equal for all handles on one series, through any mapping."""
        owner = self._owner
        return (
            self._address if isinstance(owner, PrivateOwner) else owner.identity_of(self._address)
        )


@_fast.adopt_methods
class LocalCounter(_fast.LocalCounterBase, _CounterMixin):
    """Counts events in a separate cell for each thread, so that threads never contend.

    Reading adds up the cells. The counts of a thread that has exited are kept. It cannot be put in
    a pool.

    Args:
        scheme: How each cell counts. The default is `Exact()`.

    Raises:
        TypeError: If `scheme` is not a `Scheme`.
        ValueError: If `scheme` is `Adaptive`, `PerCPU` or `Real`.

    Example:
        >>> import scalable_counters as sc
        >>> from concurrent.futures import ThreadPoolExecutor
        >>> rows = sc.LocalCounter()
        >>> with ThreadPoolExecutor(4) as threads:
        ...     _ = list(threads.map(rows.inc, [10] * 100))
        >>> rows.value
        1000
    """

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
        """Sets the count to zero, and returns the `Reading` that it had.

        An event that races with the reset is counted either before it or after it.
        """
        return Reading._from_core(lib.sc_local_counter_reset(_pointer(self, LocalCounter)))

    def merged(self, scheme: Scheme | None = None) -> Counter:
        """Returns a new `Counter` that holds the total of all the cells.

        Args:
            scheme: The new counter's scheme. The default is this counter's.
        """
        counter = Counter(self.scheme if scheme is None else scheme)
        counter.merge(self)
        return counter
