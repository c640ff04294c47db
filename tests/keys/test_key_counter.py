"""A private key counter: its keys, its errors, its intervals and its readings."""

import collections
import enum
import pickle
import random
import signal
import threading
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import scalable_counters as sc

ITEMS = st.text(st.characters(), max_size=30) | st.binary(max_size=80) | st.integers()
KEYS = ITEMS | st.lists(ITEMS, max_size=3).map(tuple)


def assert_holds(subject, truth):
    total = truth.total()
    assert subject.total() == total
    for key, count in [*truth.items(), ("never counted", 0)]:
        low, high = subject.interval(key)
        assert low <= count <= high <= total
        assert low <= subject[key] <= high


def zipf(exponent, events, keys=100_000, seed=1):
    weights = np.arange(1, keys + 1) ** -exponent
    return np.random.default_rng(seed).choice(keys, events, p=weights / weights.sum())


@given(st.lists(KEYS, max_size=16))
def test_keys_that_fit_come_back_as_they_were_with_exact_counts(keys):
    counter, truth = sc.KeyCounter(16, key_bytes=500), collections.Counter(keys)
    counter.update(keys)
    assert sorted(map(repr, counter.most_common())) == sorted(map(repr, truth.items()))
    for subject in counter, counter.read():
        assert all(subject.interval(key) == (count, count) for key, count in truth.items())


def test_keys_of_different_types_are_apart_and_equal_keys_are_one():
    class Colour(enum.StrEnum):
        RED = "1"

    apart = ["1", b"1", 1, ("1",), (1,), (), "", b"", ("", ""), "\ud83d\ude42", "🙂", 1 << 64, -1]
    counter = sc.KeyCounter()
    counter.update(apart)
    counter.update([True, np.int8(1), Colour.RED, np.str_("1"), np.bytes_(b"1"), (np.int64(1),)])
    expected = dict.fromkeys(apart, 1) | {1: 3, "1": 3, b"1": 2, (1,): 2}
    assert dict(counter.most_common()) == expected


@pytest.mark.parametrize(
    ("make", "listed"),
    [
        (lambda end: "x" * 5000 + end, "x" * 12 + "…"),
        (lambda end: "x" + "é" * 30 + end, "x" + "é" * 5 + "…"),
        (lambda end: b"x" * 30 + end.encode(), b"x" * 12 + "…".encode()),
        (lambda end: (7, "x" * 30, end), (7, "xx…")),
        (lambda end: ("x" * 100, end), ("xxx…",)),
        (lambda end: (1 << 40_000) + ord(end), "0x1000000000…"),
    ],
)
def test_long_keys_are_counted_apart_and_listed_cut_short(make, listed):
    counter = sc.KeyCounter(key_bytes=24)
    counter.update({make("a"): 5, make("b"): 3, "y" * 24: 1})
    assert counter.read().ranking() == [(listed, 5, 5, 5), (listed, 3, 3, 3), ("y" * 24, 1, 1, 1)]
    for subject in counter, counter.read():
        assert [subject[make(end)] for end in "abc"] == [5, 3, 0]
        assert subject[listed] == 0


@pytest.mark.parametrize("key", [1.0, None, ["a"], bytearray(b"a"), (("a",),), ("a", 1.5)])
def test_a_key_of_another_type_counts_nothing(key):
    counter = sc.KeyCounter()
    calls = [counter.inc, counter.interval, counter.__getitem__, counter.read().interval]
    calls += [lambda bad: counter.update(["a", bad]), lambda bad: counter.update(("a", bad))]
    for call in calls:
        with pytest.raises(TypeError, match="must be a str, bytes"):
            call(key)
    assert counter.total() == 0


@pytest.mark.parametrize(
    ("amount", "error"),
    [(-1, ValueError), (-(1 << 70), ValueError), (1 << 63, ValueError), (1.0, TypeError)],
)
def test_a_bad_amount_counts_nothing(amount, error):
    counter = sc.KeyCounter()
    with pytest.raises(error, match="amount"):
        counter.inc("a", amount)
    with pytest.raises(error, match="amount"):
        counter.update({"b": 1, "a": amount})
    assert (counter.total(), counter.most_common()) == (0, [])


def test_arguments():
    counter = sc.KeyCounter()
    counter.inc(key="a")
    counter.inc("a", amount=np.int64(2))
    counter.inc(amount=4, key="a")
    counter.inc("b", 0)
    assert counter.most_common() == counter.most_common(10**30) == [("a", 7)]
    assert counter.most_common(0) == []
    for call in [
        counter.inc,
        lambda: counter.inc("a", 1, 1),
        lambda: counter.inc("a", key="a"),
        lambda: counter.inc(amount=1),
        lambda: counter.inc("a", count=1),
        lambda: counter.update(5),
        lambda: counter.update(np.ones(3)),
        lambda: list(counter),
        lambda: "a" in counter.read(),
        lambda: pickle.dumps(counter),
        lambda: sc.KeyCounter(1.5),
        lambda: sc.KeyCounter.__new__(sc.KeyCounter).inc("a"),
        lambda: sc.KeyCounter.__new__(sc.KeyCounter).most_common(),
    ]:
        with pytest.raises(TypeError):
            call()
    for call in [
        lambda: sc.KeyCounter(0),
        lambda: sc.KeyCounter(2**24 + 1),
        lambda: sc.KeyCounter(key_bytes=4097),
        lambda: counter.most_common(-1),
    ]:
        with pytest.raises(ValueError, match="must be"):
            call()
    assert counter.total() == 7


@pytest.mark.parametrize(
    "array",
    [
        np.arange(200_000).reshape(400, 500).T % 7 - 3,
        np.arange(100, dtype=">i2")[::3] % 5,
        np.array([1, 2**64 - 1, 1], np.uint64),
        np.array([["é", "b"], ["é", ""]]),
        np.array([b"a", b"bc", b"a"]),
        np.array(["a", 1, b"a", "a"], object),
        np.array([]),
    ],
    ids=lambda array: str(array.dtype),
)
def test_an_array_counts_as_its_items_do(array):
    counter = sc.KeyCounter()
    counter.update(array)
    assert dict(counter.most_common()) == collections.Counter(array.ravel().tolist())


def test_an_iterator_is_counted_as_it_comes_up_to_a_bad_key():
    counter = sc.KeyCounter()

    def keys():
        yield "a"
        assert counter["a"] == 1
        yield None

    with pytest.raises(TypeError):
        counter.update(keys())
    assert counter.most_common() == [("a", 1)]


def test_a_key_may_empty_the_list_that_it_is_in():
    class Emptying:
        calls = 0

        def __index__(self):
            self.calls += 1
            if self.calls == 2:
                keys.clear()
            return 1

    keys = [Emptying(), *map(str, range(1000))]
    counter = sc.KeyCounter()
    counter.update(keys)
    assert counter[1] == 1


def test_counting_allocates_nothing_and_memory_stays_fixed():
    counter, keys = sc.KeyCounter(1296, key_bytes=24), ["a", "é" * 9, b"b", 7, ("a", 1 << 40)]
    tracemalloc.start()
    try:
        counter.update(keys)
        tracemalloc.reset_peak()
        before, _ = tracemalloc.get_traced_memory()
        counter.update(keys)
        assert tracemalloc.get_traced_memory()[1] - before < 200
    finally:
        tracemalloc.stop()
    counter.update(np.arange(100_000))
    assert counter.nbytes == 65_408
    assert len(counter.most_common()) == 1296


@pytest.mark.parametrize("exponent", [0.8, 1.2])
def test_the_most_common_keys_are_found_and_every_interval_holds(exponent):
    stream = zipf(exponent, 1_000_000)
    counter, truth = sc.KeyCounter(1296, key_bytes=24), collections.Counter(stream.tolist())
    counter.update(stream)
    found = {key for key, _ in counter.most_common(100)}
    assert len(found & {key for key, _ in truth.most_common(100)}) >= 98
    assert_holds(counter, truth)
    assert_holds(counter.read(), truth)


@pytest.mark.parametrize("bits", [34, 55])
def test_intervals_hold_for_large_amounts(bits):
    counter, truth, draw = sc.KeyCounter(16), collections.Counter(), random.Random(1)
    for _ in range(250):
        key, amount = draw.randrange(60), draw.getrandbits(bits)
        counter.inc(key, amount)
        truth[key] += amount
    assert_holds(counter, truth)
    assert_holds(counter.read(), truth)


def test_the_total_is_exact_or_the_amount_is_refused():
    counter = sc.KeyCounter()
    counter.inc("a", 2**63 - 1)
    with pytest.raises(ValueError, match="could not stay exact"):
        counter.inc("b", 2**62)
    assert_holds(counter, collections.Counter(a=2**63 - 1, b=0))


def test_a_reset_leaves_it_as_new():
    counter = sc.KeyCounter(32)
    for _ in range(5):
        counter.update(range(1000))
        counter.reset()
        assert counter.read() == sc.KeyCounterReading()
        counter.update("aab")
        assert counter.read().ranking() == [("a", 2, 2, 2), ("b", 1, 1, 1)]


def test_readings_of_unlike_counters_add_up_and_their_intervals_hold():
    readings, truth = [], collections.Counter()
    for seed, (capacity, key_bytes) in enumerate([(16, 8), (100, 64), (500, 20)]):
        keys = [f"{'long ' * (key % 6)}{key}" for key in zipf(1.0, 20_000, 2000, seed).tolist()]
        counter = sc.KeyCounter(capacity, key_bytes=key_bytes)
        counter.update(keys)
        truth.update(keys)
        readings.append(pickle.loads(pickle.dumps(counter.read())))
    total = sum(readings)
    assert_holds(total, truth)
    assert total == readings[2] + (readings[1] + readings[0])
    assert [key for key, _ in total.most_common(5)] == [key for key, _ in truth.most_common(5)]
    with pytest.raises(AttributeError):
        total._total = 0


def test_threads_lose_nothing():
    counter, stream = sc.KeyCounter(64), zipf(1.0, 200_000, 500)
    threads = [threading.Thread(target=counter.update, args=[stream]) for _ in range(2)]
    threads += [threading.Thread(target=counter.update, args=[stream.tolist()]) for _ in range(2)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert_holds(counter, collections.Counter(stream.tolist() * 4))


def test_a_signal_handler_can_count_and_can_stop_an_endless_update():
    counter = sc.KeyCounter()

    def handle(*_):
        counter.inc("signal")
        raise KeyboardInterrupt

    previous = signal.signal(signal.SIGVTALRM, handle)
    try:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0.01)
        with pytest.raises(KeyboardInterrupt):
            counter.update(iter(int, 1))
    finally:
        signal.signal(signal.SIGVTALRM, previous)
    assert counter["signal"] == 1


@pytest.mark.parametrize("key_bytes", [1, 24, 64, 200])
@pytest.mark.parametrize("longest", [7, 40, 71, 90])
def test_update_and_inc_agree_on_keys_of_mixed_lengths_and_types(key_bytes, longest):
    # `update` hashes several keys at once, and `inc` and `interval` hash one.
    draw = random.Random(longest)
    keys = []
    for number in range(301):
        data = draw.randbytes(draw.randint(0, longest))
        keys.append(draw.choice([data, data.hex()[: len(data)], number]))
    counter = sc.KeyCounter(key_bytes=key_bytes)
    counter.update(keys)
    for key in keys:
        counter.inc(key)
    assert [counter.interval(key) for key in keys] == [(2 * keys.count(key),) * 2 for key in keys]


@pytest.mark.parametrize("collection", [type("Keys", (list,), {}), set, frozenset])
def test_a_bad_key_in_a_set_or_a_subclass_of_list_counts_nothing(collection):
    counter = sc.KeyCounter()
    with pytest.raises(TypeError, match="float"):
        counter.update(collection([*range(50), 50.5]))
    assert counter.total() == 0
