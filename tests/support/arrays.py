"""What the tests of arrays share."""

import numpy as np

import scalable_counters as sc

ONE_OF_EACH_WIDTH = [sc.Morris(1.08), sc.Csuros(32, bits=10), sc.Csuros(2048, bits=16)]
EXACT_IN_EACH_WIDTH = [sc.Exact(8), sc.Exact(10), sc.Exact(16)]


def array_of(states, scheme):
    """An array with exactly these states."""
    states = np.asarray(states)
    array = sc.CounterArray(states.shape, scheme)
    array._cells.set_states(0, states.ravel())
    return array


def assert_fits(states, distribution):
    """Every state is possible, and each is as common as it should be, to five standard errors."""
    found, counts = np.unique(states, return_counts=True)
    assert set(found.tolist()) <= set(distribution)
    seen = dict(zip(found.tolist(), counts.tolist(), strict=True))
    for state, chance in distribution.items():
        expected = states.size * float(chance)
        assert abs(seen.get(state, 0) - expected) <= 5 * (expected * (1 - chance)) ** 0.5 + 2, state
