"""A counter's lifetime total, which exporters show and which no reset moves."""

import pytest
from counting import SCHEMES, each, run_native_test
from pool_tools import empty_version_1

import scalable_counters as sc


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def pool(request, tmp_path):
    if request.param == 1:
        empty_version_1(tmp_path / "pool")
    return sc.Pool(path=tmp_path / "pool")


def lifetime(pool):
    (sample,) = pool._samples(lifetime=True)
    return sample.reading


@each("scheme", SCHEMES)
def test_a_reset_does_not_move_the_lifetime_total(pool, scheme):
    counter = pool.counter("c", scheme)
    for amount in (3, 0, 100, 0.1 if scheme == sc.Real() else 1):
        counter.inc(amount)
        before = lifetime(pool)
        counter.reset()
        assert (lifetime(pool).value, lifetime(pool).exact) == (before.value, before.exact)


@each("scheme", [sc.Exact(), sc.Adaptive(), sc.PerCPU()])
def test_it_stays_exact_past_2_to_the_53(scheme):
    pool = sc.Pool()
    counter = pool.counter("c", scheme)
    for resets in range(1, 4):
        counter.inc(2**53 + 1)
        assert counter.reset().value == 2**53 + 1
        assert lifetime(pool) == sc.Reading(resets * (2**53 + 1), 0.0, True, False)


def test_it_never_falls_and_the_count_goes_on_however_large_it_grows(pool):
    counter, true = pool.counter("c", sc.Exact()), 0
    for amount in (2**53 + 1, 2**62 + 1, 5, 2**63 + 1, 2**62 - 2**54, 2**64 - 2, 7, 2**64 - 2):
        counter.inc(amount)
        true, before = min(true + amount, 2**64 - 1), lifetime(pool).value
        assert counter.reset() == sc.Reading(amount, 0.0, True, False)
        assert true <= before <= lifetime(pool).value <= true * (1 + 1e-15)
        assert not lifetime(pool).exact or lifetime(pool).value == true


def test_a_reset_ends_saturation_and_leaves_no_deviation(pool):
    counter = pool.counter("c", sc.Exact(8))
    counter.inc(1000)
    assert lifetime(pool) == sc.Reading(255, 0.0, False, True)
    counter.reset()
    counter.inc()
    assert lifetime(pool) == sc.Reading(256, 0.0, False, False)


def test_it_keeps_the_deviation_of_what_resets_took(pool):
    counter = pool.counter("c")
    for stddev in (3.0, 4.0):
        counter.merge(sc.Reading(100, stddev, False, False))
        assert counter.reset().stddev == stddev
    assert lifetime(pool) == sc.Reading(200, 5.0, False, False)
    assert counter.read() == sc.Reading(0, 0.0, True, False)


def test_it_holds_though_a_reset_overtakes_its_reader_or_dies_at_any_instruction(tmp_path):
    run_native_test("instruments/test_interrupted.c", tmp_path, "quickly")
