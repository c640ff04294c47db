"""The distribution of a counter's state, carried forward through any number of events.

No state that holds any mass advances more readily than the lowest, whose chance is `rate`. So an
event can be taken as two draws: it is a candidate with probability `rate`, and a candidate advances
from `x` with probability `Q(x) / rate`. The number of candidates is binomial, and only they need
a step each, so the work follows the states climbed and not the events. Every term is positive:
unlike the closed form, nothing cancels as `q` nears 1.
"""

import math
from fractions import Fraction

import numpy as np

from .._base.binding import lib
from .._schemes import Scheme
from ._state_table import (
    Floats,
    doubles,
    gap_near,
    probabilities_of,
    states_from,
    uncertain_advances,
)

NEGLIGIBLE = 1e-40
_SPREADS = 14  # a normal density is negligible this many standard deviations out
_COST_OF_A_STATE = 200  # finding its Q, in updates of one mass
_UPDATES_PER_STAGE = 1 << 27  # Ctrl-C is seen between stages


def binomial_reach(trials: int, chance: float) -> int:
    """How far from its mean a binomial count can lie, to within the negligible."""
    return int(_SPREADS * math.sqrt(trials * chance * (1 - chance))) + 64


def binomial(trials: int, chance: float) -> tuple[int, Floats]:
    """The least count that is not negligible, and the probabilities from there on."""
    if chance >= 1:
        return trials, np.ones(1)
    mode = int((trials + 1) * Fraction(chance))
    reach, odds, misses = binomial_reach(trials, chance), chance / (1 - chance), trials - mode
    up, down = np.arange(float(min(reach, misses))), np.arange(float(min(reach, mode)))
    # Ratios of neighbours, outwards from the mode: factorials of such sizes would lose all digits.
    above = np.cumprod((float(misses) - up) * odds / (float(mode) + up + 1))
    below = np.cumprod((float(mode) - down) / ((float(misses) + down + 1) * odds))
    weights = np.concatenate([below[::-1], [1.0], above])
    weights /= weights.sum()
    kept = significant(weights, NEGLIGIBLE)
    return mode - below.size + kept.start, weights[kept]


def significant(masses: Floats, least: float) -> slice:
    found = np.flatnonzero(masses >= least)
    return slice(int(found[0]), int(found[-1]) + 1)


def work(scheme: Scheme, events: int) -> float:
    """Roughly how many updates of one mass a chain takes to reach `events`."""
    advances, count = uncertain_advances(scheme, events), min(events, scheme.max_count)
    spread = min(scheme.stddev(count) / gap_near(scheme, count), math.sqrt(advances))
    return advances * (2 * _SPREADS * spread + _COST_OF_A_STATE)


class Chain:
    """The probability `masses` of consecutive states, `states`, after `events` events."""

    def __init__(self, scheme: Scheme, state: int, events: int) -> None:
        self.scheme = scheme
        self.states = np.array([state], np.uint64)
        self.masses: Floats = np.ones(1)
        self.events = events

    def advance_towards(self, events: int) -> None:
        """Takes one stage, short enough that `rate` stays near the chances that matter."""
        scheme, lowest, occupied = self.scheme, int(self.states[0]), self.states.size
        if lowest == scheme._core.top:
            self.events = events
            return
        rate = float(probabilities_of(scheme, self.states[:1])[0])
        candidates = min(
            max(self.events * rate / 2, 256),
            _UPDATES_PER_STAGE / (occupied + 10 * _COST_OF_A_STATE),
        )
        stage = min(events - self.events, math.ceil(Fraction(candidates) / Fraction(rate)))
        skipped, weights = binomial(stage, rate)

        states = states_from(scheme, lowest, occupied + skipped + weights.size)
        advance = probabilities_of(scheme, states) / rate
        advance[-1] = 0  # the top, or a rung that these steps cannot leave
        masses, spare, mixed = np.zeros((3, states.size))
        masses[:occupied] = self.masses
        lib.sc_impl_chain_mix(
            *(doubles(advance), doubles(masses), doubles(spare), states.size, occupied),
            *(skipped, doubles(weights), weights.size, NEGLIGIBLE, doubles(mixed)),
        )
        kept = significant(mixed, NEGLIGIBLE)
        self.states, self.masses = states[kept], mixed[kept] / mixed.sum()
        self.events += stage
