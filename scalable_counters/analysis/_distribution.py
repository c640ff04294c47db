"""The exact distribution of a counter's state."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._schemes import DLMProbability, PerCPU, Real, Sampled, Scheme, StateTable, checked_scheme
from ._chain import Chain, binomial, binomial_reach, significant, work
from ._state_table import (
    Floats,
    Progress,
    States,
    estimates_of,
    exact_up_to,
    probabilities_of,
    state_below,
    states_from,
    uncertain_advances,
    whole_number,
)

LEAST_PROBABILITY = 1e-30
_MOST_UPDATES = 1e10
_MOST_STATES = 10_000_000
# A sum of geometric waits passes 100 times its mean with probability below 1e-40.
_SURELY_SATURATED = 100


@dataclass(frozen=True, eq=False, repr=False)
class Distribution:
    """Holds the exact distribution of a counter's state after some number of increments.

    `distribution` returns one. Its three arrays are read-only, have the same length, and are in
    order of rising estimate. They leave out states that are less likely than 1e-30.

    Attributes:
        scheme: The counter's scheme.
        events: The number of increments.
        states: The states that the counter may be in.
        estimates: The count that each of those states stands for.
        probabilities: The probability of each of those states.
        saturation: The probability that the counter has reached its top state.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> exact = analysis.distribution(sc.Morris(2), 3)
        >>> exact.estimates.tolist(), exact.probabilities.round(3).tolist()
        ([1.0, 3.0, 7.0], [0.25, 0.625, 0.125])
    """

    __module__ = "scalable_counters.analysis"

    scheme: Scheme
    events: int
    states: NDArray[Any]
    estimates: Floats
    probabilities: Floats
    saturation: float

    @property
    def mean(self) -> float:
        """The mean of the estimate, which is `events` unless saturation loses some."""
        return float(self.probabilities @ self.estimates)

    @property
    def stddev(self) -> float:
        """The standard deviation of the estimate."""
        scale = max(self.estimates[-1], 1)  # squares of the largest estimates would overflow
        deviations = (self.estimates - self.mean) / scale
        return float(scale * np.sqrt(self.probabilities @ deviations**2))

    @overload
    def quantile(self, share: float) -> float: ...
    @overload
    def quantile(self, share: ArrayLike) -> Floats: ...
    def quantile(self, share: Any) -> Any:
        """Returns the smallest estimate that at least `share` of all counters do not exceed.

        Args:
            share: A fraction from 0 to 1, or an array of them, which gives an array. With 0.5, the
                result is the median.

        Raises:
            TypeError: If `share` is not a number or an array of numbers.
            ValueError: If `share` is not between 0 and 1.
        """
        shares = np.asarray(share)
        if shares.dtype.kind not in "iuf":
            raise TypeError(f"share must be a number or an array of them, got {share!r:.40}")
        if not np.all((shares >= 0) & (shares <= 1)):
            raise ValueError(f"share must be between 0 and 1, got {share!r:.40}")
        # Sum each tail from its own end, so that its tiny probabilities are not rounded away. The
        # slack stops rounding errors from deciding an exact tie.
        slack = 1e-12
        from_below = np.searchsorted(np.cumsum(self.probabilities), shares * (1 - slack))
        beyond = np.cumsum(self.probabilities[::-1])
        from_above = np.searchsorted(beyond, (1 - shares) * (1 + slack), side="right")
        found = self.estimates[np.where(shares <= 0.5, from_below, beyond.size - 1 - from_above)]
        return found if found.ndim else float(found)

    def __repr__(self) -> str:
        return (
            f"<Distribution of {self.scheme!r} after {self.events:.12g} events: "
            f"mean {self.mean:.6g}, stddev {self.stddev:.6g}>"
        )


def distribution(scheme: Scheme, events: float) -> Distribution:
    """Returns the exact distribution of a counter's state after `events` single increments.

    Args:
        scheme: Any scheme but `Adaptive`, `Real` and `PerCPU`.
        events: A whole number, which may be written as a float such as `1e9`.

    Raises:
        ValueError: If the scheme has no states, if `events` is negative or not whole, or if the
            work would take more than some seconds. That is known before the work starts, and never
            happens for a scheme of up to 16 bits.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> exact = analysis.distribution(sc.Morris(1.08), 1_000_000)
        >>> round(exact.mean), round(exact.stddev)
        (1000000, 200000)
    """
    return next(distributions(scheme, [whole_number("events", events)]))


def distributions(
    scheme: Scheme, counts: Sequence[int], progress: Progress | None = None
) -> Iterator[Distribution]:
    """Yields the distribution at each of the rising `counts`, for about the work of the last."""
    if isinstance(checked_scheme(scheme), Real | PerCPU):
        raise ValueError(f"{scheme!r} has no states, and no error: its estimate is the true count")
    if not isinstance(scheme, StateTable):
        raise ValueError(
            f"{scheme!r} has no states, and its error depends on contention: "
            "scheme.stddev(n) bounds it, and simulate() runs one writer"
        )
    certain, top = exact_up_to(scheme), scheme._core.top
    doubtful = [count for count in counts if not _is_surely_saturated(scheme, count)]
    last = max(doubtful, default=0)
    if not can_be_worked_out(scheme, last):
        raise ValueError(
            f"the exact distribution of {scheme!r} after {last:.4g} events is too much work: "
            "sample it with analysis.simulate(), or take the bound scheme.stddev(n)"
        )

    advances = max(uncertain_advances(scheme, last), 1)
    chain = Chain(scheme, _exact_state(scheme, certain), certain)
    for count in counts:
        if count > last:
            states, masses = np.array([top], np.uint64), np.ones(1)
        elif count <= certain:
            states, masses = np.array([_exact_state(scheme, count)], np.uint64), np.ones(1)
        elif isinstance(scheme, Sampled):
            states, masses = _sampled(scheme, count)
        else:
            while chain.events < count:
                chain.advance_towards(count)
                if progress is not None:
                    progress(uncertain_advances(scheme, chain.events) / advances)
            states, masses = chain.states, chain.masses
        yield _assemble(scheme, count, states, masses)


def _exact_state(scheme: Scheme, count: int) -> int:
    """Returns the state after `count` events, for a count within the scheme's exact range."""
    if isinstance(scheme, DLMProbability):
        return int(states_from(scheme, 0, count + 1)[-1])
    # An exact count above 2**53 equals its state, and must not be rounded to a double.
    return state_below(scheme, count) if count <= 1 << 53 else count


def _is_surely_saturated(scheme: Scheme, events: int) -> bool:
    if isinstance(scheme, Sampled):
        return bool(events * scheme.p - 2 * binomial_reach(events, scheme.p) > scheme._core.top)
    return events > _SURELY_SATURATED * scheme.max_count


def can_be_worked_out(scheme: Scheme, events: int) -> bool:
    if not isinstance(scheme, StateTable):
        return False
    if _is_surely_saturated(scheme, events):
        return True
    if isinstance(scheme, Sampled):
        return 2 * binomial_reach(events, scheme.p) <= _MOST_STATES
    return work(scheme, events) <= _MOST_UPDATES


def _sampled(scheme: Sampled, events: int) -> tuple[States, Floats]:
    first, masses = binomial(events, scheme.p)
    top = scheme._core.top
    if first + masses.size > top:
        first = min(first, top)
        masses = np.append(masses[: top - first], masses[top - first :].sum())
    return np.uint64(first) + np.arange(masses.size, dtype=np.uint64), masses


def _assemble(scheme: Scheme, events: int, states: States, masses: Floats) -> Distribution:
    kept = significant(masses, LEAST_PROBABILITY)
    states, masses = states[kept], masses[kept].copy()
    shown: NDArray[Any]
    if isinstance(scheme, DLMProbability):
        shown = probabilities_of(scheme, states)
    else:
        # Arithmetic on unsigned integers surprises users, so use them only where int64 is too
        # small.
        shown = states.astype(np.int64 if int(states[-1]) < 1 << 63 else np.uint64)
    estimates = estimates_of(scheme, states)
    for array in shown, estimates, masses:
        array.flags.writeable = False
    saturation = float(masses[-1]) if int(states[-1]) == scheme._core.top else 0.0
    return Distribution(scheme, events, shown, estimates, masses, saturation)
