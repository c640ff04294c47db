"""`Histogram` in one process: what it takes, and what it refuses."""

import array
import copy
import ctypes
import math
import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from types import MappingProxyType

import numpy as np
import pytest
from programs import run_python

import scalable_counters as sc

INF, NAN = math.inf, math.nan


@pytest.fixture(params=[sc.Exact(), sc.PerCPU()], ids=repr)
def histogram(request):
    return sc.Histogram([1, 2], request.param)


def held_by(histogram):
    reading = histogram.read()
    assert reading.count == sum(reading.counts)
    return reading.counts, reading.sum


def test_any_real_number_is_observed(histogram):
    for value in (0.5, True, 2, Decimal("1.5"), Fraction(5, 2), np.float32(-1), np.uint8(3), 2**40):
        histogram.observe(value)
    histogram.observe(value=np.array(0.25))
    assert held_by(histogram) == ((4, 2, 3), 2**40 + 9.75)


@pytest.mark.parametrize(
    ("value", "error", "words"),
    [
        *((nan, ValueError, "NaN") for nan in (NAN, -NAN, np.float32(NAN), Decimal("NaN"))),
        ("1", TypeError, "value must be a real number, got str"),
        (None, TypeError, "got NoneType"),
        (1j, TypeError, "got complex"),
        *((np.array(1).astype(kind), TypeError, "got numpy.ndarray") for kind in ("U", "m8[ns]")),
    ],
)
def test_a_bad_value_is_named_and_changes_nothing(histogram, value, error, words):
    with pytest.raises(error, match=words):
        histogram.observe(value)
    assert held_by(histogram) == ((0, 0, 0), 0)


def test_observe_takes_one_argument(histogram):
    for arguments, keywords in [((), {}), ((1, 2), {}), ((1,), {"value": 1}), ((), {"amount": 1})]:
        with pytest.raises(TypeError, match=r"observe\(\)"):
            histogram.observe(*arguments, **keywords)


def test_an_infinity_is_counted_and_takes_over_the_sum(histogram):
    histogram.observe(10**400)
    assert held_by(histogram) == ((0, 0, 1), INF)
    histogram.observe_many([INF, -INF] * 50)
    counts, total = held_by(histogram)
    assert counts == (50, 0, 51)
    assert math.isnan(total)
    assert histogram.read().quantile_interval(1) == (2, INF)


class ArrayLike:
    def __array__(self, dtype=None, copy=None):
        return np.array([0, 2, 3, 3])


def unaligned(values):
    return np.frombuffer(b"\0" + np.array(values, float).tobytes(), offset=1)


@pytest.mark.parametrize(
    "convert",
    [
        list,
        tuple,
        iter,
        unaligned,
        *(lambda values, code=code: np.array(values, code) for code in "bBhHiIlLqQefdgO"),
        *(lambda values, code=code: np.array(values, code) for code in (">f8", ">i4")),
        lambda values: [Fraction(value) for value in values],
        lambda values: np.array(values, float)[::-1],
        lambda values: np.repeat(values, 3)[::3],
        lambda values: np.reshape(values, (2, -1)).T,
        lambda values: np.repeat(values, 2).reshape(2, -1)[:, ::2],
        lambda values: np.ma.masked_invalid([NAN, *values]),
        lambda values: array.array("f", values),
        lambda values: memoryview(array.array("q", values))[::-1],
        lambda values: (ctypes.c_double * len(values))(*values),
    ],
)
def test_many_values_of_any_type_and_layout(histogram, convert):
    for repeats in (1, 1300):
        histogram.observe_many(convert([0, 2, 3, 3] * repeats))
    assert held_by(histogram) == ((1301, 1301, 2602), 8 * 1301)


@pytest.mark.parametrize("code", "bBhHiIlLqQ")
@pytest.mark.parametrize("end", ["min", "max"])
def test_many_integers_keep_their_sign_at_the_ends_of_their_type(code, end):
    value = getattr(np.iinfo(code), end)
    one_by_one, at_once = sc.Histogram([-1, 0]), sc.Histogram([-1, 0])
    for _ in range(16):
        one_by_one.observe(value)
    at_once.observe_many(np.full(16, value, code))
    assert held_by(at_once) == held_by(one_by_one)


def test_a_number_too_large_for_a_float_keeps_its_sign(histogram):
    histogram.observe(-(10**400))
    assert held_by(histogram) == ((1, 0, 0), -INF)


def test_many_values_may_be_none_or_merely_like_an_array(histogram):
    for values in ([], np.empty(0), np.empty((3, 0)), ArrayLike(), np.array([True]), range(-1, 0)):
        assert histogram.observe_many(values) is None
    assert held_by(histogram) == ((3, 1, 2), 8)


@pytest.mark.parametrize("size", [1, 7, 1024, 1025, 9999])
@pytest.mark.parametrize("convert", [list, np.array, np.float32])
def test_one_nan_and_nothing_is_counted(histogram, size, convert):
    for position in {0, size // 2, size - 1}:
        with pytest.raises(ValueError, match="NaN"):
            histogram.observe_many(convert([NAN if at == position else 1 for at in range(size)]))
    assert held_by(histogram) == ((0, 0, 0), 0)


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ([1, "2"], "each of values must be a real number, got str"),
        ([[1, 2]], "got list"),
        (np.array([1, None]), "got NoneType"),
        (np.array(["1"]), "array of <U1"),
        (np.array([1j]), "array of complex128"),
        (np.array([1], "m8[s]"), "array of timedelta64"),
        *((values, "an array or a sequence") for values in ("12", b"12", {1: 2}, 1.5, None)),
        (np.float64(1), "an array or a sequence"),
        (MappingProxyType({1: 2}), "an array or a sequence"),
    ],
)
def test_bad_values_are_named_and_nothing_is_counted(histogram, values, words):
    with pytest.raises(TypeError, match=words):
        histogram.observe_many(values)
    assert held_by(histogram) == ((0, 0, 0), 0)


@pytest.mark.parametrize("shape", [2**49, (2**25, 2**24)])
def test_too_many_values_are_refused_at_once(histogram, shape):
    with pytest.raises(ValueError, match=r"at most 2\*\*36"):
        histogram.observe_many(np.broadcast_to(1.0, shape))


def test_too_long_a_sequence_is_refused_at_once(histogram):
    class Long:
        def __len__(self):
            return 2**36 + 1

        def __getitem__(self, index):
            raise AssertionError("a range of this length would fill the memory")

    with pytest.raises(ValueError, match=r"at most 2\*\*36"):
        histogram.observe_many(Long())


def test_a_value_may_empty_the_list_that_it_is_in(histogram):
    class Emptier:
        def __float__(self):
            values.clear()
            return 1.0

    values = [Emptier() for _ in range(100)]
    histogram.observe_many(values)
    assert held_by(histogram) == ((100, 0, 0), 100)


def test_other_threads_run_during_observe_many():
    histogram, values, woken = sc.Histogram(), np.broadcast_to(1.0, 2**20), threading.Event()
    other = threading.Thread(target=lambda: woken.wait() and histogram.observe(-1))
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread runs only if this one lets go
    try:
        other.start()
        woken.set()
        for _ in range(2000):
            histogram.observe_many(values)
            if histogram.read().counts[0]:
                return
        pytest.fail("observe_many kept the GIL")
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_threads_lose_nothing(histogram):
    def work(_):
        for _ in range(5):
            histogram.observe_many(np.full(5000, 0.5))
            for _ in range(5000):
                histogram.observe(2.0)
            assert histogram.read().bounds == (1, 2, INF)

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    assert held_by(histogram) == ((100_000, 100_000, 0), 250_000)


@pytest.mark.parametrize("scheme", ["sc.Exact()", "sc.PerCPU()"])
def test_inside_a_signal_handler_and_a_finalizer(scheme):
    run_python(f"""
        import gc, signal
        import scalable_counters as sc

        histogram, handled, rounds = sc.Histogram([1e9], {scheme}), [], 0

        def use():
            histogram.observe(2e9)
            histogram.observe_many([2e9])
            with histogram.time():
                return histogram.read()

        def handler(*_):
            handled.append(use())
            if len(handled) < 200:
                signal.setitimer(signal.ITIMER_REAL, 1e-4)

        class ObservingGarbage:
            def __del__(self):
                use()

        signal.signal(signal.SIGALRM, handler)
        signal.setitimer(signal.ITIMER_REAL, 1e-4)
        while len(handled) < 200:
            cycle = ObservingGarbage()
            cycle.cycle = cycle
            use()
            rounds += 2
        del cycle
        gc.collect()
        assert histogram.read().counts == (rounds + 200, 2 * (rounds + 200))
    """)


@pytest.mark.parametrize("scheme", [sc.Exact(32), sc.Adaptive(), sc.Real(), sc.Morris(2)], ids=repr)
def test_other_schemes_are_refused(scheme):
    with pytest.raises(ValueError, match=r"Exact\(\) or PerCPU\(\)"):
        sc.Histogram(scheme=scheme)


def test_the_defaults():
    histogram = sc.Histogram()
    assert histogram.scheme == sc.Exact()
    assert histogram.read() == sc.Histogram(sc.Exponential(0.05, 1e-6, 1e6)).read()
    assert repr(histogram) == "<Histogram: 0 in 322 buckets>"


def test_outside_a_pool_it_cannot_be_copied(histogram):
    for duplicate in (pickle.dumps, copy.copy, copy.deepcopy):
        with pytest.raises(TypeError, match="not in a pool"):
            duplicate(histogram)


def test_misuse_of_the_class_raises_and_does_not_crash(histogram):
    bare = sc.Histogram.__new__(sc.Histogram)
    for use in (bare.read, bare.time, lambda: bare.observe(1.0), lambda: bare.observe_many([])):
        with pytest.raises(TypeError, match="not initialised"):
            use()
    assert "not initialised" in repr(bare)
    with pytest.raises(TypeError, match="already initialised"):
        histogram.__init__()
    with pytest.raises(TypeError, match="must be a Histogram"):
        sc.Histogram.__init__(sc.Counter.__new__(sc.Counter))
    with pytest.raises(TypeError):
        type("Both", (sc.Histogram, sc.Counter), {})
    with pytest.raises(TypeError):
        histogram.__class__ = sc.Counter


@pytest.mark.parametrize(
    "values",
    [
        [1e308, -1e308] * 200,
        [1e308, -1e308] * 2000 + [3.0],
        [1e308, 1e308, -1e308, -1e308] * 100,
        [1.0] * 2000 + [INF],
        [INF, -INF] * 100,
        memoryview(np.arange(300, dtype=">f8")),
        memoryview(np.arange(300, dtype=">i2")),
        memoryview(np.arange(300, dtype="f2")),
        memoryview(np.arange(300.0).reshape(10, 30)[:, ::2]),
        np.array([2, 255], np.uint8).view(bool),
        np.arange(256, dtype=np.uint8).view(bool),
    ],
)
def test_many_values_give_what_they_do_one_by_one(histogram, values):
    one_by_one = sc.Histogram([1, 2])
    for value in np.asarray(values).flat:
        one_by_one.observe(float(value))
    histogram.observe_many(values)
    np.testing.assert_equal(held_by(histogram), held_by(one_by_one))
