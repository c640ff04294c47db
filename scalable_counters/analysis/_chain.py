"""Computes the distribution of a counter's state after any number of events.

The state is a Markov chain, but taking one step for each event would be far too slow. So this uses
uniformization. Let `rate` be the probability of advancing from the lowest state that the counter
may be in; no higher state advances more readily. An event can then be treated as two draws. It is a
candidate with probability `rate`, and a candidate advances state `x` with probability `Q(x) /
rate`.

The number of candidates is binomial, and only candidates need a step. So the work grows with the
number of advances, and not with the number of events. Every term is positive, so no precision is
lost as `q` nears 1, as it would be in the closed form.

A state's probability is called its mass here.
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
_COST_OF_A_STATE = 200  # the cost of finding a state's Q, in updates of one mass
_UPDATES_PER_STAGE = 1 << 27  # keeps a stage short, since Ctrl-C is seen only between them


def binomial_reach(trials: int, chance: float) -> int:
    """Returns the distance from the mean beyond which a binomial's probability is negligible."""
    return int(_SPREADS * math.sqrt(trials * chance * (1 - chance))) + 64


def binomial(trials: int, chance: float) -> tuple[int, Floats]:
    """Returns a binomial distribution as its first significant count and the masses from there."""
    if chance >= 1:
        return trials, np.ones(1)
    mode = int((trials + 1) * Fraction(chance))
    reach, odds, misses = binomial_reach(trials, chance), chance / (1 - chance), trials - mode
    up, down = np.arange(float(min(reach, misses))), np.arange(float(min(reach, mode)))
    # Multiply the ratios of neighbouring masses, outwards from the mode. Factorials of such large
    # numbers would lose all precision.
    above = np.cumprod((float(misses) - up) * odds / (float(mode) + up + 1))
    below = np.cumprod((float(mode) - down) / ((float(misses) + down + 1) * odds))
    weights = np.concatenate([below[::-1], [1.0], above])
    weights /= weights.sum()
    kept = significant(weights, NEGLIGIBLE)
    return mode - below.size + kept.start, weights[kept]


def significant(masses: Floats, least: float) -> slice:
    """Returns the slice from the first to the last mass that is at least `least`."""
    found = np.flatnonzero(masses >= least)
    return slice(int(found[0]), int(found[-1]) + 1)


def work(scheme: Scheme, events: int) -> float:
    """Returns roughly how many updates of one mass a chain needs to reach `events`."""
    advances, count = uncertain_advances(scheme, events), min(events, scheme.max_count)
    spread = min(scheme.stddev(count) / gap_near(scheme, count), math.sqrt(advances))
    return advances * (2 * _SPREADS * spread + _COST_OF_A_STATE)


class Chain:
    """The probabilities, `masses`, of the consecutive `states` after `events` events."""

    def __init__(self, scheme: Scheme, state: int, events: int) -> None:
        self.scheme = scheme
        self.states = np.array([state], np.uint64)
        self.masses: Floats = np.ones(1)
        self.events = events

    def advance_towards(self, events: int) -> None:
        """Takes the chain one stage towards `events`; callers repeat it until it is there.

        Stages are short so that `rate` is chosen afresh as the lowest states empty. A rate far
        above the other states' probabilities would waste steps.
        """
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
        advance[-1] = 0  # the last state is the top, or is too far to leave in this stage
        masses, spare, mixed = np.zeros((3, states.size))
        masses[:occupied] = self.masses
        lib.sc_impl_chain_mix(
            *(doubles(advance), doubles(masses), doubles(spare), states.size, occupied),
            *(skipped, doubles(weights), weights.size, NEGLIGIBLE, doubles(mixed)),
        )
        kept = significant(mixed, NEGLIGIBLE)
        self.states, self.masses = states[kept], mixed[kept] / mixed.sum()
        self.events += stage
