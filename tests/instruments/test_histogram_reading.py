"""Quantiles, and arithmetic on readings."""

import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:quantile .* last bucket")

INF = math.inf
quantiles = st.floats(0, 1) | st.sampled_from([0, 0.07, 0.1, 0.5, 0.99, 1])
numbers = st.floats(allow_nan=False)


def reading_of(values, buckets=None):
    histogram = sc.Histogram(buckets)
    histogram.observe_many(values)
    return histogram.read()


def order_statistic(values, q):
    """The first value at which the share of values so far reaches q."""
    return next(value for at, value in enumerate(sorted(values), 1) if at / len(values) >= q)


@given(st.lists(numbers, min_size=1), st.none() | st.sets(numbers).map(sorted), quantiles)
def test_the_interval_is_the_bucket_of_the_true_value(values, buckets, q):
    reading, true = reading_of(values, buckets), order_statistic(values, q)
    low, high = reading.quantile_interval(q)
    assert high == min(bound for bound in reading.bounds if bound >= true)
    assert low == max((bound for bound in reading.bounds if bound < true), default=-INF)
    assert low <= reading.quantile(q) <= high or (low, high) == (-INF, INF)


@given(st.data(), st.floats(0.001, 0.99), st.floats(1e-300, 1e280), st.floats(1.001, 1e15))
def test_an_exponential_keeps_its_error(data, error, low, span):
    buckets = sc.Exponential(error, low, low * span)
    # A value at a bound, or just past one, is as far from the estimate as any can be.
    bounds = sc.Histogram(buckets).read().bounds
    near_bounds = st.builds(math.nextafter, st.sampled_from(bounds), st.sampled_from([0, INF]))
    inside = (near_bounds | st.floats(low, buckets.high)).map(
        lambda value: min(max(value, low), buckets.high)
    )
    values, q = data.draw(st.lists(inside, min_size=1)), data.draw(quantiles)
    true = order_statistic(values, q)
    assert abs(reading_of(values, buckets).quantile(q) - true) <= error * true * (1 + 1e-12)


@given(st.lists(numbers, min_size=1), st.sets(st.floats(-1e308, 1e308), min_size=1))
def test_quantiles_never_fall(values, bounds):
    reading = reading_of(values, sorted(bounds))
    estimates = [reading.quantile(step / 20) for step in range(21)]
    assert estimates == sorted(estimates)


def test_listed_buckets_are_interpolated_as_prometheus_does():
    reading = reading_of([0.5, 1.5, 1.5, 9], [1, 2])
    assert [reading.quantile(q) for q in (0, 0.125, 0.25, 0.5, 0.75, 1)] == [0, 0.5, 1, 1.5, 2, 2]
    assert reading_of([-9], [-1, 2]).quantile(0.5) == -1
    assert reading_of([1, 5], []).quantile(0.5) == 3


def test_a_bucket_wider_than_the_largest_float_is_interpolated():
    reading = reading_of([0] * 4, [-1e308, 1e308])
    assert [reading.quantile(q) for q in (0.25, 0.5, 0.75)] == pytest.approx([-5e307, 0, 5e307])


def test_outside_an_exponentials_range():
    reading = reading_of([-5, 1e9])
    assert (reading.quantile(0), reading.quantile_interval(0)) == (0, (-INF, 2**-20))
    assert (reading.quantile(1), reading.quantile_interval(1)) == (2**20, (2**20, INF))


def test_with_no_values():
    reading = reading_of([])
    assert (reading.count, reading.sum) == (0, 0)
    assert all(map(math.isnan, [reading.mean, reading.quantile(0), *reading.quantile_interval(1)]))


def test_the_largest_counts():
    reading = sc.HistogramReading([1, INF], [2**64 - 2, 1], 0)
    assert reading.quantile_interval(0.999) == (-INF, 1)
    assert reading.quantile_interval(1) == (1, INF)
    with pytest.raises(ValueError, match=r"less than 2\*\*64"):
        reading + reading


@pytest.mark.parametrize("method", ["quantile", "quantile_interval"])
@pytest.mark.parametrize("values", [[], [1]])
def test_a_bad_quantile_is_named(method, values):
    ask = getattr(reading_of(values), method)
    for q in (-0.1, 99, math.nan, INF, 10**5000):
        with pytest.raises(ValueError, match="q must be between 0 and 1, got"):
            ask(q)
    with pytest.raises(TypeError, match="q must be a real number, got str"):
        ask("0.5")


@pytest.mark.parametrize("buckets", [None, [1, 2]])
def test_readings_add_subtract_and_pickle_with_their_quantiles(buckets):
    earlier, between = reading_of([0.5, 3], buckets), reading_of([1.5, 1.5], buckets)
    later = reading_of([0.5, 3, 1.5, 1.5], buckets)
    for found, wanted in [
        (earlier + between, later),
        (later - earlier, between),
        (pickle.loads(pickle.dumps(later)), later),
    ]:
        assert (found, hash(found), found.count) == (wanted, hash(wanted), wanted.count)
        assert (found.mean, found.quantile(0.6)) == (wanted.mean, wanted.quantile(0.6))
    assert later.mean == 6.5 / 4


def test_a_sum_keeps_an_exponentials_estimates_whichever_side_it_is_on():
    reading = reading_of([3, 50])
    empty = sc.HistogramReading(reading.bounds, [0] * len(reading.bounds), 0)
    assert (empty + reading).quantile(1) == (reading + empty).quantile(1) == reading.quantile(1)


def test_arithmetic_that_makes_no_sense_is_refused():
    reading = reading_of([1], [1, 2])
    with pytest.raises(ValueError, match="same bounds"):
        reading + reading_of([1], [1, 3])
    with pytest.raises(ValueError, match="same bounds"):
        reading - reading_of([])
    with pytest.raises(ValueError, match="earlier reading from the later"):
        reading - reading_of([2], [1, 2])
    with pytest.raises(TypeError):
        reading + 1


def test_a_reading_is_immutable_and_can_be_made_from_its_parts():
    reading = reading_of([0.5, 3], [1])
    assert sc.HistogramReading([1, INF], [1, 1], 3.5) == reading
    with pytest.raises(AttributeError, match="immutable"):
        reading.sum = 0
    for bounds, counts, words in [
        ([1], [1], "end with infinity"),
        ([], [], "end with infinity"),
        ([1, INF], [1], "same length"),
        ([2, 1, INF], [0, 0, 0], "rise"),
        ([INF], [-1], "at least 0"),
    ]:
        with pytest.raises(ValueError, match=words):
            sc.HistogramReading(bounds, counts, 0)


@pytest.mark.parametrize("count", [100, 300, 1000, 10**9])
def test_a_quantile_that_falls_on_a_rank_is_not_rounded_past_it(count):
    for percent in range(1, 100):
        small = count * percent // 100
        reading = sc.HistogramReading([1, 2, INF], [small, count - small, 0], 0)
        assert reading.quantile_interval(percent / 100) == (-INF, 1), percent
        assert reading.quantile_interval(math.nextafter(percent / 100, 1)) == (1, 2), percent
    assert reading_of([0.001] * 55 + [10] * 45).quantile(0.55) == pytest.approx(0.001, rel=0.05)


@pytest.mark.filterwarnings("error")
def test_only_a_quantile_in_the_last_bucket_warns():
    reading = reading_of([1, 1, 5e7])
    assert reading.quantile(0.5) == pytest.approx(1, rel=0.05)
    assert reading.quantile_interval(0.99) == (2**20, INF)
    with pytest.warns(RuntimeWarning, match="0.99 is in the histogram's last bucket") as caught:
        assert reading.quantile(0.99) == 2**20
    assert caught[0].filename == __file__


def test_a_quantile_is_found_after_a_run_of_empty_buckets_of_any_length():
    bounds = [*range(70), math.inf]
    for bucket in range(2, 70):
        counts = [1] + [0] * 70
        counts[bucket] = 1
        reading = sc.HistogramReading(bounds, counts, 0)
        assert reading.quantile_interval(1) == (bucket - 1, bucket)
