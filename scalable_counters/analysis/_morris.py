"""Flajolet's and Rosenkrantz's results for Morris counters.

Their counter starts at 1 and ours at 0, so their state after `n` events is ours after `n + 1`. In
this module, `events` is always counted our way.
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
    """Returns Flajolet's `K(q)`: how far the mean state lies above `log_q n` in the limit."""
    # Flajolet's sum of 1/(q^i - 1) needs 40/ln q terms, so this uses its expansion in ln q. That is
    # accurate to 1e-11 at q = 2, and more accurate for a smaller q.
    t = math.log(q)
    return math.log(t) / t + 1 / 4 + t / 144 + t**3 / 86400 + t**5 / 7620480 + t**7 / 290304000


@overload
def log2_estimate(scheme: Scheme, state: float) -> float: ...
@overload
def log2_estimate(scheme: Scheme, state: ArrayLike) -> Floats: ...
def log2_estimate(scheme: Scheme, state: Any) -> Any:
    """Returns Flajolet's estimate of the base-2 logarithm of the count, from a Morris state.

    It is unbiased in the limit, and too high until the count is well above `1 / (q - 1)`.

    Args:
        scheme: A `Morris` scheme.
        state: One state, or an array of them, which gives an array.

    Raises:
        ValueError: If the scheme is not `Morris`, or a state is out of its range.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> round(analysis.log2_estimate(sc.Morris(2), 10), 3)
        10.274
    """
    morris = _morris(scheme)
    morris.estimate(state)  # raises if `state` is not a state of the scheme
    found = (np.asarray(state, np.float64) - bias_constant(morris.q)) * math.log2(morris.q)
    return found if found.ndim else float(found)


def log2_stddev(scheme: Scheme) -> float:
    """Returns the standard deviation of `log2_estimate`, in the limit of many events.

    Args:
        scheme: A `Morris` scheme.

    Raises:
        ValueError: If the scheme is not `Morris`.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> round(analysis.log2_stddev(sc.Morris(2)), 3)
        0.874
    """
    q = _morris(scheme).q
    # These are the leading terms of the expansion of Flajolet's sums. The rest is below 1e-11.
    return math.sqrt(1 / (2 * math.log(q)) + 1 / 24) * math.log2(q)


def binary_moment(order: int, events: float) -> int:
    """Returns the exact mean of `2**(order * state)` for a `Morris(2)` counter with no top.

    By Rosenkrantz's recurrence, each event adds `2**order - 1` times the moment of the order below.
    That unrolls to a sum of `order + 1` binomial coefficients, so it is fast for any number of
    events.

    Args:
        order: A whole number from 0 to 100.
        events: The number of increments, a whole number.

    Raises:
        ValueError: If an argument is out of range or not whole.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> analysis.binary_moment(1, 1000)
        1001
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
    """Returns Rosenkrantz's bound on the probability that `Morris(2)` is at `state` or above.

    Args:
        events: The number of increments, a whole number.
        state: The lowest state of the tail. It need not be whole.

    Raises:
        ValueError: If an argument is negative or not finite, or `events` is not whole.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> analysis.binary_tail_bound(1000, 15) < 0.002
        True
    """
    exponent = math.log2(binary_moment(2, events)) - 2 * non_negative("state", state)
    return math.exp2(min(exponent, 0))
