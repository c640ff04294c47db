"""Which bounds a histogram has, and which bucket a value lands in."""

import decimal
import itertools
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scalable_counters as sc
from scalable_counters._instruments.buckets import buckets_of, parameters_of

INF, NAN = math.inf, math.nan
BUCKETS = {
    "default": sc.Exponential(),
    "fine": sc.Exponential(0.001, 0.3, 70),
    "finest": sc.Exponential(3.4e-7, 0.9999, 1.0001),
    "coarse": sc.Exponential(0.7, 1e-9, 1e9),
    "widest": sc.Exponential(0.99999, 1e-300, 1e300),
    "prometheus": [0.005, 0.01, 0.025, 0.05, 0.075, 0.1, 0.25, 0.5, 0.75, 1, 2.5, 5, 7.5, 10, INF],
    "linear": range(1000),
    "signed": [-INF, -1e300, -2, -1, -5e-324, -0.0, 5e-324, 1, 1.7976931348623157e308],
    "negative": [-3],
    "zero": [0],
    "crowded": [1e-200, 1, 1 + 2**-52, 1 + 2**-51, 1e200],
    "none": [],
}
every_buckets = pytest.mark.parametrize("buckets", BUCKETS.values(), ids=BUCKETS)


def check_against_searchsorted(buckets, scheme=None, others=()):
    bounds = np.array(sc.Histogram(buckets).read().bounds)
    with np.errstate(over="ignore"):
        sides = [np.nextafter(bounds, -INF), bounds, np.nextafter(bounds, INF)]
    # Values on each side of the bounds are checked separately, so that two mistakes cannot cancel.
    for values in (*sides, np.array([-INF, -1.0, -0.0, 0.0, 5e-324, 1e308, *others])):
        wanted = np.bincount(np.searchsorted(bounds, values), minlength=len(bounds))
        singly, at_once = sc.Histogram(buckets, scheme), sc.Histogram(buckets, scheme)
        for value in values.tolist():
            singly.observe(value)
        at_once.observe_many(np.tile(values, 21))
        assert singly.read().counts == tuple(wanted)
        assert at_once.read().counts == tuple(21 * wanted)


@every_buckets
@pytest.mark.parametrize("scheme", [sc.Exact(), sc.PerCPU()], ids=repr)
def test_each_bound_and_its_neighbours_land_where_searchsorted_says(buckets, scheme):
    check_against_searchsorted(buckets, scheme)


@given(st.sets(st.floats(allow_nan=False)), st.lists(st.floats(allow_nan=False)))
def test_any_values_among_any_bounds_land_where_searchsorted_says(bounds, values):
    check_against_searchsorted(sorted(bounds), others=values)


def test_the_most_buckets_work_and_one_more_is_refused():
    check_against_searchsorted(np.arange(65535) / 7)
    assert len(sc.Histogram([*range(65535), INF]).read().bounds) == 65536
    for buckets in (range(65536), range(10**18), itertools.count()):
        with pytest.raises(ValueError, match="at most 65536 buckets"):
            sc.Histogram(buckets)


@pytest.mark.parametrize(
    ("error", "scale"),
    [(0.9999999, -4), (0.6, -1), (0.59, 0), (1 / 3, 0), (0.33, 1), (0.05, 3), (0.01, 6), (1e-3, 9)],
)
def test_exponential_bounds_are_the_nearest_doubles_at_the_coarsest_scale(error, scale):
    reading = sc.Histogram(sc.Exponential(error, 0.3, 5)).read()
    *bounds, _ = reading.bounds
    with decimal.localcontext(prec=40):
        two = decimal.Decimal(2)
        powers = [two ** ((reading._first + at) / two**scale) for at in range(len(bounds))]
    assert (reading._scale, bounds) == (scale, [float(power) for power in powers])
    assert bounds[0] < 0.3 <= bounds[1]
    assert bounds[-2] < 5 <= bounds[-1]


def test_low_does_not_share_a_bucket_with_zero():
    assert sc.Histogram(sc.Exponential(0.34, 1, 4)).read().bounds == (0.5, 1, 2, 4, INF)


@every_buckets
def test_parameters_give_back_buckets_with_the_same_bounds(buckets):
    assert parameters_of(buckets_of(parameters_of(buckets))) == parameters_of(buckets)


def test_equal_bounds_are_one_definition():
    assert parameters_of([-0.0, 1]) == parameters_of(np.array([0, 1, INF], "f4"))
    assert parameters_of(sc.Exponential(0.045)) == parameters_of(None)


def test_the_first_of_repeated_bounds_gets_the_counts():
    histogram = sc.Histogram.__new__(sc.Histogram)
    histogram._make_private(parameters_of([1, 1, 2, 2, INF, INF], repeats=True))
    histogram.observe_many([1, 2, 2, INF])
    assert histogram.read().counts == (1, 0, 2, 0, 1, 0)


@pytest.mark.parametrize(
    ("buckets", "error", "words"),
    [
        ([1, 3, 2], ValueError, "rise.*got 3.0 and then 2.0"),
        ([1, 1], ValueError, "rise.*got 1.0 and then 1.0"),
        ([2**53, 2**53 + 1], ValueError, "rise"),
        ([INF, INF], ValueError, "rise"),
        ([NAN], ValueError, "NaN, got nan"),
        ([1, NAN], ValueError, "NaN, got 1.0 and then nan"),
        (["1"], TypeError, "each of buckets must be a .*number, got str"),
        ([1j], TypeError, "each of buckets .* got complex"),
        (np.array(["1"]), TypeError, "each of buckets .* got .*str"),
        ("123", TypeError, "buckets must be a sequence.*got str"),
        (b"123", TypeError, "got bytes"),
        ({1, 2}, TypeError, "got set"),
        (10, TypeError, "got int"),
        (sc.Exact(), TypeError, "got Exact"),
        (sc.Exponential, TypeError, "got type"),
    ],
)
def test_bad_buckets_are_named(buckets, error, words):
    with pytest.raises(error, match=words):
        sc.Histogram(buckets)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        *(({"error": error}, "error must be above 0 and below 1") for error in (0, 1, -1, NAN)),
        *(({"low": low}, "low < high") for low in (0, -1, 1e6, 1e-301, NAN)),
        *(({"high": high}, "low < high") for high in (INF, 1e301, 10**400, NAN)),
        ({"error": 1e-4}, "at most 65536 buckets.*error=0.0001"),
        ({"error": 3e-7, "low": 1, "high": 1.00001}, "error of at least 3.4e-7"),
    ],
)
def test_a_bad_exponential_is_named(arguments, words):
    with pytest.raises(ValueError, match=words):
        sc.Exponential(**arguments)


def test_an_exponential_is_a_value():
    buckets = sc.Exponential(0.01, low=1, high=10)
    assert pickle.loads(pickle.dumps(buckets)) == buckets != sc.Exponential()
    assert repr(buckets) == "Exponential(error=0.01, low=1.0, high=10.0)"
    with pytest.raises(AttributeError):
        buckets.error = 0.5
    with pytest.raises(TypeError, match="error must be a number, got str"):
        sc.Exponential("0.1")


@pytest.mark.parametrize(
    "bounds", [np.arange(65535.0), np.arange(65535) / 7, np.geomspace(1e-300, 1e300, 65535) ** 0.7]
)
def test_a_pool_takes_the_most_buckets_too(bounds):
    histogram = sc.Pool().histogram("h", buckets=bounds)
    histogram.observe_many(bounds)
    assert histogram.read().counts == (1,) * 65535 + (0,)
