"""Schemes as values: their parameters, states, ranges and bounds."""

import copy
import math
import pickle
import sys
from fractions import Fraction

import numpy as np
import pytest
from counting import COARSE, SCHEMES, STATE_TABLES, each
from model import model_of

import scalable_counters as sc

NAN = math.nan


@each("scheme", [*SCHEMES, sc.Morris.from_a(30), sc.Adaptive(0.5, 3), sc.Exact(7)])
def test_a_scheme_is_a_value(scheme):
    copies = [eval(repr(scheme), vars(sc)), pickle.loads(pickle.dumps(scheme)), copy.copy(scheme)]
    assert {scheme, *copies} == {scheme}
    assert sc.Counter(scheme).scheme == scheme
    with pytest.raises(AttributeError):
        scheme.bits = 3
    with pytest.raises(AttributeError):
        del scheme.bits


def test_different_schemes_are_unequal():
    schemes = [*SCHEMES, sc.Morris(2, bits=9), sc.Csuros(1), sc.Exact(32), sc.Sampled(1)]
    assert all(schemes.count(scheme) == 1 for scheme in schemes)


def test_the_defaults():
    assert sc.Exact() == sc.Exact(bits=64)
    assert sc.Adaptive() == sc.Adaptive(error=0.01, max_step=1024) == sc.Counter().scheme
    assert sc.Morris() == sc.Morris(q=2.0, bits=8) == sc.Morris.from_a(1)
    assert sc.Csuros(5) == sc.Csuros(m=5, q=2.0, bits=8)
    assert sc.DLMProbability() == sc.DLMProbability(a=5000.0)
    assert sc.DLMFloat() == sc.DLMFloat(14, threshold=2**14, bits=32, on_contention=False)
    assert sc.Sampled(0.5) == sc.Sampled(p=0.5, bits=32)
    assert sc.LocalCounter().scheme == sc.Exact()


BAD_BITS = [0, 65, -1, 256 + 8, 2**32 + 8, 2**64 + 8, 10**5000, NAN, math.inf]
BAD_Q = [1, 0.5, 2.0001, -2, NAN, math.inf, 10**400]
BAD_A = [0, 0.5, -1, 2e15, NAN, math.inf]
OUT_OF_RANGE = [
    (sc.Exact, {}, "bits", BAD_BITS, "1 and 64"),
    (sc.Adaptive, {}, "error", [0, 1, -0.1, NAN], "above 0 and below 1"),
    (sc.Adaptive, {}, "max_step", [0, -1, 2**64, NAN], "between 1 and"),
    (sc.Morris, {}, "q", BAD_Q, "above 1 and at most 2"),
    (sc.Morris, {}, "bits", BAD_BITS, "1 and 64"),
    (sc.Morris.from_a, {}, "a", BAD_A, "1 and 1e15"),
    (sc.Csuros, {}, "m", [0, -1, 2**64, NAN], "between 1 and"),
    (sc.Csuros, {"m": 4}, "q", BAD_Q, "above 1 and at most 2"),
    (sc.Csuros, {"m": 4}, "bits", BAD_BITS, "1 and 64"),
    (sc.DLMProbability, {}, "a", BAD_A, "1 and 1e15"),
    (sc.DLMFloat, {}, "mantissa_bits", [0, -1, 32, 53, 64 + 4, 10**30, NAN], "1 and 52"),
    (sc.DLMFloat, {"mantissa_bits": 4}, "threshold", [0, 1, 7, 18, -2, 2**64 + 2, NAN], "2 and 16"),
    (sc.DLMFloat, {}, "bits", BAD_BITS, "1 and 64"),
    (sc.Sampled, {}, "p", [0, -0.5, 1.01, 1e-19, NAN], "1e-18 and 1"),
    (sc.Sampled, {"p": 0.5}, "bits", BAD_BITS, "1 and 64"),
]


@pytest.mark.parametrize(("make", "others", "name", "values", "limits"), OUT_OF_RANGE)
def test_a_bad_parameter_is_named_with_its_range(make, others, name, values, limits):
    for value in values:
        with pytest.raises(ValueError, match=f"^{name} must be .*{limits}"):
            make(**others, **{name: value})
    for value in ["2", b"2", [2], 2j, True]:
        with pytest.raises(TypeError, match=f"^{name} must be"):
            make(**others, **{name: value})


def test_an_integer_parameter_takes_numpy_integers_and_no_floats():
    assert repr(sc.Csuros(np.int8(4), np.float32(1.5), np.uint64(9))) == repr(sc.Csuros(4, 1.5, 9))
    with pytest.raises(TypeError, match="m must be an integer"):
        sc.Csuros(4.5)


@each(
    "scheme", [*STATE_TABLES, sc.Morris(1 + 2**-52), sc.Csuros(7, 1 + 1e-9), sc.DLMFloat(2, bits=4)]
)
def test_estimate_and_probability_are_the_models(scheme):
    model = model_of(scheme)
    sequence = [model.start]
    while len(sequence) < 256 and sequence[-1] != model.top:
        sequence.append(model.next(sequence[-1]))
    states = [float(state) if isinstance(state, Fraction) else state for state in sequence]
    for ours, theirs in [(scheme.estimate, model.f), (scheme.probability, model.Q)]:
        one_by_one = [ours(state) for state in states]
        assert one_by_one == pytest.approx([float(theirs(x)) for x in states], rel=1e-13, abs=0)
        assert ours(np.array(states)).tolist() == one_by_one


def test_estimate_keeps_an_arrays_shape_whatever_its_layout():
    states = np.arange(12, dtype=">u2").reshape(3, 4).T[::2]
    assert sc.Morris(2).estimate(states).tolist() == (2.0**states - 1).tolist()
    assert sc.Morris(2).estimate(np.uint8(3)) == 7
    assert sc.Morris(2).probability(np.empty((0, 2), int)).shape == (0, 2)
    assert sc.Exact().estimate(2**64 - 1) == 2**64 - 1


@pytest.mark.parametrize(
    ("scheme", "state", "error"),
    [
        *[(sc.Morris(2), x, ValueError) for x in (-1, 256, np.array([0, 256]), [-1, 3], NAN)],
        *[(sc.Morris(2), x, TypeError) for x in (1.5, "1", None, np.array([0.5]), [True])],
        *[(sc.DLMProbability(), x, ValueError) for x in (0, 1.5, NAN, np.array([0.5, NAN]))],
        (sc.Morris(2, bits=16), 1024, ValueError),
    ],
)
def test_a_state_that_the_scheme_lacks_is_refused(scheme, state, error):
    for rule in (scheme.estimate, scheme.probability):
        with pytest.raises(error, match="state"):
            rule(state)


def test_adaptive_has_no_state_table():
    assert not hasattr(sc.Adaptive(), "estimate")
    assert not hasattr(sc.Adaptive(), "probability")
    assert not hasattr(sc.Counter(), "state")


@pytest.mark.parametrize(
    ("scheme", "log2_max_count"),
    [
        (sc.Morris(2), 255.0),
        (sc.Morris(1.1), 38.385),
        (sc.Morris(1.08), 31.957),
        (sc.Csuros(2), 128.585),
        (sc.Csuros(16), 19.954),
        (sc.Csuros(4, 1.5), 40.312),
        (sc.Csuros(8, 1.2, bits=10), 38.960),
        (sc.Csuros(32, bits=10), 36.977),
        (sc.Csuros(2048, bits=16), 42.9997),
        (sc.Csuros(256, 1.08, bits=16), 40.067),
        (sc.Csuros(8, 1.2), math.log2(13_348.02)),
        (sc.Morris.from_a(30), math.log2(128_331.04)),
        (sc.Morris.from_a(30, bits=10), math.log2(1.1094e16)),
    ],
    ids=repr,
)
def test_known_ranges(scheme, log2_max_count):
    assert math.log2(scheme.max_count) == pytest.approx(log2_max_count, abs=5e-4)


@each("scheme", [sc.Morris(2, 64), sc.Morris(1.5, 16), sc.Csuros(3, 2, 40), sc.DLMFloat()])
def test_the_top_is_the_last_state_that_a_double_can_hold(scheme):
    model, counter = model_of(scheme), sc.Counter(scheme)
    for _ in range(2):
        counter.merge(sc.Reading(sys.float_info.max, 0, False, False))
    assert counter.value == scheme.max_count == pytest.approx(float(model.f(counter.state)))
    assert model.f(model.next(counter.state)) > sys.float_info.max


@each("scheme", [sc.Morris(1 + 2**-52, 64), sc.Morris.from_a(1e15, 64), sc.Morris(1 + 1e-13, 64)])
def test_estimates_never_fall_when_q_is_barely_above_one(scheme):
    for start in (2**32 - 500, 2**45, 2**50, 2**52):
        estimates = scheme.estimate(np.arange(start, start + 5000))
        assert np.all(np.diff(estimates) >= 0)
        growth = scheme.q - 1
        assert estimates[0] == pytest.approx(math.expm1(start * math.log1p(growth)) / growth, 1e-12)


def true_variances(model, most):
    """For each count, the variance with no merge and with one merge at each split."""
    after = [{model.start: Fraction(1)}]
    for _ in range(most):
        after.append(model.after_events(1, after[-1]))
    for n in range(most + 1):
        for part in range(n // 2 + 1):
            merged = model.after_merge(after[n - part], model, after[part])
            assert model.mean(merged) == n
            yield n, float(model.variance(merged))


@each("scheme", [sc.Exact(), sc.Morris(1.25), sc.Csuros(3, 1.25), sc.Sampled(0.25), *COARSE[2:8:2]])
def test_stddev_bounds_the_true_spread_however_events_are_split(scheme):
    for n, variance in true_variances(model_of(scheme), 14):
        assert variance <= scheme.stddev(n) ** 2 * (1 + 1e-12)


def test_stddev_is_the_known_bound_and_no_looser():
    n = 10**6
    pairs = n * (n - 1)
    for scheme, variance in [
        (sc.Exact(), 0),
        (sc.Morris(1.1), 0.1 / 2 * pairs + 0.25),
        (sc.Csuros(8, 1.2), pairs / (2 * 8 / 0.2) + 0.25),
        (sc.DLMProbability(5000), pairs / 10_000),
        (sc.DLMFloat(10, threshold=600), pairs / 600),
        (sc.Sampled(0.01), n * 99),
        (sc.Adaptive(0.01), (0.01 * n) ** 2),
        (sc.Adaptive(0.5, 16), 15 * n),
    ]:
        assert scheme.stddev(n) ** 2 == pytest.approx(variance, rel=1e-12)
        assert scheme.stddev(0) == 0
        assert scheme.stddev(1e300) < math.inf
    assert sc.Csuros(16).stddev(16) == sc.DLMFloat(4).stddev(16) == sc.Morris().stddev(1) == 0


@each("n", [-1, NAN, math.inf])
def test_stddev_refuses_what_is_no_count(n):
    with pytest.raises(ValueError, match="n must be"):
        sc.Morris().stddev(n)
