import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import scalable_counters as sc
from scalable_counters.analysis import distribution
from scalable_counters.analysis._saturation import saturation_bound, saturation_risk

counts = st.integers(1, 70).flatmap(lambda bits: st.integers(2 ** (bits - 1), 2**bits))
errors = st.floats(-6, -0.1).map(lambda power: 10**power)
needs = st.fixed_dictionaries(
    {
        "exact_up_to": st.sampled_from([0, 1, 2, 10, 1000]),
        "saturation_risk": st.sampled_from([None, 0.3, 1e-3, 1e-9]),
    }
)


def error_of(scheme, count):
    return scheme.stddev(count) / count


def planned_or_none(count, **options):
    try:
        return sc.plan(count, **options)
    except ValueError:
        return None


def assert_meets(scheme, count, exact_up_to, saturation_risk):
    assert scheme.max_count >= max(count, exact_up_to)
    assert distribution(scheme, exact_up_to).estimates.tolist() == [exact_up_to]
    if saturation_risk is not None and scheme.bits <= 14 and not isinstance(scheme, sc.Exact):
        assert distribution(scheme, max(count, exact_up_to)).saturation <= saturation_risk


@settings(max_examples=60)
@given(counts, errors, needs)
def test_a_plan_for_an_error_meets_it_and_one_bit_fewer_cannot(count, error, needs):
    scheme = sc.plan(count, error=error, **needs)
    assert_meets(scheme, count, **needs)
    count = max(count, needs["exact_up_to"])
    assert error_of(scheme, count) <= error
    narrower = planned_or_none(count, bits=scheme.bits - 1, **needs)
    assert narrower is None or error_of(narrower, count) > error


@settings(max_examples=60)
@given(counts, st.integers(1, 12), needs)
def test_a_plan_for_a_width_meets_what_was_asked_and_no_finer_q_would(count, bits, needs):
    scheme, risk = planned_or_none(count, bits=bits, **needs), needs["saturation_risk"]
    count = max(count, needs["exact_up_to"])
    if count < 2**bits:
        assert scheme == sc.Exact(bits)
        return
    if scheme is not None:
        assert scheme.bits == bits
        assert_meets(scheme, count, **needs)
    finer = 2 if scheme is None else 1 + (scheme.q - 1) * 0.998
    rival = sc.Csuros(max(needs["exact_up_to"], 1), finer, bits)
    assert rival.max_count < count or distribution(rival, count).saturation > (risk or 1)


@settings(max_examples=40)
@given(counts, st.integers(17, 64), needs)
def test_a_wide_plan_meets_what_was_asked(count, bits, needs):
    assert_meets(sc.plan(count, bits=bits, **needs), count, **needs)


@pytest.mark.parametrize("m", [2, 3, 8])
def test_no_csuros_scheme_of_that_width_and_range_beats_the_plan(m):
    best = sc.plan(10**6, bits=8, saturation_risk=None)
    rivals = (sc.Csuros(m, 1 + step / 1000) for step in range(1, 1001))
    assert best.stddev(1e6) < min(each.stddev(1e6) for each in rivals if each.max_count >= 1e6)


@pytest.mark.parametrize(
    "scheme",
    [sc.Morris(2, 5), sc.Morris(1.08), sc.Morris(1.0001), sc.Csuros(7, 1.4), sc.Morris(1.002, 13)],
    ids=repr,
)
def test_the_risk_that_plans_use_is_never_too_low_and_not_far_too_high(scheme):
    for share in (0.05, 0.3, 0.6, 0.9, 0.98, 0.999):
        events = int(share * scheme.max_count)
        exact = distribution(scheme, events).saturation
        assert exact <= saturation_risk(scheme, events) <= saturation_bound(scheme, events)
        if exact > 1e-6:
            assert saturation_bound(scheme, events) < 1000 * exact
            assert scheme.bits > 12 or saturation_risk(scheme, events) < 1.001 * exact


def test_ten_billion_in_one_byte_gets_a_scheme_that_can_be_pasted():
    assert repr(sc.plan(1e10, bits=8)) == "Morris(q=1.08691, bits=8)"


def test_without_a_risk_the_top_state_just_reaches():
    assert sc.plan(13_348.02, bits=8, saturation_risk=None).q == pytest.approx(1.022667, abs=5e-7)
    for count, bits in [(256, 8), (1e10, 8), (1e300, 10), (1e12, 16), (1e12, 32), (1e30, 64)]:
        reach = sc.plan(count, bits=bits, saturation_risk=None).max_count
        assert count <= reach <= count * (1 + 2e-6)


def test_a_tidy_q_never_costs_a_bit():
    tidy = sc.plan(1e10, bits=8)
    assert sc.plan(1e10, error=error_of(tidy, 1e10)) == tidy
    assert sc.plan(1e10, error=error_of(tidy, 1e10) * (1 - 1e-9)).bits == 8


def test_an_exact_integer_is_chosen_up_to_its_last_count():
    assert sc.plan(2**64 - 1, bits=64) == sc.Exact(64)
    assert sc.plan(255, error=1e-9) == sc.Exact(8)
    assert not isinstance(sc.plan(2**64, bits=64), sc.Exact)


def test_a_refusal_says_what_would_fit():
    with pytest.raises(ValueError, match="6 bits would") as refusal:
        sc.plan(1e10, bits=5)
    assert repr(sc.plan(1e10, bits=6)) in str(refusal.value)
    with pytest.raises(ValueError, match=r"17 bits would.*the least error in 8 is 0\.208"):
        sc.plan(1e10, bits=8, error=0.01)
    with pytest.raises(ValueError, match="the least error in 64 is"):
        sc.plan(1e30, error=1e-12)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("max_count", [0, -1, math.nan, math.inf, 10**400]),
        ("bits", [0, 65, None]),
        ("error", [0, 1, math.nan]),
        ("exact_up_to", [-1, 1.5, 2**64]),
        ("saturation_risk", [0, 1, math.nan]),
    ],
)
def test_a_bad_argument_is_named(name, values):
    for value in values:
        with pytest.raises(ValueError, match=name):
            sc.plan(**{"max_count": 1e6, "bits": 8, name: value})
    with pytest.raises(TypeError, match=name):
        sc.plan(**{"max_count": 1e6, "bits": 8, name: "8"})
