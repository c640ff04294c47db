"""Schemes: the rules by which a count is stored in a few bits.

These classes check their parameters and wrap an `sc_scheme`. The rules themselves are in the core,
in native/src/schemes.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, overload

from ._base.arguments import integer, non_negative, real, type_error
from ._base.binding import ffi, lib, status_text
from ._base.values import Value

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

# For each integer parameter, the first value that its C type cannot hold.
_INTEGER_LIMITS = {
    "bits": 1 << 8,
    "mantissa_bits": 1 << 8,
    "m": 1 << 64,
    "max_step": 1 << 64,
    "threshold": 1 << 64,
}


class Scheme(Value):
    """A scheme is the rule by which a counter stores its count.

    This is the base class of all schemes, for annotations and `isinstance`. It cannot be called.
    Schemes are immutable, and can be compared, hashed and pickled. Each parameter is an attribute.

    Example:
        >>> import scalable_counters as sc
        >>> scheme = sc.Morris(1.08)
        >>> isinstance(scheme, sc.Scheme), scheme.q, scheme.bits
        (True, 1.08, 8)
    """

    __slots__ = ("_core", "bits")

    bits: int
    """The width of a state."""
    _core: Any

    def __new__(cls) -> Self:
        raise TypeError("Scheme is a base class; choose one such as Adaptive() or Morris(1.08)")

    @classmethod
    def _make(cls, maker: Any, **parameters: float) -> Self:
        """Builds a scheme by calling `maker`, one of the core's `sc_scheme_*` constructors."""
        core = ffi.new("sc_scheme *")
        # A value that does not fit its C type is passed as 0. The core refuses 0 for every integer
        # parameter, so the error still gives the parameter's true range.
        arguments = [
            0 if name in _INTEGER_LIMITS and not 0 <= value < _INTEGER_LIMITS[name] else value
            for name, value in parameters.items()
        ]
        if status := maker(core, *arguments):
            raise _out_of_range(status, parameters)
        self = object.__new__(cls)
        self._set(**{**parameters, "bits": core.bits, "_core": core})
        return self

    @property
    def max_count(self) -> float:
        """The largest count that the scheme can hold. A counter that reaches it is saturated."""
        if isinstance(self, Exact | Adaptive | PerCPU):
            return int(self._core.top)
        return float(lib.sc_scheme_max_count(self._core))

    def stddev(self, n: float) -> float:
        """Returns an upper bound on the estimate's standard deviation after `n` events.

        The bound holds however the events were split among counters of this scheme and then merged.
        It takes no account of saturation.

        Args:
            n: The true number of events.

        Raises:
            ValueError: If `n` is negative or not finite.

        Example:
            >>> import scalable_counters as sc
            >>> round(sc.Morris(1.08).stddev(1_000_000))
            200000
        """
        return float(lib.sc_scheme_stddev(self._core, non_negative("n", n)))


def _whole(name: str, value: object) -> Any:
    """Checks an integer parameter. NaN and infinity pass, so that their error gives the range."""
    return value if isinstance(value, float) and not math.isfinite(value) else integer(name, value)


def _out_of_range(status: int, parameters: dict[str, float]) -> ValueError:
    """Returns the error for a status of the core, whose text starts with the parameter's name."""
    rule = status_text(status)
    if status == lib.SC_BAD_THRESHOLD:
        rule = rule.replace("2**mantissa_bits", str(2 ** parameters["mantissa_bits"]))
    value = parameters[rule.split()[0]]
    shown = real("", value) if abs(value) > 1e40 else value
    return ValueError(f"{rule}, got {shown}")


class StateTable(Scheme):
    """The base class of the schemes that store a count as a single state.

    That is every scheme but `Adaptive`, `Real` and `PerCPU`.
    """

    __slots__ = ()

    @overload
    def estimate(self, state: float) -> float: ...
    @overload
    def estimate(self, state: ArrayLike) -> NDArray[np.float64]: ...
    def estimate(self, state: Any) -> Any:
        """Returns the count that a state stands for.

        Args:
            state: One state, or an array of them, which gives an array of the same shape.

        Raises:
            TypeError: If `state` is not of the type that this scheme's states have.
            ValueError: If `state` is outside the scheme's range of states.

        Example:
            >>> import scalable_counters as sc
            >>> sc.Morris(2).estimate([0, 1, 2, 3]).tolist()
            [0.0, 1.0, 3.0, 7.0]
        """
        return self._apply(lib.sc_impl_state_estimates, state)

    @overload
    def probability(self, state: float) -> float: ...
    @overload
    def probability(self, state: ArrayLike) -> NDArray[np.float64]: ...
    def probability(self, state: Any) -> Any:
        """Returns the probability that one event advances a counter from a state to the next.

        Args:
            state: One state, or an array of them, which gives an array of the same shape.

        Raises:
            TypeError: If `state` is not of the type that this scheme's states have.
            ValueError: If `state` is outside the scheme's range of states.

        Example:
            >>> import scalable_counters as sc
            >>> sc.Morris(2).probability(3)
            0.125
        """
        return self._apply(lib.sc_impl_state_probabilities, state)

    def _apply(self, rule: Any, state: Any) -> Any:
        if isinstance(state, int | float):
            result = ffi.new("double *")
            rule(self._core, [self._to_core(state)], 1, result)
            return result[0]

        import numpy as np

        states = np.asarray(state)
        if states.size:
            if states.dtype.kind not in "iuf":
                raise TypeError(f"states must be numbers, got an array of {states.dtype}")
            self._to_core(states.min().item())
            self._to_core(states.max().item())
        raw = np.ascontiguousarray(self._array_to_core(states))
        results = np.empty(states.shape)
        rule(
            self._core,
            ffi.from_buffer("uint64_t[]", raw),
            raw.size,
            ffi.from_buffer("double[]", results),
        )
        return results if results.ndim else float(results)

    def _to_core(self, state: float) -> int:
        """Checks a state as users see it, and returns the integer that the core stores for it."""
        number = integer("state", state)
        if not 0 <= number <= self._core.top:
            raise ValueError(f"state must be between 0 and {self._core.top}, got {number}")
        return number

    def _array_to_core(self, states: NDArray[Any]) -> NDArray[np.uint64]:
        return states.astype("uint64")

    def _from_core(self, state: int) -> float:
        return state


class Exact(StateTable):
    """Counts every event in a plain integer, which saturates instead of wrapping round.

    Threads that count at once all write to one word. `PerCPU` is also exact, and avoids that
    contention.

    Args:
        bits: The width of the integer, from 1 to 64.

    Raises:
        ValueError: If `bits` is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> counter = sc.Counter(sc.Exact(bits=8))
        >>> counter.inc(1000)
        >>> counter.value, counter.read().saturated
        (255, True)
    """

    __slots__ = ()
    __match_args__ = ("bits",)

    def __new__(cls, bits: SupportsIndex = 64) -> Self:
        return cls._make(lib.sc_scheme_exact, bits=_whole("bits", bits))

    def _apply(self, rule: Any, state: Any) -> Any:
        if rule == lib.sc_impl_state_estimates and isinstance(state, int):
            return self._to_core(state)  # a double would round it
        return super()._apply(rule, state)


class Adaptive(Scheme):
    """Counts exactly until writers contend, and then samples events to stay fast.

    This is the default scheme of a `Counter`. Under contention an event adds a step `s` with
    probability `1 / s`, so the count stays right on average while writes become `s` times rarer. A
    reading says whether that has happened, and gives the uncertainty.

    Args:
        error: The bound on the relative standard deviation, above 0 and below 1. It is one standard
            deviation, so a single count can be further off.
        max_step: The largest step, at least 1. With 1, the counter never samples.

    Raises:
        ValueError: If a parameter is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> counter = sc.Counter(sc.Adaptive(error=0.001))
        >>> counter.inc(5)
        >>> counter.value, counter.read().exact
        (5, True)
    """

    __slots__ = __match_args__ = ("error", "max_step")

    error: float
    max_step: int

    def __new__(cls, error: float = 0.01, max_step: SupportsIndex = 1024) -> Self:
        return cls._make(
            lib.sc_scheme_adaptive,
            error=real("error", error),
            max_step=_whole("max_step", max_step),
        )


class Real(Scheme):
    """Sums finite, non-negative amounts, including fractions, and never samples.

    Example:
        >>> import scalable_counters as sc
        >>> seconds = sc.Counter(sc.Real())
        >>> seconds.inc(0.25)
        >>> seconds.inc(2)
        >>> seconds.value
        2.25
    """

    __slots__ = ()

    def __new__(cls) -> Self:
        return cls._make(lib.sc_scheme_real)


class PerCPU(Scheme):
    """Counts exactly in a cell for each processor, so that writers do not contend.

    A counter takes 64 bytes for each processor, and a histogram 16 bytes for each processor and
    bucket. That is every processor of the host, even in a container that may use only a few. A
    read adds up all the cells.

    Example:
        >>> import scalable_counters as sc
        >>> counter = sc.Counter(sc.PerCPU())
        >>> counter.inc(3)
        >>> counter.value
        3
    """

    __slots__ = ()

    def __new__(cls) -> Self:
        return cls._make(lib.sc_scheme_per_cpu)


class Morris(StateTable):
    """Counts in a few bits by Morris's rule: state `x` advances with probability `q**-x`.

    The relative standard deviation is about `sqrt((q - 1) / 2)` at every count. `plan` chooses `q`
    for a given range.

    Args:
        q: The base, above 1 and at most 2. A smaller one gives less error and less range.
        bits: The width of a state, from 1 to 64.

    Raises:
        ValueError: If a parameter is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> scheme = sc.Morris(1.08, bits=8)
        >>> f"{scheme.max_count:.2g}"
        '4.2e+09'
    """

    __slots__ = ("q",)
    __match_args__ = ("q", "bits")

    q: float

    def __new__(cls, q: float = 2.0, bits: SupportsIndex = 8) -> Self:
        return cls._make(lib.sc_scheme_morris, q=real("q", q), bits=_whole("bits", bits))

    @classmethod
    def from_a(cls, a: float, bits: SupportsIndex = 8) -> Self:
        """Returns the scheme with `q = 1 + 1/a`, where `a` is the parameter of Morris's paper.

        Args:
            a: From 1 to 1e15. The relative standard deviation is about `sqrt(1 / (2 * a))`.
            bits: The width of a state, from 1 to 64.

        Raises:
            ValueError: If a parameter is out of range.

        Example:
            >>> import scalable_counters as sc
            >>> sc.Morris.from_a(32)
            Morris(q=1.03125, bits=8)
        """
        # DLMProbability has a parameter `a` with the same range, so it does the checking.
        return cls(1 + 1 / DLMProbability(a).a, bits)


class Csuros(StateTable):
    """Counts in a few bits by Csűrös's floating-point rule, which keeps small counts exact.

    The first `m` events are all counted. After every `m` states, the probability of advancing is
    divided by `q`. The relative standard deviation is at most about `sqrt((q - 1) / (2 * m))`.

    Args:
        m: The count up to which the scheme is exact, at least 1.
        q: The base, above 1 and at most 2.
        bits: The width of a state, from 1 to 64.

    Raises:
        ValueError: If a parameter is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> sc.Csuros(4).estimate([3, 4, 5, 8, 9]).tolist()
        [3.0, 4.0, 6.0, 12.0, 16.0]
    """

    __slots__ = ("m", "q")
    __match_args__ = ("m", "q", "bits")

    m: int
    q: float

    def __new__(cls, m: SupportsIndex, q: float = 2.0, bits: SupportsIndex = 8) -> Self:
        return cls._make(
            lib.sc_scheme_csuros, m=_whole("m", m), q=real("q", q), bits=_whole("bits", bits)
        )


class DLMProbability(StateTable):
    """Counts by Dice, Lev and Moir's rule whose state is the probability of the next write.

    The state is a 64-bit float. It starts at 1, and each write divides it by `1 + 1/a`.

    Args:
        a: From 1 to 1e15. The relative standard deviation is about `sqrt(1 / (2 * a))`.

    Raises:
        ValueError: If `a` is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> sc.DLMProbability(a=5000).estimate(0.5)
        5000.0
    """

    __slots__ = __match_args__ = ("a",)

    a: float

    def __new__(cls, a: float = 5000.0) -> Self:
        return cls._make(lib.sc_scheme_dlm_probability, a=real("a", a))

    def _to_core(self, state: float) -> int:
        probability, smallest = real("state", state), self._from_core(self._core.top)
        if not smallest <= probability <= 1:
            raise ValueError(f"state must be between {smallest} and 1, got {probability}")
        return int(lib.sc_impl_state_of_probability(probability))

    def _array_to_core(self, states: NDArray[Any]) -> NDArray[np.uint64]:
        import numpy as np

        # The core's state is the number of doubles by which the probability lies below 1.
        at_zero = np.uint64(lib.sc_impl_state_of_probability(0.0))
        return at_zero - states.astype(np.float64).view(np.uint64)

    def _from_core(self, state: int) -> float:
        return float(lib.sc_impl_probability_of_state(state))


class DLMFloat(StateTable):
    """Counts by Dice, Lev and Moir's rule whose estimate is `mantissa * 2**exponent`.

    An event adds 1 to the mantissa with probability `2**-exponent`. When the mantissa reaches
    `threshold`, it is halved and the exponent rises by one. So the count is exact up to
    `threshold`, and then has a relative standard deviation of at most about `sqrt(1 / threshold)`.

    Args:
        mantissa_bits: The width of the mantissa, from 1 to 52 and less than `bits`.
        threshold: An even number from 2 to `2**mantissa_bits`, which is the default.
        bits: The width of the whole state, at most 64.
        on_contention: If true, a mantissa past the threshold is halved only when a compare-and-swap
            fails or the mantissa is full.

    Raises:
        ValueError: If a parameter is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> scheme = sc.DLMFloat(mantissa_bits=14)
        >>> scheme.stddev(16_384), round(scheme.stddev(1_000_000))
        (0.0, 7812)
    """

    __slots__ = ("mantissa_bits", "on_contention", "threshold")
    __match_args__ = ("mantissa_bits", "threshold", "bits", "on_contention")

    mantissa_bits: int
    threshold: int
    on_contention: bool

    def __new__(
        cls,
        mantissa_bits: SupportsIndex = 14,
        threshold: SupportsIndex | None = None,
        bits: SupportsIndex = 32,
        on_contention: bool = False,
    ) -> Self:
        width = _whole("mantissa_bits", mantissa_bits)
        full = 1 << width if 0 <= width < 64 else 0
        if on_contention not in (True, False):
            raise type_error("on_contention", "True or False", on_contention)
        return cls._make(
            lib.sc_scheme_dlm_float,
            mantissa_bits=width,
            threshold=full if threshold is None else _whole("threshold", threshold),
            bits=_whole("bits", bits),
            on_contention=bool(on_contention),
        )


class Sampled(StateTable):
    """Counts each event with the fixed probability `p`, and divides the result by `p`.

    The relative error falls as the count grows, so this suits only counts far above `1 / p`.

    Args:
        p: The probability, from 1e-18 to 1.
        bits: The width of a state, from 1 to 64.

    Raises:
        ValueError: If a parameter is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> sc.Sampled(0.01).estimate(7)
        700.0
    """

    __slots__ = ("p",)
    __match_args__ = ("p", "bits")

    p: float

    def __new__(cls, p: float, bits: SupportsIndex = 32) -> Self:
        return cls._make(lib.sc_scheme_sampled, p=real("p", p), bits=_whole("bits", bits))


def checked_scheme(scheme: object) -> Scheme:
    """Returns `scheme`, or raises `TypeError` if it is not a scheme."""
    if not isinstance(scheme, Scheme):
        hint = f"; call it, as in {scheme.__name__}(...)" if isinstance(scheme, type) else ""
        raise TypeError(f"scheme must be one such as Morris(1.08), got {scheme!r:.80}{hint}")
    if not hasattr(scheme, "_core"):
        raise TypeError("scheme must be made by calling its class; __new__ alone is not enough")
    return scheme


def scheme_from_core(core: Any) -> Scheme:
    """Returns the Python scheme with the parameters of an `sc_scheme`."""
    match core.kind:
        case lib.SC_EXACT:
            return Exact(core.bits)
        case lib.SC_ADAPTIVE:
            return Adaptive(core.real, core.whole)
        case lib.SC_MORRIS:
            return Morris(core.real, core.bits)
        case lib.SC_CSUROS:
            return Csuros(core.whole, core.real, core.bits)
        case lib.SC_DLM_PROBABILITY:
            return DLMProbability(core.real)
        case lib.SC_DLM_FLOAT:
            return DLMFloat(core.mantissa_bits, core.whole, core.bits, bool(core.on_contention))
        case lib.SC_SAMPLED:
            return Sampled(core.real, core.bits)
        case lib.SC_REAL:
            return Real()
        case lib.SC_PER_CPU:
            return PerCPU()
    raise ValueError(f"no scheme has the number {core.kind}")
