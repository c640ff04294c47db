"""Flajolet's and Rosenkrantz's functions, and the command that reproduces the papers."""

import json
import math
import sys

import numpy as np
import pytest
from model import model_of
from programs import ROOT, run, run_python

import scalable_counters as sc
from scalable_counters.analysis import (
    binary_moment,
    binary_tail_bound,
    distribution,
    log2_estimate,
    log2_stddev,
)

BINARY = sc.Morris(2)


def moments(values, chances):
    mean = chances @ values
    return mean, math.sqrt(chances @ (values - mean) ** 2)


def test_the_binary_counter_has_its_reference_distributions():
    assert distribution(BINARY, 3 + 1).probabilities * 64 == pytest.approx([8, 38, 17, 1])
    exact = distribution(BINARY, 1024 + 1)
    assert exact.probabilities[(exact.states >= 7) & (exact.states <= 13)] == pytest.approx(
        [0.00111, 0.06022, 0.34249, 0.42181, 0.15388, 0.01952, 0.00094], abs=6e-6
    )


@pytest.mark.parametrize(
    ("n", "drift", "spread"),
    [(10, 0.04532, 0.77767), (100, -0.23837, 0.86189), (20_000, -0.27377, 0.87344)],
)
def test_the_binary_state_has_its_reference_mean_and_spread(n, drift, spread):
    exact = distribution(BINARY, n + 1)
    found = moments(exact.states - math.log2(n), exact.probabilities)
    assert found == pytest.approx((drift, spread), abs=6e-6)


@pytest.mark.parametrize(
    ("root", "bias", "spread", "at_1024"),
    [
        (1, -0.2739, 0.873, 10.0035),
        (2, -2.8051, 0.609, 10.0055),
        (4, -9.8639, 0.427, 10.0095),
        (8, -27.9795, 0.302, 10.0176),
        (16, -72.21, 0.212, 10.0335),
    ],
)
def test_log2_estimate_has_its_reference_figures(root, bias, spread, at_1024):
    scheme = sc.Morris(2 ** (1 / root))
    assert -root * log2_estimate(scheme, 0) == pytest.approx(bias, abs=1e-4)
    assert log2_stddev(scheme) == pytest.approx(spread, abs=1e-3)
    exact = distribution(scheme, 1024 + 1)
    mean = exact.probabilities @ log2_estimate(scheme, exact.states)
    assert mean == pytest.approx(at_1024, abs=1e-4)


@pytest.mark.parametrize("q", [2, 1.5, 1.08, 1.001])
def test_the_expansions_equal_flajolets_sums(q):
    t, scheme = math.log(q), sc.Morris(q)
    inverses = 1 / np.expm1(t * np.arange(1, 50 / t))
    bias = np.euler_gamma / t - math.fsum(inverses) + 1 / 2
    variance = math.pi**2 / (6 * t**2) - math.fsum(inverses + inverses**2) + 1 / 12
    assert log2_estimate(scheme, 7) == pytest.approx((7 - bias) * math.log2(q), abs=1e-10)
    assert log2_stddev(scheme) == pytest.approx(math.sqrt(variance) * math.log2(q), rel=1e-8)


def test_flajolets_last_row_is_refuted_by_the_plain_recurrence():
    scheme, states = sc.Morris(2 ** (1 / 16)), np.arange(256)
    chances, found = np.eye(256)[1], {}
    for n in range(1, 1025):
        moved = chances * scheme.q**-states
        chances = chances - moved + np.roll(moved, 1)
        found[n] = moments(log2_estimate(scheme, states), chances)
    assert found[128] == pytest.approx((7.2484, 0.1805), abs=1e-4)
    assert found[1024] == pytest.approx((10.0335, 0.2080), abs=1e-4)


def test_log2_functions_take_only_morris_states():
    with pytest.raises(ValueError, match="Morris"):
        log2_stddev(sc.Csuros(4))
    with pytest.raises(TypeError, match="scheme"):
        log2_estimate(2, 3)
    with pytest.raises(ValueError, match="state"):
        log2_estimate(BINARY, [3, 256])


def test_binary_moments_and_tail_bound_hold_in_exact_fractions():
    assert binary_moment(2, 5 + 1) == 64
    for events in (0, 1, 2, 9, 30):
        states = model_of(BINARY).after_events(events)
        for order in range(5):
            moment = sum(chance * 2 ** (order * state) for state, chance in states.items())
            assert binary_moment(order, events) == moment
        for least in states:
            tail = sum(chance for state, chance in states.items() if state >= least)
            assert tail <= binary_tail_bound(events, least) <= 1


def test_the_tail_bound_is_rosenkrantzs():
    n, delta = 100, 1.5
    printed = (4 + 1.5 * n * (n + 3)) / (4**delta * n**4)
    assert binary_tail_bound(n + 1, 2 * math.log2(n) + delta) == pytest.approx(printed)
    assert binary_tail_bound(1e300, 1e6) == 0


@pytest.mark.services
def test_the_papers_are_reproduced(tmp_path):
    pytest.importorskip("matplotlib")
    done = run(sys.executable, "-m", "papers", "--json", "--plots", tmp_path, cwd=ROOT)
    papers = json.loads(done.stdout)
    assert sum(row["quantity"].startswith("Table 1") for row in papers["steele-tristan"]) == 342
    misprints = [sum(row["verdict"] == "misprint" for row in rows) for rows in papers.values()]
    assert misprints == [18, 1, 0, 0]
    assert len(list(tmp_path.glob("*.png"))) == 5


def test_a_figure_that_disagrees_fails_the_command(tmp_path):
    code = """
        import sys
        from papers import __main__, comparison, flajolet

        flajolet.reproduce = lambda plots: [
            comparison.as_printed("cut", "0.12", 0.129),
            comparison.as_printed("off", "0.12", 0.131),
            comparison.as_printed("known", "0.12", 0.5, right="0.50"),
            comparison.as_printed("off its correction", "0.12", 0.6, right="0.50"),
        ]
        sys.exit(__main__.main(["--only", "flajolet", "--plots", sys.argv[1]]))
    """
    done = run_python(code, tmp_path, cwd=ROOT, check=False)
    assert done.returncode == 1
    assert "1 agree, 1 are known misprints, and 2 disagree" in done.stdout
