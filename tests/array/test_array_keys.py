"""Every key and every call of `inc`, good or bad, beside NumPy."""

import numpy as np
import pytest
from arrays import EXACT_IN_EACH_WIDTH, ONE_OF_EACH_WIDTH, array_of
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as numpy_st

import scalable_counters as sc

SHAPES = numpy_st.array_shapes(min_dims=0, max_dims=4, min_side=0, max_side=7)
INTEGER_TYPES = ["i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", ">i2", ">i8"]
ODD_PARTS = [
    *(None, ..., True, False, np.True_, 1.0, "1", b"", 2**63, -(2**63), 2**70, np.uint64(2**63)),
    *([], [[]], (0,), [0.0], [True, 1], [0, None], [2**70], range(2), np.array(1), np.array([1.0])),
    *(slice(0, 1, 0), slice(1.0), slice(-(2**70), 2**70), slice(None, None, -(2**70))),
    *(np.timedelta64(1, "s"), np.array([2**64 - 1], np.uint64), np.empty(0, int), np.empty(0)),
]


def index_arrays(size):
    """Index arrays and lists for an axis of this size, which are sometimes out of range."""
    items = st.lists(st.integers(-size, size), min_size=1, max_size=3)
    arrays = st.builds(lambda each, dtype: np.array(each).astype(dtype), items, dtypes())
    views = st.sampled_from([np.s_[:], np.s_[::-1], np.s_[:, None]])
    return items | st.builds(lambda array, view: array[view], arrays, views)


def dtypes():
    return st.sampled_from(INTEGER_TYPES)


def integers(size):
    plain = st.integers(-size - 1, size)
    return plain | st.builds(lambda each, dtype: np.array(each).astype(dtype)[()], plain, dtypes())


def key_parts(size):
    masks = numpy_st.arrays(bool, size)
    return st.one_of(
        integers(size), st.slices(size), index_arrays(size), masks, st.sampled_from(ODD_PARTS)
    )


@st.composite
def keys(draw, shape, parts):
    sizes = (*shape, 1)[: draw(st.integers(0, len(shape) + 1))]
    key = tuple(draw(parts(size)) for size in sizes)
    return key[0] if len(key) == 1 and draw(st.booleans()) else key


def outcome(work):
    try:
        result = work()
    except (IndexError, TypeError, ValueError, OverflowError) as error:
        return type(error)
    return type(result), result.dtype, result.shape, result.tolist()


def distinct_cells(shape, scheme):
    return array_of(np.arange(np.prod(shape, dtype=int)).reshape(shape) * 7 % 251, scheme)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@settings(max_examples=400)
@given(data=st.data(), shape=SHAPES)
def test_every_key_gives_what_it_gives_on_the_values(data, shape):
    masks = numpy_st.arrays(bool, shape[:2])
    key = data.draw(keys(shape, key_parts) | numpy_st.basic_indices(shape) | masks)
    for scheme in ONE_OF_EACH_WIDTH:
        array = distinct_cells(shape, scheme)
        values = scheme.estimate(array.states.ravel()).reshape(shape)
        assert outcome(lambda: array[key]) == outcome(lambda: values[key])  # noqa: B023


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("scheme", ONE_OF_EACH_WIDTH, ids=repr)
def test_every_pair_of_odd_parts_does_too(scheme):
    array = distinct_cells((3, 2, 5), scheme)
    values, parts = array.values(), [*ODD_PARTS, 1, slice(None, None, -1), [1, 0]]
    for key in [*parts, *((one, other) for one in parts for other in parts)]:
        assert outcome(lambda: array[key]) == outcome(lambda: values[key]), key  # noqa: B023


@settings(max_examples=200)
@given(data=st.data(), shape=numpy_st.array_shapes(max_dims=3, max_side=40))
def test_inc_counts_what_numpy_does_or_refuses_and_counts_nothing(data, shape):
    key = data.draw(keys(shape, lambda size: integers(size) | index_arrays(size)))
    rows = numpy_st.arrays(np.uint8, shape[-1:], elements=st.integers(0, 5))
    amounts = data.draw(st.sampled_from([None, 0, 3, True, 2.0, np.float32(2), [1, 2], [4]]) | rows)
    parts = key if isinstance(key, tuple) else (key,)
    # NumPy would wrap a uint64 past 2**63, and takes an empty tuple for every cell.
    expected, refused = np.zeros(shape), any(int(np.max(part)) >= 2**63 for part in parts)
    try:
        if parts and not refused:
            np.add.at(expected, parts, 1 if amounts is None else amounts)
    except (IndexError, ValueError):
        refused = True
    for scheme in EXACT_IN_EACH_WIDTH:
        array = sc.CounterArray(shape, scheme)
        try:
            array.inc(key, amounts)
        except (IndexError, ValueError):
            assert refused or not parts
        else:
            assert not refused or not parts
        assert np.array_equal(array.values(), expected)


@pytest.mark.parametrize("dtype", [*np.typecodes["AllInteger"], ">u2", ">i2", ">u4", ">u8"])
@pytest.mark.parametrize("form", ["array", "scalar", "list of scalars", "two axes"])
def test_the_extremes_of_every_integer_type_index_the_right_cell_or_are_refused(dtype, form):
    # With the wrong sign, an index is off by 2**8 or 2**16. That must not be a multiple of the
    # size, or a negative index would wrap round to the right cell.
    size, limits = 70_001, np.iinfo(dtype)
    for index in (limits.min, limits.max // 2 + 1, limits.max - 1, limits.max):
        items = np.array([index], dtype)
        forms = {"scalar": items[0], "list of scalars": list(items), "two axes": items[None]}
        key = forms.get(form, items)
        array = sc.CounterArray(size, sc.Exact(8))
        if -size <= index < size:
            array.inc(key)
            assert np.flatnonzero(array.states).tolist() == [index % size]
            assert array[key].sum() == 1
        else:
            with pytest.raises(IndexError):
                array.inc(key)
            assert array.sum() == 0
            assert outcome(lambda: array[key]) == outcome(lambda: array.values()[key])  # noqa: B023


@pytest.mark.parametrize("dtype", np.typecodes["AllInteger"])
def test_the_largest_value_of_every_integer_type_is_added_in_full(dtype):
    array, largest = sc.CounterArray(2, sc.Csuros(512, bits=16)), np.iinfo(dtype).max
    array.inc([0, 1], np.full(2, largest, dtype))
    assert array.values() == pytest.approx([largest, largest], rel=1 / 512)


@pytest.mark.parametrize("scheme", [sc.Exact(8), sc.Exact(10)], ids=repr)
def test_a_key_decodes_only_the_cells_that_it_returns(scheme):
    try:
        array = sc.CounterArray((2**16, 2**16), scheme)  # whose values would take 32 GiB
    except MemoryError:
        pytest.skip("this machine will not lend that much address space")
    array.inc((5, 7), 3)
    mask = np.arange(2**16) == 5
    for key in [5, [5, 6], mask, np.s_[None, 5], np.s_[..., [[5]], [7]], np.s_[5:9, [7, 8]]]:
        assert array[key].sum() == 3


def test_an_array_is_a_sequence_of_its_rows():
    array = sc.CounterArray.from_counts([4, 5, 6], sc.Exact(8))
    assert (list(array), list(reversed(array)), 5 in array) == ([4, 5, 6], [6, 5, 4], True)
