"""The analysis package's calls to the core. States here are the integers that the core stores."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.arguments import integer, non_negative
from .._base.binding import ffi, lib
from .._schemes import Csuros, Scheme

Floats = NDArray[np.float64]
States = NDArray[np.uint64]
Progress = Callable[[float], object]
"""A callback that is given the fraction of the work that is done."""


def whole_number(name: str, value: Any) -> int:
    """Checks a non-negative whole number, which may be written as a float such as `1e9`."""
    number = non_negative(name, value)
    if hasattr(value, "__index__"):
        return integer(name, value)
    if not number.is_integer():
        raise ValueError(f"{name} must be a whole number, got {number}")
    return int(number)


def doubles(array: Floats) -> Any:
    return ffi.from_buffer("double[]", array)


def words(array: States) -> Any:
    return ffi.from_buffer("uint64_t[]", array)


def _apply(rule: Any, scheme: Scheme, states: States) -> Floats:
    results = np.empty(states.size)
    rule(scheme._core, words(states), states.size, doubles(results))
    return results


def estimates_of(scheme: Scheme, states: States) -> Floats:
    return _apply(lib.sc_impl_state_estimates, scheme, states)


def probabilities_of(scheme: Scheme, states: States) -> Floats:
    return _apply(lib.sc_impl_state_probabilities, scheme, states)


def states_from(scheme: Scheme, first: int, most: int) -> States:
    """Returns up to `most` states in the order that events pass through them, from `first` on."""
    states = np.empty(most, np.uint64)
    return states[: lib.sc_impl_chain_states(scheme._core, first, words(states), most)]


def state_below(scheme: Scheme, count: float) -> int:
    """Returns the last state whose estimate is at most `count`."""
    return int(lib.sc_impl_chain_state_below(scheme._core, float(count)))


def gap_near(scheme: Scheme, count: float) -> float:
    return float(lib.sc_impl_state_gap(scheme._core, state_below(scheme, count)))


def exact_up_to(scheme: Scheme) -> int:
    # The core's answer is a double, which may have been rounded up.
    most = scheme.m if isinstance(scheme, Csuros) else 1 << 64
    return min(int(lib.sc_impl_scheme_exact_up_to(scheme._core)), most, int(scheme._core.top))


def uncertain_advances(scheme: Scheme, events: int) -> float:
    """Returns roughly how often a counter advances beyond its exact range, by integrating 1/gap."""
    first, last = max(exact_up_to(scheme), 1), min(events, int(scheme.max_count))
    if last <= first:
        return 0.0
    span = np.log1p((last - first) / first)
    counts = np.exp(np.log(float(first)) + span * (np.arange(64) + 0.5) / 64)
    return float(span * np.mean([count / gap_near(scheme, count) for count in counts]))
