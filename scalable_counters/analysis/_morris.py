"""Flajolet's and Rosenkrantz's results for Morris counters.

Their counter starts at 1, so their state after `n` events is ours after `n + 1`. Here `events`
always means ours.
"""

import math
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from .._base.arguments import non_negative
from .._schemes import Morris, Scheme, checked_scheme
from ._state_table import Floats, whole_number

_HIGHEST_ORDER = 100


def _morris(scheme: Scheme) -> Morris:
    if not isinstance(scheme, Morris):
        raise ValueError(f"scheme must be a Morris scheme, got {checked_scheme(scheme)!r}")
    return scheme


def bias_constant(q: float) -> float:
    """Flajolet's `K(q)`: how far the mean state lies above `log_q n` in the limit."""
    # His sum of 1/(q^i - 1) takes 40/ln q terms. Its expansion in ln q is right to 1e-11 at q = 2,
    # and better below.
    t = math.log(q)
    return math.log(t) / t + 1 / 4 + t / 144 + t**3 / 86400 + t**5 / 7620480 + t**7 / 290304000


@overload
def log2_estimate(scheme: Scheme, state: float) -> float: ...
@overload
def log2_estimate(scheme: Scheme, state: ArrayLike) -> Floats: ...
def log2_estimate(scheme: Scheme, state: Any) -> Any:
    """Flajolet's estimate of `log2 n` from a Morris state, or from an array of them.

    It is unbiased in the limit, and runs high until `n` is well above `1 / (q - 1)`.
    """
    morris = _morris(scheme)
    morris.estimate(state)  # refuses what is no state
    found = (np.asarray(state, np.float64) - bias_constant(morris.q)) * math.log2(morris.q)
    return found if found.ndim else float(found)


def log2_stddev(scheme: Scheme) -> float:
    """The standard deviation of `log2_estimate`, in the limit of many events."""
    q = _morris(scheme).q
    # What is left of Flajolet's sums once they are expanded; the rest is below 1e-11.
    return math.sqrt(1 / (2 * math.log(q)) + 1 / 24) * math.log2(q)


def binary_moment(order: int, events: float) -> int:
    """The mean of `2**(order * state)` for `Morris(2)` with no top, by Rosenkrantz's recurrence.

    Each event adds `2**order - 1` times the moment of the order below. Unrolled, that is a sum of
    `order + 1` binomial coefficients, so the result is exact and quick for any number of events.
    """
    order, count = whole_number("order", order), whole_number("events", events)
    if order > _HIGHEST_ORDER:
        raise ValueError(f"order must be between 0 and {_HIGHEST_ORDER}, got {order}")
    moment, factor = 0, 1
    for drops in range(order + 1):
        moment += factor * math.comb(count, drops)
        factor *= 2 ** (order - drops) - 1
    return moment


def binary_tail_bound(events: float, state: float) -> float:
    """Rosenkrantz's bound on the chance that `Morris(2)` is at `state` or above."""
    exponent = math.log2(binary_moment(2, events)) - 2 * non_negative("state", state)
    return math.exp2(min(exponent, 0))
