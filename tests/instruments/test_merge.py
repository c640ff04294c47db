"""Merging between schemes, and the uncertainty that comes along."""

import math
import pickle

import numpy as np
import pytest
from counting import SCHEMES, counted, each, in_c

import scalable_counters as sc

FINE = [sc.Adaptive(), sc.Exact(), sc.Csuros(4096, bits=16), sc.DLMFloat(), sc.Sampled(1)]


@each("source", SCHEMES)
@each("target", SCHEMES)
def test_a_merge_is_unbiased_and_its_stddev_covers_the_error(target, source):
    ours, theirs, readings = sc.Counter(target), sc.Counter(source), []
    for _ in range(300):
        in_c("count", ours, 10)
        in_c("count", theirs, 50)
        before = theirs.read()
        ours.merge(theirs)
        assert theirs.reset() == before
        readings.append(ours.reset())
        assert readings[-1].value == 60 or not readings[-1].exact
    errors = np.array([reading.value - 60 for reading in readings])
    claimed = np.array([reading.stddev**2 for reading in readings])
    assert abs(errors.sum()) <= 5 * math.sqrt(claimed.sum())
    excess = errors**2 - claimed
    assert excess.sum() <= 4 * math.sqrt(np.sum(excess**2))


@each("target", FINE)
@each("form", ["counter", "local", "reading", "pickled"])
def test_a_fine_counter_shows_the_uncertainty_of_a_coarse_one(target, form):
    source = (sc.LocalCounter if form == "local" else sc.Counter)(sc.Morris(2))
    source.inc(1023)
    forms = {"reading": source.read(), "pickled": pickle.loads(pickle.dumps(source.read()))}
    counter = sc.Counter(target)
    counter.merge(forms.get(form, source))
    reading = counter.read()
    assert (reading.value, reading.exact) == (1023, False)
    assert reading.stddev == pytest.approx(source.read().stddev)
    assert reading.interval() == pytest.approx(source.read().interval(), rel=1e-5)

    onward = sc.Counter(target)
    onward.merge(counter)
    assert onward.read().stddev == pytest.approx(reading.stddev)
    assert counter.reset() == reading
    assert counter.read().exact


@each("source", FINE)
@each("target", FINE)
def test_exact_counts_merge_exactly(target, source):
    counter = counted(target, 5)
    counter.merge(counted(source, 7))
    assert counter.read() == sc.Reading(12, 0.0, True, False)


def test_an_integer_too_long_for_a_double_merges_to_the_last_digit():
    source, counter = sc.Counter(), sc.Counter(sc.Exact())
    source.inc(2**62 + 1)
    counter.merge(source)
    counter.merge(source.read())
    assert counter.read() == sc.Reading(2**63 + 2, 0.0, True, False)


def test_merging_its_own_scheme_stays_within_that_schemes_bound():
    scheme = sc.Morris(1.1)
    counter = sc.Counter(scheme)
    for _ in range(20):
        counter.merge(counted(scheme, 200))
    assert counter.read().stddev == scheme.stddev(counter.value)


@each("target", SCHEMES)
def test_saturation_comes_along(target):
    counter = sc.Counter(target)
    counter.merge(counted(sc.Exact(3), 100))
    assert counter.reset().interval()[1] == math.inf
    assert not counter.read().saturated


@each("target", [sc.Exact(), sc.Adaptive(), sc.Morris(1.08)])
def test_a_count_beyond_the_top_saturates(target):
    counter = counted(target, 3)
    counter.merge(sc.Reading(1e300, 1e299, False, False))
    assert (counter.value, counter.read().saturated) == (target.max_count, True)


@each("target", FINE)
def test_a_reading_made_by_hand_is_believed_only_as_far_as_it_agrees_with_itself(target):
    for reading in [
        sc.Reading(5, 2.0, exact=True, saturated=False),
        sc.Reading(5, 0.0, exact=True, saturated=True),
        sc.Reading(5.5, 0.0, exact=True, saturated=False),
        sc.Reading(5, math.inf, exact=False, saturated=False),
    ]:
        counter = sc.Counter(target)
        counter.merge(reading)
        assert not counter.read().exact
        assert counter.read().stddev >= reading.stddev
        assert counter.read().saturated == reading.saturated


def test_a_bad_merge_is_refused_and_counts_nothing():
    counter = counted(sc.Exact(), 3)
    with pytest.raises(ValueError, match="itself"):
        counter.merge(counter)
    for other in (3, 3.0, None, "3", (3, 0.0, True, False), sc.Exact(), sc.Counter):
        with pytest.raises(TypeError, match="Counter, LocalCounter or Reading"):
            counter.merge(other)
    assert counter.read() == sc.Reading(3, 0.0, True, False)
