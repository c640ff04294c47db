"""Readings, and how often their intervals hold the true count."""

import functools
import itertools
import math
import pickle
from statistics import NormalDist

import numpy as np
import pytest
from counting import COARSE, counted, each, in_c
from model import model_of

import scalable_counters as sc
from scalable_counters._base.binding import lib

CONFIDENCES = [0.1, 0.5, 0.8, 0.9, 0.95, 0.99, 0.9999]


def test_a_reading_is_a_value():
    reading = counted(sc.Morris(2), 100).read()
    copy = pickle.loads(pickle.dumps(reading))
    assert (copy, hash(copy), copy.interval()) == (reading, hash(reading), reading.interval())
    assert eval(repr(reading), vars(sc)) == reading
    with pytest.raises(AttributeError):
        reading.value = 1


@each("fields", [(-1, 0), (math.nan, 0), (math.inf, 0), (10**400, 0), (1, -1), (1, math.nan)])
def test_a_reading_of_no_possible_count_is_refused(fields):
    with pytest.raises(ValueError, match="value must be"):
        sc.Reading(*fields, False, False)


@each("confidence", [0, 1, -0.5, 95, math.nan])
def test_confidence_must_lie_between_0_and_1(confidence):
    with pytest.raises(ValueError, match="confidence must be above 0 and below 1"):
        sc.Counter().read().interval(confidence)


def test_an_exact_reading_has_a_point_for_its_interval():
    assert counted(sc.Adaptive(), 5).read().interval() == (5, 5)


def test_a_count_that_a_double_has_rounded_is_still_covered():
    counter = sc.Counter(sc.Sampled(1, bits=64))
    counter.inc(2**60 + 1)
    low, high = counter.read().interval()
    assert low <= 2**60 + 1 <= high


@functools.cache
def states_of(scheme):
    """The first states in order, and the chance of advancing from each."""
    model = model_of(scheme)
    sequence = [model.start]
    while len(sequence) < 600 and sequence[-1] != model.top and model.f(sequence[-1]) < 1e7:
        sequence.append(model.next(sequence[-1]))
    return sequence, np.array([*(float(model.Q(state)) for state in sequence[:-1]), 0])


def distributions(scheme):
    """The chance of each state after 0, 1, 2... events. Doubles, as fractions grow too long."""
    sequence, advances = states_of(scheme)
    chances = np.eye(1, len(sequence))[0]
    while True:
        yield chances
        chances = chances * (1 - advances) + np.roll(chances * advances, 1)


def put_in_state(counter, state):
    if isinstance(counter.scheme, sc.DLMProbability):
        state = lib.sc_impl_state_of_probability(float(state))
    in_c("set_state", counter, state)
    return counter


def intervals_of(readings):
    """Low and high ends, each indexed by confidence and reading."""
    ends = np.array([[reading.interval(each) for reading in readings] for each in CONFIDENCES])
    return ends[..., 0], ends[..., 1]


def assert_covers(intervals, chances, events):
    low, high = intervals
    coverage = np.sum(((low <= events) & (events <= high)) * chances, axis=1)
    assert np.all(coverage >= CONFIDENCES), f"{coverage} after {events} events"


@each(
    "scheme",
    [
        *COARSE,
        sc.Morris(1.02),
        sc.Morris(2, 3),
        sc.DLMProbability(1),
        sc.DLMFloat(1, bits=8),
        sc.Csuros(100, bits=10),
        *(sc.Sampled(p) for p in (0.002, 0.05, 0.99)),
    ],
)
def test_intervals_cover_every_count_as_often_as_they_say(scheme):
    sequence, _ = states_of(scheme)
    intervals = intervals_of([put_in_state(sc.Counter(scheme), state).read() for state in sequence])
    top = model_of(scheme).top
    for events, chances in enumerate(distributions(scheme)):
        if events > 2000 or (sequence[-1] != top and chances[-1] > 1e-9):
            break
        assert_covers(intervals, chances, events)
    assert events > 500


def likely_states(scheme, events):
    chances = next(itertools.islice(distributions(scheme), events, None))
    return [pair for pair in zip(states_of(scheme)[0], chances, strict=True) if pair[1] > 1e-8]


@each("source", [sc.Morris(2), sc.Sampled(0.02), sc.Csuros(4), sc.DLMProbability(4)])
@each("target", [sc.Exact(), sc.Morris(2), sc.Csuros(64), sc.Sampled(0.02)])
def test_intervals_cover_after_a_merge(target, source):
    model = model_of(target)
    for ours, theirs in [(0, 1), (0, 3), (0, 30), (2, 40), (40, 2), (50, 50), (30, 400)]:
        readings, chances = [], []
        for their_state, their_chance in likely_states(source, theirs):
            other = put_in_state(sc.Counter(source), their_state)
            ends = model.after_add(other.value, dict(likely_states(target, ours)))
            for state, chance in ends.items():
                counter = sc.Counter(target)
                counter.merge(other)
                readings.append(put_in_state(counter, state).read())
                chances.append(their_chance * float(chance))
        assert_covers(intervals_of(readings), np.array(chances), ours + theirs)


@each("events", [(1, 1, 1), (2, 2, 2), (10, 10, 10), (300, 3, 0), (100, 100, 100)])
def test_intervals_cover_a_sum_of_coarse_counters(events):
    scheme, readings, chances = sc.Morris(2), [], []
    for parts in itertools.product(*(likely_states(scheme, share) for share in events)):
        total = sc.Counter()
        for state, _ in parts:
            total.merge(put_in_state(sc.Counter(scheme), state))
        readings.append(total.read())
        chances.append(math.prod(chance for _, chance in parts))
    assert_covers(intervals_of(readings), np.array(chances), sum(events))


@each("amount", [2, 30, 700])
@each("scheme", [sc.Morris(2), sc.Sampled(0.002), sc.DLMFloat(1, bits=8)])
def test_intervals_cover_after_weighted_adds(scheme, amount):
    model, states = model_of(scheme), None
    for adds in range(1, 8):
        states = model.after_add(amount, states)
        readings = [put_in_state(sc.Counter(scheme), state).read() for state in states]
        assert_covers(intervals_of(readings), np.array([*states.values()], float), adds * amount)


@each("events", [300, 3000, 50_000])
def test_intervals_cover_for_adaptive_from_its_first_step(events):
    trials, base, covered = 400, 10**8, np.zeros(len(CONFIDENCES))
    for _ in range(trials):
        counter = sc.Counter()
        counter.inc(base)
        in_c("set_step", counter, 1024)
        in_c("count", counter, events)
        low, high = intervals_of([counter.read()])
        covered += ((low <= base + events) & (base + events <= high))[:, 0]
    wanted = np.array(CONFIDENCES)
    assert np.all(covered >= trials * wanted - 5 * np.sqrt(trials * wanted * (1 - wanted)) - 5)


@each("confidence", CONFIDENCES[1:])
@each(
    "scheme",
    [
        sc.Morris(1.001, 16),
        sc.Csuros(2048, bits=16),
        sc.DLMFloat(),
        sc.DLMProbability(),
        sc.Sampled(0.01),
    ],
)
def test_a_fine_schemes_interval_is_close_to_the_normal_one(scheme, confidence):
    counter = sc.Counter(scheme)
    counter.inc(10**8)
    reading = counter.read()
    low, high = reading.interval(confidence)
    normal = 2 * NormalDist().inv_cdf((1 + confidence) / 2) * reading.stddev
    assert low < reading.value < high
    assert normal <= high - low <= 1.6 * normal
