import numpy as np
import pytest
from programs import run_python
from scipy import stats

import scalable_counters as sc
from scalable_counters.analysis import _simulation, distribution, simulate

FALSE_ALARM = 1e-6
SCHEMES = [
    sc.Morris(2),
    sc.Morris(1.08),
    sc.Morris(1.2, bits=5),
    sc.Csuros(8),
    sc.Csuros(3, 1.3),
    sc.DLMProbability(20),
    sc.DLMFloat(3),
    sc.DLMFloat(4, threshold=6),
    sc.DLMFloat(3, threshold=4, on_contention=True),
    sc.DLMFloat(4, threshold=8, bits=7),
    sc.Sampled(0.1),
    sc.Sampled(0.03, bits=6),
]


def fit(estimates, exact):
    """The p-value of a chi-squared test, with rare states pooled at each end."""
    midpoints = (exact.estimates[1:] + exact.estimates[:-1]) / 2
    nearest = np.searchsorted(midpoints, estimates)
    if not np.allclose(exact.estimates[nearest], estimates, rtol=1e-9):
        return 0
    expected = exact.probabilities * estimates.size
    common = np.flatnonzero(expected >= 10)
    starts = [0, *range(common[0] + 1, common[-1] + 1)]
    seen = np.bincount(nearest, minlength=expected.size)
    return stats.chisquare(np.add.reduceat(seen, starts), np.add.reduceat(expected, starts)).pvalue


@pytest.mark.parametrize(("events", "trials"), [(20, 100_000), (200, 20_000), (2000, 5000)])
@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_real_increments_fit_the_exact_distribution(scheme, events, trials):
    assert events * trials <= _simulation.MOST_REAL_EVENTS
    assert fit(simulate(scheme, events, trials), distribution(scheme, events)) > FALSE_ALARM


def test_the_same_test_rejects_a_q_that_is_slightly_off():
    right, off = sc.Morris(1.08), sc.Morris(1.081)
    exact = distribution(right, 200)
    for scheme in right, off:
        # As states, or the estimates alone would give it away.
        found = simulate(scheme, 200, 20_000)
        states = np.rint(np.log1p(found * (scheme.q - 1)) / np.log(scheme.q)).astype(int)
        assert (fit(right.estimate(states), exact) > FALSE_ALARM) == (scheme == right)


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_drawn_waits_fit_the_exact_distribution(scheme, monkeypatch):
    # At a small count, where a wait that is one event off would show; and in many slices.
    monkeypatch.setattr(_simulation, "_draws_waits", lambda *_: True)
    monkeypatch.setattr(_simulation, "_EVENTS_PER_SLICE", 5000)
    assert fit(simulate(scheme, 30, 30_000), distribution(scheme, 30)) > FALSE_ALARM


@pytest.mark.parametrize("scheme", [sc.Morris(2), sc.DLMProbability(4), sc.DLMFloat(3)], ids=repr)
def test_counts_beyond_any_loop_can_be_simulated(scheme):
    assert fit(simulate(scheme, 1e25, 3000), distribution(scheme, 1e25)) > FALSE_ALARM


@pytest.mark.parametrize("events", [0, 1000, 10**15])
def test_schemes_that_count_every_event_do_so(events):
    for scheme in sc.Exact(), sc.Adaptive(), sc.Sampled(1, bits=64), sc.Exact(8):
        assert simulate(scheme, events, 3).tolist() == [min(events, scheme.max_count)] * 3
    if events:
        assert distribution(sc.Exact(), events).estimates.tolist() == [events]


@pytest.mark.parametrize("scheme", [sc.Morris(1.08), sc.DLMProbability(9), sc.Exact()], ids=repr)
def test_a_seeded_simulation_is_the_run_of_counters_with_that_seed(scheme, monkeypatch):
    monkeypatch.setattr(_simulation, "_EVENTS_PER_SLICE", 777)
    sc.seed(5)
    simulated = simulate(scheme, 1000, 4)
    sc.seed(5)
    for estimate in simulated:
        counter = sc.Counter(scheme)
        for _ in range(1000):
            counter.inc()
        assert counter.value == estimate


def test_work_without_end_is_refused():
    with pytest.raises(ValueError, match=r"too long: take scheme\.stddev"):
        simulate(sc.Sampled(0.5, 64), 1e15, 1)
    with pytest.raises(ValueError, match=r"at most [\d,]+ trials"):
        simulate(sc.DLMFloat(), 1e9, 1e7)
    with pytest.raises(ValueError, match="trials"):
        simulate(sc.Morris(), 1, 1e12)


@pytest.mark.parametrize(
    "call", ["simulate(sc.Sampled(0.5, 64), 9e10, 1)", "simulate(sc.Sampled(1e-3, 64), 4e12, 1)"]
)
def test_a_long_simulation_hands_control_back_for_signals(call):
    done = run_python(f"""
        import signal
        import scalable_counters as sc
        from scalable_counters.analysis import simulate

        def interrupt(number, frame):
            while frame and "left" not in frame.f_locals:
                frame = frame.f_back
            if frame:
                signal.setitimer(signal.ITIMER_REAL, 0)
                raise SystemExit(print(frame.f_locals["left"][0] > 0))

        signal.signal(signal.SIGALRM, interrupt)
        signal.setitimer(signal.ITIMER_REAL, 0.05, 0.05)
        {call}
    """)
    assert done.stdout == "True\n"
