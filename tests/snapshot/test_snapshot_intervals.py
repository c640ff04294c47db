"""By simulation on real counters: the intervals of sums and differences hold the true count."""

import math

import numpy as np
import pytest
from counting import COARSE, each, in_c

import scalable_counters as sc

TRIALS = 500
CONFIDENCES = [0.5, 0.8, 0.95, 0.999]
FINE = [sc.Morris(1.01, 16), sc.Csuros(64, bits=16), sc.DLMFloat(6), sc.Sampled(0.02)]
SAMPLING = [*COARSE, *FINE, sc.Sampled(0.002), sc.Adaptive()]


class Trials:
    """A pool with one independent series of a scheme for each trial and part."""

    def __init__(self, scheme, parts=1, trials=TRIALS):
        self.family = sc.Pool().family("x", ["trial", "part"], scheme)
        self._labels = [(trial, part) for trial in range(trials) for part in range(parts)]

    def count(self, events):
        for labels in self._labels:
            counter = self.family.labels(*labels)
            if isinstance(counter.scheme, sc.Adaptive):
                in_c("set_step", counter, 64)  # as contention would
            in_c("count", counter, events)
        return self.family.snapshot()

    def reset(self):
        for labels in self._labels:
            self.family.labels(*labels).reset()


def assert_intervals_hold(snapshot, events):
    """A right interval fails this less than once in a million seeds."""
    for confidence in CONFIDENCES:
        intervals = [sample.reading.interval(confidence) for sample in snapshot]
        held = sum(low <= events <= high for low, high in intervals)
        expected = len(snapshot) * confidence
        allowance = 5 * math.sqrt(expected * (1 - confidence)) + 3
        assert held >= expected - allowance, f"{held} of {len(snapshot)} at {confidence}"


def variance_ratio(snapshot, events):
    """The variance that the readings report, over the one that they have."""
    reported = np.mean([sample.reading.stddev**2 for sample in snapshot])
    return reported / np.mean([(sample.reading.value - events) ** 2 for sample in snapshot])


@each("scheme", SAMPLING)
def test_differences_hold_after_a_short_history_and_a_long_one(scheme):
    trials = Trials(scheme)
    earlier = trials.count(0)
    for events in 3, 100, 2000, 1, 0, 40, 2000:
        later = trials.count(events)
        assert_intervals_hold(later.since(earlier), events)
        earlier = later


@each("scheme", FINE)
def test_a_difference_does_not_carry_the_error_of_its_history(scheme):
    trials = Trials(scheme)
    earlier = trials.count(20_000)
    # Taken as independent, the readings would give a ratio above 5. A variance from 500 trials
    # has a relative error of 7 %, and the bounds of Csuros and DLMFloat are up to twice too high.
    assert 0.7 < variance_ratio(trials.count(8000).since(earlier), 8000) < 2.7


@each("scheme", [*FINE, sc.Morris(2), sc.Adaptive()])
@each("restart", ["reset", "removal"])
def test_a_difference_holds_the_events_since_a_restart(scheme, restart):
    trials = Trials(scheme)
    earlier = trials.count(2000)
    trials.reset() if restart == "reset" else trials.family.clear()
    # About half of the estimates are now above the earlier ones, and so have not fallen.
    assert_intervals_hold(trials.count(2000).since(earlier), 2000)


@each(
    "schemes",
    [
        COARSE,
        FINE,
        [sc.Exact(), sc.Morris(2)],
        [sc.Real(), sc.Sampled(0.002), sc.Adaptive(), sc.Morris(1.01, 16)],
    ],
)
def test_sums_of_mixed_schemes_and_their_differences_hold(schemes):
    machines, so_far = [Trials(scheme, trials=300) for scheme in schemes], 0
    earlier = [machine.count(0) for machine in machines]
    for events in 2, 1000, 30:
        later, so_far = [machine.count(events) for machine in machines], so_far + events
        merged = sc.Snapshot.merge(later)
        assert_intervals_hold(merged, so_far * len(schemes))
        differences = sc.Snapshot.merge(map(sc.Snapshot.since, later, earlier))
        assert_intervals_hold(differences, events * len(schemes))
        assert_intervals_hold(merged.since(sc.Snapshot.merge(earlier)), events * len(schemes))
        earlier = later


@pytest.mark.parametrize(
    ("scheme", "events"), [(sc.Sampled(0.01), 30), (sc.Morris(2), 30), (sc.Sampled(0.01), 1000)]
)
def test_a_total_of_many_series_holds_though_most_have_yet_to_advance(scheme, events):
    parts = 100
    trials = Trials(scheme, parts, trials=150)
    earlier, later = trials.count(0), trials.count(events)
    for totals in (
        later.total("trial"),
        later.since(earlier).total("trial"),
        later.total("trial").since(earlier.total("trial")),
    ):
        assert_intervals_hold(totals, parts * events)
        assert variance_ratio(totals, parts * events) > 0.5


def test_a_difference_from_a_saturated_counter_has_no_upper_end():
    pool = sc.Pool()
    counter = pool.counter("x", sc.Exact(bits=8))
    counter.inc(200)
    before = pool.snapshot()
    counter.inc(100)
    full = pool.snapshot()
    assert full.since(before).reading("x").interval()[0] <= 55
    for earlier in before, full:
        assert full.since(earlier).reading("x").interval()[1] == math.inf
