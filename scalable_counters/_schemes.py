"""Schemes: how a count is stored in a few bits. The rules themselves are the core's."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, overload

from ._base.arguments import integer, non_negative, real, type_error
from ._base.binding import ffi, lib, status_text
from ._base.values import Value

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import ArrayLike, NDArray

# The first value that the core's type for each integer parameter cannot hold.
_INTEGER_LIMITS = {
    "bits": 1 << 8,
    "mantissa_bits": 1 << 8,
    "m": 1 << 64,
    "max_step": 1 << 64,
    "threshold": 1 << 64,
}


class Scheme(Value):
    """The base of all schemes, for annotations and `isinstance`."""

    __slots__ = ("_core", "bits")

    bits: int
    """The width of a state."""
    _core: Any

    def __new__(cls) -> Self:
        raise TypeError("Scheme is a base class; choose one such as Adaptive() or Morris(1.08)")

    @classmethod
    def _make(cls, maker: Any, **parameters: float) -> Self:
        core = ffi.new("sc_scheme *")
        # Every integer parameter refuses 0, which stands in for those that C cannot hold.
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
        """The estimate of the top state, where a counter saturates."""
        if isinstance(self, Exact | Adaptive | PerCPU):
            return int(self._core.top)
        return float(lib.sc_scheme_max_count(self._core))

    def stddev(self, n: float) -> float:
        """A bound on the estimate's standard deviation after `n` events, merges included."""
        return float(lib.sc_scheme_stddev(self._core, non_negative("n", n)))


def _whole(name: str, value: object) -> Any:
    """An integer parameter. NaN and infinity pass, to be refused with the parameter's range."""
    return value if isinstance(value, float) and not math.isfinite(value) else integer(name, value)


def _out_of_range(status: int, parameters: dict[str, float]) -> ValueError:
    rule = status_text(status)
    if status == lib.SC_BAD_THRESHOLD:
        rule = rule.replace("2**mantissa_bits", str(2 ** parameters["mantissa_bits"]))
    value = parameters[rule.split()[0]]
    shown = real("", value) if abs(value) > 1e40 else value
    return ValueError(f"{rule}, got {shown}")


class StateTable(Scheme):
    """A scheme whose counters have states: any but `Adaptive`, `Real` and `PerCPU`."""

    __slots__ = ()

    @overload
    def estimate(self, state: float) -> float: ...
    @overload
    def estimate(self, state: ArrayLike) -> NDArray[np.float64]: ...
    def estimate(self, state: Any) -> Any:
        """`f`: the count that a state stands for, or an array of them."""
        return self._apply(lib.sc_impl_state_estimates, state)

    @overload
    def probability(self, state: float) -> float: ...
    @overload
    def probability(self, state: ArrayLike) -> NDArray[np.float64]: ...
    def probability(self, state: Any) -> Any:
        """`Q`: the chance that an event climbs from a state, or an array of them."""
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
        number = integer("state", state)
        if not 0 <= number <= self._core.top:
            raise ValueError(f"state must be between 0 and {self._core.top}, got {number}")
        return number

    def _array_to_core(self, states: NDArray[Any]) -> NDArray[np.uint64]:
        return states.astype("uint64")

    def _from_core(self, state: int) -> float:
        return state


class Exact(StateTable):
    """A plain integer."""

    __slots__ = ()
    __match_args__ = ("bits",)

    def __new__(cls, bits: SupportsIndex = 64) -> Self:
        return cls._make(lib.sc_scheme_exact, bits=_whole("bits", bits))

    def _apply(self, rule: Any, state: Any) -> Any:
        if rule == lib.sc_impl_state_estimates and isinstance(state, int):
            return self._to_core(state)  # a double would round it
        return super()._apply(rule, state)


class Adaptive(Scheme):
    """Exact until writers contend, then within a relative standard deviation of `error`."""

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
    """A sum of any finite amounts from 0 up, fractions included."""

    __slots__ = ()

    def __new__(cls) -> Self:
        return cls._make(lib.sc_scheme_real)


class PerCPU(Scheme):
    """An exact count in a cell for each processor, so that writers share no cache line."""

    __slots__ = ()

    def __new__(cls) -> Self:
        return cls._make(lib.sc_scheme_per_cpu)


class Morris(StateTable):
    """Morris's counter: state `x` climbs with probability `q**-x`."""

    __slots__ = ("q",)
    __match_args__ = ("q", "bits")

    q: float

    def __new__(cls, q: float = 2.0, bits: SupportsIndex = 8) -> Self:
        return cls._make(lib.sc_scheme_morris, q=real("q", q), bits=_whole("bits", bits))

    @classmethod
    def from_a(cls, a: float, bits: SupportsIndex = 8) -> Self:
        """The scheme with Morris's own parameter: `q = 1 + 1/a`."""
        return cls(1 + 1 / DLMProbability(a).a, bits)  # the two have one range for `a`


class Csuros(StateTable):
    """Csűrös's floating-point counter: exact up to `m`, and each `m` states `q` times coarser."""

    __slots__ = ("m", "q")
    __match_args__ = ("m", "q", "bits")

    m: int
    q: float

    def __new__(cls, m: SupportsIndex, q: float = 2.0, bits: SupportsIndex = 8) -> Self:
        return cls._make(
            lib.sc_scheme_csuros, m=_whole("m", m), q=real("q", q), bits=_whole("bits", bits)
        )


class DLMProbability(StateTable):
    """Dice, Lev and Moir's counter whose state is the next write's probability, a float."""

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

        # The core's states fall by one for each double that the probability rises from 0.
        at_zero = np.uint64(lib.sc_impl_state_of_probability(0.0))
        return at_zero - states.astype(np.float64).view(np.uint64)

    def _from_core(self, state: int) -> float:
        return float(lib.sc_impl_probability_of_state(state))


class DLMFloat(StateTable):
    """Dice, Lev and Moir's counter with a mantissa and an exponent.

    The mantissa is halved when it reaches `threshold`. With `on_contention`, one past the
    threshold is halved only when a compare-and-swap fails or the mantissa is full.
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
    """Counts each event with the fixed probability `p`."""

    __slots__ = ("p",)
    __match_args__ = ("p", "bits")

    p: float

    def __new__(cls, p: float, bits: SupportsIndex = 32) -> Self:
        return cls._make(lib.sc_scheme_sampled, p=real("p", p), bits=_whole("bits", bits))


def checked_scheme(scheme: object) -> Scheme:
    if not isinstance(scheme, Scheme):
        hint = f"; call it, as in {scheme.__name__}(...)" if isinstance(scheme, type) else ""
        raise TypeError(f"scheme must be one such as Morris(1.08), got {scheme!r:.80}{hint}")
    if not hasattr(scheme, "_core"):
        raise TypeError("scheme must be made by calling its class; __new__ alone is not enough")
    return scheme


def scheme_from_core(core: Any) -> Scheme:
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
