"""CounterArray in one thread: counting, converting and reading."""

import contextlib
import copy
import pickle
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from arrays import EXACT_IN_EACH_WIDTH, ONE_OF_EACH_WIDTH, array_of, assert_fits
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as numpy_st
from model import model_of

import scalable_counters as sc

SMALL_SCHEMES = [
    sc.Morris(2),
    sc.Morris(1.25, bits=3),
    sc.Csuros(3, 1.5, bits=10),
    sc.DLMFloat(3, 4, bits=8),
    sc.DLMFloat(3, 4, bits=12, on_contention=True),
    sc.Sampled(0.25, bits=16),
]


@pytest.fixture(params=["private", "pool"])
def make(request):
    if request.param == "private":
        return sc.CounterArray
    return lambda shape, scheme: sc.Pool().array("cells", shape, scheme)


@pytest.fixture
def with_bins(monkeypatch):
    """Makes even a small array sort its events into bins."""
    monkeypatch.setattr("scalable_counters._array.cells._CACHED_WORDS", 0)


@pytest.mark.parametrize(
    ("bits", "nbytes", "dtype"),
    [(1, 600, np.uint8), (8, 600, np.uint8), (9, 800, np.uint16), (11, 1200, np.uint16)],
)
def test_a_cell_takes_what_its_bits_need(make, bits, nbytes, dtype):
    array = make((20, 30), sc.Exact(bits))
    assert (array.nbytes, array.states.dtype, array.states.shape) == (nbytes, dtype, (20, 30))


@pytest.mark.parametrize("scheme", SMALL_SCHEMES, ids=repr)
def test_events_and_amounts_give_the_models_distribution(make, scheme):
    model, cells = model_of(scheme), 20_000
    array = make(cells, scheme)
    array.inc(np.tile(np.arange(cells), 25))
    after_events = model.after_events(25)
    assert_fits(array.states, after_events)
    array.inc(np.arange(cells), 37)
    assert_fits(array.states, model.after_add(37, after_events))


@pytest.mark.parametrize("scheme", SMALL_SCHEMES, ids=repr)
@pytest.mark.parametrize("count", [0, 0.25, 1, 10.5, 1000])
def test_conversion_gives_the_models_distribution(scheme, count):
    expected = model_of(scheme).add(0, count)
    assert_fits(sc.CounterArray.from_counts(np.full(20_000, count), scheme).states, expected)
    exact = sc.CounterArray.from_counts(np.full(20_000, count), sc.Sampled(1, bits=16))
    if count == int(count):
        assert_fits(exact.astype(scheme).states, expected)


@pytest.mark.parametrize("scheme", EXACT_IN_EACH_WIDTH, ids=repr)
@given(data=st.data())
def test_inc_counts_what_numpy_add_at_does(scheme, data):
    shape = data.draw(numpy_st.array_shapes(max_dims=3, max_side=5))
    leading = shape[: data.draw(st.integers(1, len(shape)))]
    indices = data.draw(
        numpy_st.integer_array_indices(
            leading, result_shape=numpy_st.array_shapes(min_dims=0, max_side=3)
        )
    )
    expected = np.zeros(shape)
    amounts = data.draw(
        st.none()
        | numpy_st.arrays(np.uint8, expected[indices].shape[-1:], elements=st.integers(0, 5))
    )
    np.add.at(expected, indices, 1 if amounts is None else amounts)
    array = sc.CounterArray(shape, scheme)
    array.inc(indices, amounts)
    assert np.array_equal(array.values(), expected)


@pytest.mark.parametrize("dtype", ["i1", "u1", "<i2", ">u2", ">i4", "<u4", "<i8", ">i8", "u8"])
def test_indices_may_have_any_type_byte_order_and_stride(make, dtype):
    indices = np.random.default_rng(1).integers(100, size=(300, 1000)).astype(dtype)
    unaligned = np.frombuffer(b"\0" + indices.tobytes(), dtype, offset=1)
    for each in (
        indices,
        indices.T,
        indices[::-2, ::3],
        unaligned,
        np.broadcast_to(indices[0], (3, 1000)),
    ):
        array = make(100, sc.Exact(16))
        array.inc(each)
        assert np.array_equal(array.values(), np.bincount(each.ravel().astype(int), minlength=100))


@pytest.mark.usefixtures("with_bins")
@pytest.mark.parametrize("scheme", EXACT_IN_EACH_WIDTH, ids=repr)
def test_events_that_are_sorted_into_bins_all_count(make, scheme):
    shape = (1501, 1000)  # which ends partway through a bin
    cells = np.random.default_rng(1).integers(-1_501_000, 1_501_000, 1_000_003)
    expected = np.bincount(cells % 1_501_000, minlength=1_501_000)
    flat, square = make(1_501_000, scheme), make(shape, scheme)
    flat.inc(cells)
    square.inc(tuple(each.astype(np.int32) for each in np.divmod(cells, 1000)))
    assert np.array_equal(flat.states, expected)
    assert np.array_equal(square.states.ravel(), expected)


@pytest.mark.usefixtures("with_bins")
def test_events_that_all_go_to_one_bin_all_count():
    array = sc.CounterArray(200_000, sc.Exact(16))
    array.inc(np.arange(100_003) % 7)
    assert array[:8].tolist() == [14_287] + [14_286] * 6 + [0]


@pytest.mark.parametrize("cached_words", [0, 2**40])
def test_indices_that_another_thread_changes_cannot_crash(monkeypatch, cached_words):
    monkeypatch.setattr("scalable_counters._array.cells._CACHED_WORDS", cached_words)
    array, indices = sc.CounterArray((2000, 1000), sc.Morris()), np.zeros(1_000_000, int)
    flat = sc.CounterArray(2_000_000, sc.Morris())
    with ThreadPoolExecutor(1) as threads:
        for attempt in range(40):
            indices[:] = 0
            changed = threads.submit(indices.__setitem__, slice(None, None, -1), -(2**40))
            with contextlib.suppress(IndexError):
                (array.inc((0, indices)) if attempt % 2 else flat.inc(indices))
            changed.result()
    assert not flat.states[1:].any()


@pytest.mark.parametrize("axes", [0, 1, 2, 32])
@pytest.mark.parametrize("amount", [5, 5.0, np.uint8(5), np.array(5, ">f4")], ids=repr)
@pytest.mark.parametrize("index", [0, np.int8(-1), np.array(0, ">i4"), [0]], ids=repr)
def test_a_single_amount_counts_on_any_number_of_axes(axes, index, amount):
    array = sc.CounterArray((1,) * axes, sc.Exact(16))
    array.inc((index,) * axes, amount)
    assert array.sum() == sc.CounterArray.from_counts(amount, sc.Exact(16))[()] == 5


@pytest.mark.parametrize("item", [1, 1.0, np.array(1, object)], ids=repr)
def test_a_huge_broadcast_is_refused_at_once(item):
    array, huge = sc.CounterArray((4, 2**10), sc.Exact(8)), np.broadcast_to(item, 2**49)
    with pytest.raises(ValueError, match=r"at most 2\*\*48 cells"):
        sc.CounterArray.from_counts(huge, sc.Morris())
    with pytest.raises(ValueError, match="do not match"):
        array.inc((0, 0), huge)
    for indices in [(huge, 0), huge[: 2**40], (huge[: 2**25, None], huge[: 2**25])]:
        with pytest.raises(ValueError, match=r"at most 2\*\*48 events"):
            array.inc(indices)
    with pytest.raises(IndexError, match="index 4"):
        array.inc((np.broadcast_to(4, 2**47), 0))


def test_lists_scalars_ranges_and_empty_input_count():
    array = sc.CounterArray(4, sc.Exact(8))
    for nothing in ([], (), ([],), np.empty((0, 3), np.uint8), range(0)):
        array.inc(nothing)
    array.inc([], [])
    assert array.sum() == 0
    array.inc([0, 0, -1])
    array.inc(np.int8(1), 5)
    array.inc(range(4), [1, 2, 3, 4])
    assert array.values().tolist() == [3, 7, 3, 5]


@pytest.mark.parametrize("scheme", EXACT_IN_EACH_WIDTH, ids=repr)
def test_arrays_with_no_cells_or_no_axes_work(make, scheme):
    empty, single = make((3, 0), scheme), make((), scheme)
    empty.inc(([], []))
    empty += empty
    single.inc(())
    assert (empty.sum(), empty.values().shape, empty.sum(axis=1).tolist()) == (0, (3, 0), [0] * 3)
    assert (single[()], single.sum(), single.states.shape) == (1, 1, ())
    with pytest.raises(IndexError):
        empty.inc((0, 0))


@pytest.mark.parametrize(
    ("indices", "amounts", "error", "message"),
    [
        ([0, 1, 4], None, IndexError, "index 4 is out of range for axis 0, of size 4"),
        ([0, -5], None, IndexError, "index -5"),
        (([0, 1], [0, 3]), None, IndexError, "axis 1"),
        (np.array([0, 2**64 - 1], np.uint64), None, IndexError, str(2**64 - 1)),
        (np.array([0, -(2**63)]), None, IndexError, "out of range"),
        (np.array([0, 2**63 - 1]), None, IndexError, "out of range"),
        ([0, 2**70], None, IndexError, "out of range"),
        (np.r_[np.zeros(200_000, np.int32), np.int32(9)], None, IndexError, "index 9"),
        ((np.r_[np.zeros(200_000, int), 9], np.zeros(200_001, int)), None, IndexError, "index 9"),
        ((0, 0, 0), None, IndexError, "too many"),
        (([0, 1], [0, 1, 2]), None, IndexError, "broadcast"),
        ([0.0], None, TypeError, "integers"),
        ([True], None, TypeError, "integers"),
        (slice(None), None, TypeError, "slice"),
        (None, None, TypeError, "NoneType"),
        (([0, 1], 0), [1, -1], ValueError, "at least 0, got -1"),
        (([0, 1], 0), [1, np.nan], ValueError, "nan"),
        (([0, 1], 0), [1, np.inf], ValueError, "inf"),
        (([0, 1], 0), [1, 2, 3], ValueError, "do not match"),
        (([0, 1], 0), "1", TypeError, "numbers"),
    ],
)
def test_a_refused_call_counts_nothing(make, indices, amounts, error, message):
    array = make((4, 3), sc.Exact(8))
    array.inc((1, 1))
    with pytest.raises(error, match=message):
        array.inc(indices, amounts)
    assert array.sum() == array[1, 1] == 1


@pytest.mark.parametrize("count", [-1, -0.5, np.nan, np.inf, 10**400])
def test_negative_nan_and_infinite_counts_are_refused(count):
    with pytest.raises(ValueError, match="counts must"):
        sc.CounterArray.from_counts([1, count], sc.Morris())


@pytest.mark.parametrize(
    ("shape", "scheme", "error", "message"),
    [
        (3, sc.Exact(17), ValueError, "at most 16 bits"),
        (3, sc.Adaptive(), ValueError, "at most 16 bits"),
        (3, sc.Morris, TypeError, "call it"),
        (-1, sc.Morris(), ValueError, "negative"),
        ((2**40, 2**40), sc.Morris(), ValueError, "at most"),
        ((0, 2**70), sc.Morris(), ValueError, "at most"),
        ((1,) * 33, sc.Morris(), ValueError, "axes"),
        (2.5, sc.Morris(), TypeError, "shape"),
        ("3", sc.Morris(), TypeError, "shape"),
    ],
)
def test_a_bad_shape_or_scheme_is_refused(make, shape, scheme, error, message):
    with pytest.raises(error, match=message):
        make(shape, scheme)


@pytest.mark.parametrize("bits", range(1, 17))
def test_every_width_saturates_and_spares_its_neighbours(make, bits):
    array = make(9, sc.Exact(bits))
    array.inc(np.full(2**bits + 10, 4))
    array.inc([6, 6], 2**64 - 1)
    array.merge(sc.CounterArray.from_counts([0] * 8 + [1e300], sc.Morris(2)))
    assert array.values().tolist() == [0, 0, 0, 0, *[2**bits - 1, 0] * 2, 2**bits - 1]
    assert np.flatnonzero(array.saturated()).tolist() == [4, 6, 8]
    array.reset()
    assert not array.states.any()


@pytest.mark.parametrize("scheme", [sc.Morris(2, bits=16), sc.DLMFloat(2, bits=16)], ids=repr)
def test_a_scheme_that_ends_at_the_largest_double_saturates(scheme):
    array = sc.CounterArray.from_counts([1.79e308] * 500, scheme)
    array += array
    assert array.saturated().all()
    assert array[0] == scheme.max_count


@pytest.mark.parametrize("scheme", EXACT_IN_EACH_WIDTH, ids=repr)
@given(data=st.data())
def test_indexing_and_sums_are_numpys(scheme, data):
    shape = data.draw(numpy_st.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=4))
    counts = np.arange(np.prod(shape)).reshape(shape)
    array = sc.CounterArray.from_counts(counts, scheme)
    key = data.draw(numpy_st.basic_indices(shape, allow_newaxis=True))
    assert np.array_equal(array[key], counts[key])
    axis = data.draw(st.none() | numpy_st.valid_tuple_axes(len(shape)))
    assert np.array_equal(array.sum(axis), counts.sum(axis))


@pytest.mark.parametrize(
    "key",
    [
        [1, -1],
        np.s_[:, [2, 0]],
        np.s_[[0, 1], :, [3, 4]],
        np.s_[1, :, [[3], [4]]],
        np.s_[:, [[0], [1]], [1, 2, 3]],
        np.s_[..., None, np.array([1], np.uint8)],
        np.s_[[0], ..., [1], [2]],
        np.s_[::-1, np.array([True, False, True, False]), 2],
        np.arange(60).reshape(3, 4, 5) % 7 == 0,
        np.s_[True, 1],
        [],
    ],
    ids=str,
)
def test_fancy_indexing_is_numpys(key):
    counts = np.arange(60.0).reshape(3, 4, 5)
    assert np.array_equal(sc.CounterArray.from_counts(counts, sc.Exact(10))[key], counts[key])


def test_estimates_come_as_float64_in_every_form():
    scheme = sc.Morris(1.08)
    array = array_of(np.arange(6000).reshape(3, 2000) % 256, scheme)
    expected = scheme.estimate(array.states)
    assert np.array_equal(np.asarray(array), expected)
    assert np.array_equal(list(array), expected)
    assert array.values().dtype == np.float64
    assert isinstance(array[0, 5], np.float64)
    assert np.sum(array) == pytest.approx(expected.sum(), rel=1e-12)
    for axis in (0, 1, -1):
        assert array.sum(axis) == pytest.approx(expected.sum(axis), rel=1e-12)
    with pytest.raises(IndexError):
        array[3]
    with pytest.raises(np.exceptions.AxisError):
        array.sum(2)


@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
def test_states_cannot_be_written_and_outlive_the_array(make, scheme):
    array = make(5, scheme)
    array.inc([2])
    states = array.states
    del array
    with pytest.raises(ValueError, match="read-only"):
        states[0] = 1
    assert states.tolist() == [0, 0, 1, 0, 0]


@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
@pytest.mark.parametrize("duplicate", [copy.copy, lambda array: pickle.loads(pickle.dumps(array))])
def test_a_private_array_pickles_by_value(scheme, duplicate):
    array = sc.CounterArray.from_counts(np.arange(35).reshape(5, 7) ** 3, scheme)
    twin = duplicate(array)
    assert (twin.scheme, twin.states.tolist()) == (scheme, array.states.tolist())
    twin.reset()
    assert array.sum() > 0


def test_a_seed_repeats_a_run():
    def run(seed):
        sc.seed(seed)
        array = sc.CounterArray.from_counts(np.full(1000, 500), sc.Morris(1.08))
        array.inc(np.arange(50_000) % 1000)
        return (array + array).states.tolist()

    assert run(1) == run(1) != run(2)


@pytest.mark.usefixtures("with_bins")
@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
def test_no_call_makes_a_temporary_wider_than_the_array(scheme, tmp_path):
    cells = 6_000_000
    counts = np.arange(cells, dtype=">u4")
    array, other = sc.CounterArray(cells, scheme), sc.CounterArray(cells, sc.Csuros(4, bits=9))
    slack = 4 << 20  # chunks, and the untouched padding that aligns a new array
    for call, result_bytes in [
        (lambda: array.inc(counts, counts), 0),
        (lambda: array.inc(counts), cells // 2),
        (lambda: array.merge(other), 0),
        (lambda: array.save(tmp_path / "array.npz"), 0),
        (lambda: (array.sum(), array[5], array[10:20]), 0),
        (lambda: sc.CounterArray.load(tmp_path / "array.npz"), array.nbytes),
        (lambda: sc.CounterArray.from_counts(counts, scheme), array.nbytes),
        (lambda: other.astype(scheme), array.nbytes),
        (array.saturated, cells),
    ]:
        tracemalloc.start()
        try:
            call()
            assert tracemalloc.get_traced_memory()[1] < result_bytes + slack
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize("scheme", [sc.Exact(8), sc.Exact(10)], ids=repr)
def test_cells_past_two_to_the_32_are_their_own(scheme):
    try:
        array = sc.CounterArray((2**16 + 1, 2**16), scheme)  # only touched pages take memory
    except MemoryError:
        pytest.skip("this machine will not lend that much address space")
    array.inc((np.array([2**16, 2**16, -1], np.int32), np.array([5, 5, -1], np.int32)))
    assert (array[2**16, 5], array[-1, -1], array[0, 5]) == (2, 1, 0)


def test_an_array_made_with_a_bare_new_does_not_crash():
    with pytest.raises(TypeError):
        sc.CounterArray.__new__(sc.CounterArray)
    bare = sc.CounterArray.__base__.__new__(sc.CounterArray)
    for call in (lambda: bare.inc(0), lambda: bare[0], lambda: bare[()]):
        with pytest.raises(AttributeError):
            call()
