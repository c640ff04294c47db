import math
import pickle
from decimal import Decimal, localcontext

import numpy as np
import pytest
from model import model_of
from scipy import stats

import scalable_counters as sc
from scalable_counters.analysis import distribution, simulate
from scalable_counters.analysis._distribution import distributions

SMALL_SCHEMES = [
    sc.Exact(4),
    sc.Morris(2),
    sc.Morris(2, bits=2),
    sc.Morris(1.25, bits=4),
    sc.Morris(1 + 2**-20),
    sc.Csuros(3, 1.5),
    sc.Csuros(4, bits=4),
    sc.Csuros(20, bits=4),
    sc.DLMProbability(3),
    sc.DLMFloat(2, bits=4),
    sc.DLMFloat(3, threshold=6),
    sc.DLMFloat(3, threshold=4, on_contention=True),
    sc.Sampled(0.25),
    sc.Sampled(0.75, bits=4),
    sc.Sampled(1, bits=4),
]


@pytest.mark.parametrize("scheme", SMALL_SCHEMES, ids=repr)
def test_distribution_is_that_of_exact_fractions(scheme):
    model = model_of(scheme)
    for events in (0, 1, 2, 7, 40):
        states = model.after_events(events)
        likely = sorted((each for each in states if states[each] >= 1e-30), key=model.f)
        exact = distribution(scheme, events)
        assert exact.states == pytest.approx([float(each) for each in likely], rel=1e-12)
        assert exact.estimates == pytest.approx([float(model.f(each)) for each in likely])
        chances = [float(states[each]) for each in likely]
        assert exact.probabilities == pytest.approx(chances, rel=1e-8, abs=0)
        assert exact.mean == pytest.approx(float(model.mean(states)), rel=1e-12)
        assert exact.stddev == pytest.approx(math.sqrt(model.variance(states)), rel=1e-8)
        assert exact.saturation == pytest.approx(float(states.get(model.top, 0)), abs=1e-14)


@pytest.mark.parametrize("q", [2, 1.125, 1 + 2**-7])
def test_many_stages_agree_with_the_closed_form_in_200_digits(q):
    # Flajolet's (46). At the last q it cancels away every digit of a double.
    n, base = 3000, Decimal(q)
    exact = distribution(sc.Morris(q, bits=10), n + 1)
    with localcontext(prec=200):
        products = [Decimal(1)]
        for power in range(1, exact.states[-1]):
            products.append(products[-1] * (1 - base**-power))
        for index in (0, exact.states.size // 2, -1):
            state = int(exact.states[index])
            chance = sum(
                (-1) ** j
                * base ** -(j * (j - 1) // 2)
                * (1 - base ** (j - state)) ** n
                / (products[j] * products[state - 1 - j])
                for j in range(state)
            )
            assert exact.probabilities[index] == pytest.approx(float(chance), rel=1e-10, abs=1e-36)


@pytest.mark.parametrize(
    ("scheme", "events", "rate"),
    [
        (sc.Morris(2), 10**9, 1 / 2),
        (sc.Morris(1.1), 10**9, 0.1 / 2),
        (sc.Morris(2), 10**60, 1 / 2),
        (sc.Morris(2, bits=10), 10**200, 1 / 2),
        (sc.Morris(1.001, bits=16), 10**9, 0.001 / 2),
        (sc.Morris(1 + 2**-30, bits=32), 10**5, 2**-31),
        (sc.DLMProbability(), 10**9, 1 / 10_000),
    ],
    ids=lambda value: f"{value:.3g}" if isinstance(value, int | float) else repr(value),
)
def test_moments_at_large_counts_are_right_to_eight_digits(scheme, events, rate):
    exact = distribution(scheme, events)
    assert exact.probabilities.sum() == pytest.approx(1, rel=1e-12)
    assert exact.mean == pytest.approx(events, rel=1e-9)
    assert exact.stddev == pytest.approx(events * math.sqrt(rate * (1 - 1 / events)), rel=1e-8)


@pytest.mark.parametrize("scheme", [sc.DLMFloat(), sc.Csuros(2048, bits=16)], ids=repr)
def test_fine_schemes_are_unbiased_and_just_within_their_bound(scheme):
    exact = distribution(scheme, 10**7)
    assert exact.mean == pytest.approx(10**7, rel=1e-9)
    assert 0.8 * scheme.stddev(10**7) < exact.stddev < scheme.stddev(10**7)


def test_sampled_is_binomial_with_the_excess_on_top():
    exact = distribution(sc.Sampled(1e-6, bits=10), 10**9)
    binomial = stats.binom(10**9, 1e-6)
    assert exact.probabilities[:-1] == pytest.approx(binomial.pmf(exact.states[:-1]), rel=1e-8)
    assert exact.saturation == pytest.approx(binomial.sf(1022), rel=1e-8)


@pytest.mark.parametrize(
    "scheme",
    [sc.Exact(), sc.Sampled(0.5, 64), sc.Morris(1 + 1e-9, 32), sc.DLMFloat(8, bits=12)],
    ids=repr,
)
def test_far_past_its_range_a_scheme_is_saturated(scheme):
    exact = distribution(scheme, 1e300)
    assert (exact.saturation, exact.stddev, exact.mean) == (1, 0, float(scheme.max_count))


def test_states_too_large_for_a_double_stay_exact():
    assert distribution(sc.Exact(), 2**64 - 2).states.tolist() == [2**64 - 2]
    m = 2**60 + 200
    exact = distribution(sc.Csuros(m, bits=64), m + 2)
    assert exact.states.tolist() == [m, m + 1, m + 2]
    assert exact.probabilities == pytest.approx([1 / 4, 1 / 2, 1 / 4])


def test_one_pass_over_many_counts_gives_what_separate_calls_do():
    scheme, counts = sc.Csuros(8, 1.2), [0, 5, 9, 100, 5000, 14_000, 10**7]
    for count, passed in zip(counts, distributions(scheme, counts), strict=True):
        alone = distribution(scheme, count)
        assert (passed.mean, passed.stddev) == pytest.approx((alone.mean, alone.stddev))


def test_a_quantile_is_the_least_estimate_that_reaches_its_share():
    exact = distribution(sc.Morris(2), 4)  # 8, 38, 17 and 1 sixty-fourths
    shares = np.array([0, 8, 8.01, 32, 46, 46.01, 63, 63.01, 64]) / 64
    assert exact.quantile(shares).tolist() == [1, 1, 3, 3, 3, 7, 7, 15, 15]
    assert exact.quantile(0.5) == 3
    for share in (-0.1, 1.1, math.nan, [0.5, 2]):
        with pytest.raises(ValueError, match="between 0 and 1"):
            exact.quantile(share)


def test_a_distribution_is_read_only_and_pickles():
    exact = distribution(sc.Morris(1.08), 1e6)
    with pytest.raises(ValueError, match="read-only"):
        exact.probabilities[0] = 1
    assert pickle.loads(pickle.dumps(exact)).mean == exact.mean


@pytest.mark.parametrize(
    "scheme",
    [sc.Morris(1 + 1e-9, 64), sc.DLMProbability(1e9), sc.Sampled(0.5, 64), sc.Adaptive()],
    ids=repr,
)
def test_what_cannot_be_worked_out_is_refused_with_a_pointer_to_simulate(scheme):
    with pytest.raises(ValueError, match="simulate"):
        distribution(scheme, 10**15)


@pytest.mark.parametrize("function", [distribution, lambda *given: simulate(*given, 1)])
def test_bad_arguments_are_named(function):
    for events in (-1, 1.5, math.nan, math.inf, 10**400):
        with pytest.raises(ValueError, match="events"):
            function(sc.Morris(), events)
    for events in ("5", None, True):
        with pytest.raises(TypeError, match="events"):
            function(sc.Morris(), events)
    with pytest.raises(TypeError, match="scheme"):
        function(sc.Morris, 5)
