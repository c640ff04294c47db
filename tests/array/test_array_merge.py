"""Each merge kernel against the exact model."""

import bisect
import functools
import math
import os

import numpy as np
import pytest
from arrays import EXACT_IN_EACH_WIDTH, ONE_OF_EACH_WIDTH, array_of, assert_fits
from model import model_of
from programs import run_python
from scipy import stats

import scalable_counters as sc
from scalable_counters._array import cells as _cells
from scalable_counters._base.binding import ffi, lib

BYTE_SCHEMES = [
    sc.Morris(1.08),
    sc.Morris(1.03),
    sc.Morris(2),
    sc.Csuros(16),
    sc.Csuros(4, 1.3),
    sc.Csuros(5),
    sc.Csuros(32),
    sc.Csuros(4),
    sc.Morris(1.5, bits=5),
    sc.DLMFloat(4, 8, bits=8),
    sc.Sampled(0.3, bits=8),
    sc.Exact(8),
]
WIDER_SCHEMES = [
    sc.Morris.from_a(32, bits=10),
    sc.Csuros(8, 1.2, bits=10),
    sc.Csuros(32, bits=10),
    sc.Csuros(2048, bits=16),
    sc.Csuros(128, bits=13),
    sc.Csuros(256, 1.0625, bits=12),
    sc.Morris.from_a(256, bits=10),
    sc.DLMFloat(6, 40, bits=10),
]
MERGES = [(scheme, scheme) for scheme in BYTE_SCHEMES + WIDER_SCHEMES] + [
    (sc.Morris(1.08), sc.Csuros(16)),
    (sc.Csuros(16), sc.Morris(1.08)),
    (sc.Csuros(16), sc.Csuros(32, bits=10)),
    (sc.Csuros(32, bits=10), sc.Csuros(16)),
    (sc.Sampled(0.25, bits=12), sc.Csuros(32)),
]


@pytest.fixture(params=_cells.available_kernels())
def kernel(request, monkeypatch):
    monkeypatch.setenv("SCALABLE_COUNTERS_KERNEL", request.param)
    _cells.chosen_kernel.cache_clear()
    yield request.param
    _cells.chosen_kernel.cache_clear()


def states_of(model):
    sequence = [0]
    while sequence[-1] != model.top:
        sequence.append(model.next(sequence[-1]))
    return {state: model.f(state) for state in sequence}


@functools.cache
def exact_merges(scheme, source):
    """For pairs of states (all, if there are few): the two outcomes, and the higher's chance."""
    ours, theirs = states_of(model_of(scheme)), states_of(model_of(source))
    sequence, their_sequence = list(ours), list(theirs)
    # Whole numbers over one denominator are exact too, and much quicker than fractions.
    scale = math.lcm(*(count.denominator for each in (ours, theirs) for count in each.values()))
    heights, their_heights = ([int(f * scale) for f in each.values()] for each in (ours, theirs))
    if len(ours) * len(theirs) <= 2**16:
        ones, others = np.indices((len(ours), len(theirs))).reshape(2, -1)
    else:
        random = np.random.default_rng(1)
        ones = random.integers(len(ours), size=20_000)
        apart = (len(theirs) ** random.random(ones.size)).astype(int) - 1
        near = ones * len(theirs) // len(ours) + apart * random.choice([-1, 1], ones.size)
        others = near.clip(0, len(theirs) - 1)

    rows = []
    for one, other in zip(ones, others, strict=True):
        total = heights[one] + their_heights[other]
        lower = bisect.bisect_right(heights, total) - 1
        upper = min(lower + 1, len(sequence) - 1)
        chance = lower < upper and (total - heights[lower]) / (heights[upper] - heights[lower])
        rows.append(
            (sequence[one], their_sequence[other], sequence[lower], sequence[upper], chance)
        )
    *states, chances = np.array(rows).T
    return *(column.astype(np.uint16) for column in states), chances


@pytest.mark.parametrize(("scheme", "source"), MERGES, ids=repr)
def test_every_pair_of_states_merges_as_the_model_says(kernel, scheme, source):
    ones, others, lower, upper, chance = exact_merges(scheme, source)
    trials = 100
    target = array_of(np.tile(ones, (trials, 1)), scheme)
    target.merge(array_of(np.tile(others, (trials, 1)), source))
    states = target.states
    assert ((states == lower) | (states == upper)).all()

    advances = (states != lower).sum(axis=0)
    tail = np.minimum(
        stats.binom.cdf(advances, trials, chance), stats.binom.sf(advances - 1, trials, chance)
    )
    assert tail.min() > 1e-10
    # Pooled, by chance, so that an error too small for one pair to show still adds up.
    for low, high in [(0, 1e-3), (1e-3, 0.1), (0.1, 0.9), (0.9, 0.999), (0.999, 1), (0, 1)]:
        group = (low <= chance) & (chance <= high)
        variance = trials * (chance * (1 - chance))[group].sum()
        assert abs((advances - trials * chance)[group].sum()) <= 5 * variance**0.5 + 2


def strategy_of(target, source, kernel):
    merger = _cells.merger_of(target, source, kernel)
    return ffi.string(lib.sc_impl_merger_strategy(merger.pointer)).decode()


def test_those_merges_use_every_strategy(kernel):
    vectors = {"portable": set(), "avx2": {"bytes", "lanes"}}.get(kernel, {"lanes"})
    strategies = {strategy_of(scheme, source, kernel) for scheme, source in MERGES}
    assert strategies == {"even", "pairs", "formula", "table"} | vectors


@pytest.mark.parametrize("scheme", [*ONE_OF_EACH_WIDTH, sc.Csuros(16)], ids=repr)
def test_the_usual_schemes_use_the_vectors(kernel, scheme):
    assert (strategy_of(scheme, scheme, kernel) in {"bytes", "lanes"}) == (kernel != "portable")


@pytest.mark.parametrize(
    ("bits", "exact_up_to"), [(6, 0), (8, 0), (10, 0), (10, 3), (12, 20), (16, 0), (16, 20)]
)
@pytest.mark.parametrize("max_count", [1e5, 1e9, 1e18])
def test_nothing_that_is_planned_merges_by_the_slow_tables(kernel, max_count, bits, exact_up_to):
    scheme = sc.plan(max_count, bits=bits, exact_up_to=exact_up_to, saturation_risk=None)
    assert strategy_of(scheme, scheme, kernel) != "table"


@pytest.mark.parametrize(
    ("scheme", "count"),
    [(sc.Morris(1.08), 1e6), (sc.Csuros(16), 6e5), (sc.Csuros(2048, bits=16), 2e8)],
    ids=repr,
)
def test_a_tiny_weight_keeps_its_tiny_probability(kernel, scheme, count):
    model = model_of(scheme)
    state, cells = model.state_below(count), 1 << 24
    target = array_of(np.full(cells, state, np.uint16), scheme)
    target.merge(array_of(np.ones(cells, np.uint16), scheme))
    expected = cells * float(model.Q(state))
    assert 200 < expected < 600
    assert abs((target.states != state).sum() - expected) < 5 * expected**0.5


@pytest.mark.parametrize("scheme", [sc.Morris(1.08), sc.Csuros(16), sc.Morris(2)], ids=repr)
def test_a_weight_far_below_one_in_a_million_does_not_advance(kernel, scheme):
    target = array_of(np.full(1 << 22, 254, np.uint8), scheme)
    target.merge(array_of(np.zeros(1 << 22, np.uint8), scheme))
    assert (target.states == 254).all()


@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
def test_lanes_and_calls_are_independent(kernel, scheme):
    model = model_of(scheme)
    state = model.state_below(100_000)
    other = model.state_below(1 / model.Q(state) / 2)
    cells, runs = 1 << 18, []
    for _ in range(2):
        target = array_of(np.full(cells, state), scheme)
        target.merge(array_of(np.full(cells, other), scheme))
        advanced = (target.states != state).astype(float)
        runs.append((advanced - advanced.mean()) / advanced.std())
    spectrum = np.fft.rfft(runs[0])
    at_each_lag = np.fft.irfft(spectrum * spectrum.conj())[1:4000] / cells
    assert np.abs(at_each_lag).max() < 6 / cells**0.5
    assert abs(runs[0] @ runs[1]) / cells < 5 / cells**0.5


@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
def test_any_length_merges_every_cell(kernel, scheme):
    model = model_of(scheme)
    for length in [*range(200), 1535, 1536, 1537, 4099]:
        states = np.arange(length) % 200 + 10
        target = array_of(states, scheme)
        target.merge(array_of(states, scheme))
        doubled = {state: model.add(state, model.f(state)) for state in set(states[-3:].tolist())}
        assert (target.states > states).all()
        for before, after in zip(states[-3:], target.states[-3:], strict=True):
            assert after in doubled[before]


@pytest.mark.parametrize("source_scheme", [*ONE_OF_EACH_WIDTH, sc.Sampled(0.3, 8)], ids=repr)
@pytest.mark.parametrize("scheme", [*ONE_OF_EACH_WIDTH, sc.DLMFloat(4, 8, 8)], ids=repr)
@pytest.mark.parametrize("shared", [False, True])
def test_any_scheme_merges_into_any_other(scheme, source_scheme, shared):
    model, source_model, cells = model_of(scheme), model_of(source_scheme), 20_003
    (state, *_), theirs = model.add(0, 5000), source_model.state_below(777)
    target = array_of(np.full(cells, state), scheme)
    source = array_of(np.full(cells, theirs), source_scheme)
    if shared:
        pool = sc.Pool()
        private = {"target": target, "source": source}
        target, source = (pool.array(name, cells, each.scheme) for name, each in private.items())
        target += private["target"]
        source += private["source"]
    target += source
    assert_fits(target.states, model.add(state, source_model.f(theirs)))
    assert (source.states == theirs).all()


@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH + EXACT_IN_EACH_WIDTH, ids=repr)
def test_merging_saturates(kernel, scheme):
    top = 2**scheme.bits - 1
    target = array_of(np.full(1000, top - 1), scheme)
    target += target
    assert target.saturated().all()
    target += target
    assert (target.values() == scheme.max_count).all()


def test_a_sum_is_a_new_array_in_the_left_scheme():
    left = sc.CounterArray.from_counts([1, 2, 3], sc.Exact(8))
    right = sc.CounterArray.from_counts([4, 5, 6], sc.Csuros(32, bits=10))
    total = left + right
    assert total.scheme == sc.Exact(8)
    assert total.values().tolist() == [5, 7, 9]
    assert left.values().tolist() == [1, 2, 3]


def test_only_an_array_of_the_same_shape_merges():
    array = sc.CounterArray((2, 3), sc.Exact(8))
    with pytest.raises(ValueError, match=r"shape \(3, 2\) into shape \(2, 3\)"):
        array.merge(sc.CounterArray((3, 2), sc.Exact(8)))
    with pytest.raises(TypeError, match="from_counts"):
        array += np.ones((2, 3))
    assert array.sum() == 0


def test_an_unknown_kernel_is_refused_with_the_choices():
    code = "import scalable_counters as sc; sc.CounterArray(1, sc.Morris())"
    done = run_python(code, env={**os.environ, "SCALABLE_COUNTERS_KERNEL": "mmx"}, check=False)
    assert "ValueError: SCALABLE_COUNTERS_KERNEL must be" in done.stderr
    assert "'portable'" in done.stderr
