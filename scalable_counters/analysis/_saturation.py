"""Fast upper bounds on the probability that a Morris or Csűrös counter reaches its top state."""

import math

from .._base.binding import lib
from .._schemes import Csuros, Morris
from ._chain import Chain
from ._distribution import LEAST_PROBABILITY
from ._state_table import state_below

_WIDEST_EXACT = 12
_HEAD_START = 10_000_000


def saturation_bound(scheme: Morris | Csuros, events: int) -> float:
    """Returns Chernoff's bound on the probability of saturating within `events` events.

    It uses the negative binomial with the same mean and variance as the wait for the top state.
    docs/accuracy.md derives it, under "The chance of saturation".
    """
    core, mean = scheme._core, scheme.max_count
    if events < core.top:
        return 0.0
    # The mean of the gaps below the top, each weighted by its own width.
    last_gap = lib.sc_impl_state_gap(core, core.top)
    whole_levels = scheme.estimate(core.top - core.top % core.whole) / mean
    gap = whole_levels * (last_gap + 1) / (scheme.q + 1) + (1 - whole_levels) * last_gap
    if mean <= events or gap <= 1:
        return 1.0
    margin, successes = (mean - events) / events, mean / gap
    shortfall = min(margin / (gap - 1), math.nextafter(1, 0))
    exponent = successes * math.log1p(margin) + max(events - successes, 0) * math.log1p(-shortfall)
    return math.exp(-max(exponent, 0))


def saturation_risk(scheme: Morris | Csuros, events: int) -> float:
    """Returns that probability from the exact distribution up to 12 bits, or else its bound."""
    bound = saturation_bound(scheme, events)
    if scheme.bits > _WIDEST_EXACT:
        return bound
    # Start the counter a ten-millionth of the way up. That can only raise the risk, and it skips
    # the many stages that the lowest states would take.
    chain = Chain(scheme, state_below(scheme, events // _HEAD_START), 0)
    while chain.events < events:
        chain.advance_towards(events)
    on_top = chain.masses[-1] if int(chain.states[-1]) == scheme._core.top else 0
    return min(bound, float(on_top) * (1 + 1e-9) + LEAST_PROBABILITY)
