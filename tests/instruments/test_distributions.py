"""The whole distribution of a real counter's states, against the model in exact fractions."""

import math
from fractions import Fraction

import numpy as np
import pytest
from counting import COARSE, STATE_TABLES, assert_drawn_from, counted, each, in_c
from model import model_of

import scalable_counters as sc

TRIALS = 3000
NARROW = [sc.Morris(2, 2), sc.Csuros(3, 1.5, 3), sc.DLMFloat(2, 2, 3), sc.Sampled(0.5, 3)]


def states_after(scheme, act, trials=TRIALS):
    counter, states = sc.Counter(scheme), []
    for _ in range(trials):
        act(counter)
        states.append(counter.state)
        counter.reset()
    return states


def test_the_model_gives_flajolets_table():
    sixty_fourths = {1: 8, 2: 38, 3: 17, 4: 1}
    wanted = {state: Fraction(share, 64) for state, share in sixty_fourths.items()}
    assert model_of(sc.Morris(2)).after_events(4) == wanted


@each("events", [4, 25])
@each("scheme", [*STATE_TABLES, *NARROW])
def test_states_after_increments(scheme, events):
    states = states_after(scheme, lambda counter: in_c("count", counter, events))
    assert_drawn_from(states, model_of(scheme).after_events(events))


def test_a_long_run_of_the_binary_counter_gives_flajolets_probabilities():
    known = [0.00111, 0.06022, 0.34249, 0.42181, 0.15388, 0.01952, 0.00094]
    states = states_after(sc.Morris(2), lambda counter: in_c("count", counter, 1025))
    distribution = {state: share / sum(known) for state, share in enumerate(known, start=7)}
    assert_drawn_from(np.clip(states, 7, 13).tolist(), distribution)


@each("amounts", [(2, 1, 3), (13, 5), (1000, 2, 777)])
@each("scheme", [*STATE_TABLES, *NARROW])
def test_states_after_weighted_adds(scheme, amounts):
    model, distribution = model_of(scheme), None
    for amount in amounts:
        step = model.after_events if amount == 1 else model.after_add
        distribution = step(amount, distribution)
    states = states_after(scheme, lambda counter: [counter.inc(amount) for amount in amounts])
    assert_drawn_from(states, distribution)


@each("scheme", COARSE)
def test_a_cell_goes_through_the_same_states(scheme):
    model, counter, values = model_of(scheme), sc.LocalCounter(scheme), []
    for _ in range(TRIALS):
        in_c("count_locally", counter, 12)
        counter.inc(9)
        values.append(counter.reset().value)
    states = model.after_add(9, model.after_events(12))
    assert_drawn_from(values, {model.f(state): chance for state, chance in states.items()})


@each("source", STATE_TABLES)
@each("target", [scheme for scheme in STATE_TABLES if not isinstance(scheme, sc.DLMProbability)])
def test_states_after_a_merge(target, source):
    ours, theirs = model_of(target), model_of(source)
    distribution = ours.after_merge(ours.after_events(5), theirs, theirs.after_events(9))

    def merge(counter):
        in_c("count", counter, 5)
        counter.merge(counted(source, 9))

    assert_drawn_from(states_after(target, merge, 600), distribution)


@each("source", STATE_TABLES)
def test_dlm_probability_takes_a_merge_without_rounding(source):
    scheme = sc.DLMProbability(4)
    for _ in range(50):
        counter, other = counted(scheme, 5), counted(source, 9)
        (wanted,) = model_of(scheme).add(counter.state, other.value)
        counter.merge(other)
        assert counter.state == pytest.approx(float(wanted), rel=1e-14)


def test_zero_plus_zero_is_zero():
    """Steele and Tristan's simplified add, as printed, makes it 1 a third of the time."""
    scheme = sc.Csuros(4, 1.3)
    assert set(states_after(scheme, lambda counter: counter.merge(sc.Counter(scheme)), 200)) == {0}


def test_a_dlm_float_sum_gets_the_exponent_that_its_length_calls_for():
    """The paper's long form has d = floor(log2(S + 1)) - (s + 1), not bit_length(S) - s."""
    for total in range(2, 600):
        counter = sc.Counter(sc.DLMFloat(4, bits=8))
        counter.inc(total)
        gap = 2 ** max(total.bit_length() - 4, 0)
        assert counter.value in (total // gap * gap, math.ceil(total / gap) * gap)


def test_a_dlm_float_sum_respects_the_threshold():
    """In the paper, 7 + 7 leaves a mantissa of 14, which the next event turns into a count of 8."""
    scheme = sc.DLMFloat(4, threshold=8, bits=8)
    counter = counted(scheme, 7)
    counter.merge(counted(scheme, 7))
    assert (divmod(counter.state, 16), counter.value) == ((1, 7), 14)
    while counter.value == 14:
        counter.inc()
    assert counter.value == 16


def test_a_single_writer_fills_the_mantissa_with_on_contention():
    counter = counted(sc.DLMFloat(6, threshold=8, bits=8, on_contention=True), 63)
    assert counter.read() == sc.Reading(63.0, 0.0, exact=True, saturated=False)
    counter.inc()
    assert (divmod(counter.state, 64), counter.value) == ((1, 32), 64)


@each("function", ["count", "count_in_pairs"])
def test_a_weight_far_below_the_gap_keeps_its_chance(function):
    scheme = sc.Morris(1.08)
    counter, start, rounds, events, advances = sc.Counter(scheme), 147, 2000, 20_000, 0
    for _ in range(rounds):
        in_c("set_state", counter, start)
        in_c(function, counter, events)
        advances += counter.state - start
    expected = rounds * events * scheme.probability(start)
    assert 1e6 < scheme.estimate(start) < 1.1e6
    assert abs(advances - expected) < 4 * math.sqrt(expected)


@each("events", [1, 100, 3000])
@each("a", [3e14, 1e15])
def test_a_huge_a_neither_drifts_nor_passes_its_bound(a, events):
    scheme, trials = sc.DLMProbability(a), 500
    states = states_after(scheme, lambda counter: in_c("count", counter, events), trials)
    errors = scheme.estimate(np.array(states)) - events
    assert abs(errors.mean()) <= 5 * scheme.stddev(events) / math.sqrt(trials)
    assert math.sqrt(np.mean(errors**2)) <= 1.2 * scheme.stddev(events)
