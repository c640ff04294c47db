"""`Real`: sums with fractions."""

import math
import pickle
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from counting import each, in_threads

import scalable_counters as sc
from scalable_counters import _fast


@pytest.fixture(params=["private", "pooled"])
def counter(request):
    return (
        sc.Counter(sc.Real()) if request.param == "private" else sc.Pool().counter("c", sc.Real())
    )


def test_it_takes_every_kind_of_real_number(counter):
    quarters = [0.25, Decimal("0.25"), Fraction(1, 4), np.float32(0.25), np.array(0.25)]
    for amount in [*quarters, 1, True, 1.0, np.uint8(1), Decimal(1), 0, -0.0]:
        counter.inc(amount)
    counter.inc(amount=0.5)
    counter.inc()
    assert counter.read() == sc.Reading(7.75, 0.0, True, False)
    assert counter.read().interval() == (7.75, 7.75)
    assert (counter.value, counter.reset().value, counter.value) == (7.75, 7.75, 0.0)


@each("first", [2**53, 2.0**53, np.int64(2**53), Decimal(2**53)])
def test_single_events_still_count_past_2_to_the_53(counter, first):
    counter.inc(first)
    for amount in (1, 1.0, 1, 1.0):
        counter.inc(amount)
    assert counter.value == 2**53 + 4


def test_whole_amounts_beyond_64_bits_are_summed(counter):
    for amount in (2**61, 2**63, 2**64 - 1, 2**64, 10**30):
        before = counter.value
        counter.inc(amount)
        assert counter.value == pytest.approx(before + amount, rel=1e-15)
    assert counter.read().exact


def test_it_saturates_at_the_largest_double(counter):
    for _ in range(3):
        counter.inc(1e308)
    assert counter.reset() == sc.Reading(sys.float_info.max, 0.0, False, True)
    assert counter.scheme.max_count == sys.float_info.max
    assert counter.read() == sc.Reading(0.0, 0.0, True, False)


def test_bad_amounts_are_refused_and_add_nothing(counter):
    for amount in (-1, -0.5, math.nan, math.inf, Decimal("NaN"), 10**400, -(10**5000)):
        with pytest.raises(ValueError, match="amount must be finite and at least 0, got"):
            counter.inc(amount)
    for amount in ("1", b"1", None, 1j, np.str_("1"), np.complex64(1)):
        with pytest.raises(TypeError, match="amount must be a real number"):
            counter.inc(amount)
    assert counter.value == 0


@each("make", [sc.Counter, sc.LocalCounter])
@each("amount", [0.5, 2.0, Decimal("0.5"), np.float32(0.5)])
def test_other_schemes_refuse_a_fraction_and_suggest_real(make, amount):
    with pytest.raises(TypeError, match=r"must be an integer.*Real\(\)"):
        make().inc(amount)


def test_threads_lose_no_fraction(counter):
    in_threads(3, lambda: [counter.inc(0.5) for _ in range(20_000)])
    assert counter.value == 30_000


def test_a_merge_keeps_a_fraction_exactly(counter):
    other = sc.Counter(sc.Real())
    other.inc(2.5)
    counter.merge(other)
    counter.merge(pickle.loads(pickle.dumps(other.read())))
    assert counter.read() == sc.Reading(5.0, 0.0, True, False)
    counter.merge(sc.Reading(0.25, 3.0, False, False))
    assert counter.read() == sc.Reading(5.25, 3.0, False, False)


def test_a_whole_count_rounds_a_merged_fraction_and_says_so():
    counter = sc.Counter(sc.PerCPU())
    counter.merge(sc.Reading(2.5, 0.0, True, False))
    assert counter.value in (2, 3)
    assert (counter.read().stddev, counter.read().exact) == (0.5, False)


@each("amount", [math.inf, math.nan])
def test_an_unchecked_add_may_make_it_infinite_until_it_is_removed(amount, tmp_path):
    family = sc.Pool(path=tmp_path / "pool").family("f", [], sc.Real())
    _fast.PrometheusLink(family.labels()).add(amount)
    family.labels().inc(0.5)
    assert str(sc.Pool(path=tmp_path / "pool").snapshot()[0].reading.value) == str(amount)
    family.remove()
    assert family.labels().value == 0


@each("scheme", [sc.Real(), sc.PerCPU()])
def test_what_needs_a_state_table_says_so(scheme):
    name = type(scheme).__name__
    with pytest.raises(ValueError, match=f"cannot be {name}"):
        sc.LocalCounter(scheme)
    with pytest.raises(ValueError, match=name):
        sc.CounterArray(4, scheme)
    with pytest.raises(ValueError, match="no states, and no error"):
        sc.analysis.distribution(scheme, 10)
    with pytest.raises(AttributeError, match=f"{name} has no state"):
        _ = sc.Counter(scheme).state


@each("scheme", [sc.Real(), sc.PerCPU()])
def test_analysis_finds_no_error(scheme, command):
    assert scheme.stddev(1e9) == 0
    assert sc.analysis.simulate(scheme, 1000, 2).tolist() == [1000, 1000]
    assert sc.analysis.simulate(scheme, 1e15, 1).tolist() == [1e15]
    assert "Every event is counted" in command("accuracy", repr(scheme))
