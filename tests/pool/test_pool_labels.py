"""Families: their labels and their limits."""

import contextlib
import enum
import gc
import http
import itertools
import sys
import threading
import uuid
import weakref
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pool_tools import in_child, totals
from programs import run_python

import scalable_counters as sc
from scalable_counters._pool.limits import admit

ANY_TEXT = st.text(st.characters(exclude_categories=()) | st.sampled_from("\0\xff\ud800\udc00\n"))


@pytest.fixture
def pool():
    return sc.Pool()


@given(name=ANY_TEXT, help=ANY_TEXT, labels=st.dictionaries(ANY_TEXT, ANY_TEXT, max_size=4))
def test_any_text_comes_back_as_it_went_in(name, help, labels):
    pool = sc.Pool()
    family = pool.family(name, list(labels), help=help)
    family.labels(*labels.values()).inc()
    family.labels(**dict(reversed(labels.items()))).inc()
    assert pool.snapshot() == [sc.Sample(name, labels, help, sc.Reading(2, 0, True, False))]


def test_values_that_join_to_one_text_are_different_series(pool):
    pairs = [("a", "bc"), ("ab", "c"), ("abc", ""), ("", "abc")]
    pairs += [pair for mark in "\0\xff\udcff," for pair in ((f"a{mark}", "b"), ("a", f"{mark}b"))]
    pairs += [("é", ""), ("e\u0301", ""), ("😀", ""), ("\ud83d\ude00", "")]
    for pair in pairs:
        pool.family("f", ["x", "y"]).labels(*pair).inc()
    assert totals(pool) == {("f", *pair): 1 for pair in pairs}


def test_a_value_stands_for_its_str_and_not_for_what_it_equals(pool):
    class Shade(str, enum.Enum):  # noqa: UP042, since StrEnum's str is its value
        RED = "1"

    family = pool.family("f", ["a"])
    for value in [1, True, 1.0, "1", Shade.RED, None, [1], -1, 2**70, b"1"] * 2:
        family.labels(value).inc()
    others = ["True", "1.0", "Shade.RED", "None", "[1]", "-1", str(2**70), "b'1'"]
    assert totals(pool) == {("f", "1"): 4} | {("f", text): 2 for text in others}


class Plain(enum.Enum):
    ONE = 1


class Word(enum.StrEnum):
    ONE = "1"


class Bits(enum.Flag):
    ONE, TWO = 1, 2


class Text(str):
    __slots__ = ()
    __hash__ = None

    def __eq__(self, other):
        return True


class Number(int):
    pass


AWKWARD = [
    Plain.ONE,
    Word.ONE,
    Bits.ONE,
    Bits(3),
    http.HTTPStatus.OK,
    http.HTTPMethod.GET,
    Text("1"),
]
AWKWARD += [Text("2"), Number(1), np.int64(1), np.float64(1), np.str_("1"), 200, "200", 0.0, -0.0]
EDGES = [
    sign * 2**bits + step
    for sign in (1, -1)
    for bits in (0, 30, 63, 64, 127, 128)
    for step in (-1, 0)
]
VALUES = (
    st.sampled_from(AWKWARD + EDGES)
    | st.none()
    | st.booleans()
    | st.floats()
    | st.text("1é😀", max_size=2)
)
VALUES |= st.sampled_from(EDGES).map(lambda number: uuid.UUID(int=number % 2**128))


@given(st.lists(st.tuples(VALUES, VALUES), max_size=40))
def test_any_value_counts_in_the_series_of_its_str_each_time(pairs):
    pool, wanted = sc.Pool(), {}
    family = pool.family("f", ["a", "b"])
    for a, b in pairs * 2:
        family.labels(a, b).inc()
        family.labels(b=b, a=a).inc()
        wanted["f", str(a), str(b)] = wanted.get(("f", str(a), str(b)), 0) + 2
    assert totals(pool) == wanted


def test_every_awkward_value_is_told_from_every_other(pool):
    values = AWKWARD + EDGES + [uuid.UUID(int=number % 2**128) for number in EDGES]
    family = pool.family("f", ["a"])
    for value in values * 2:
        family.labels(value).inc()
    texts = list(map(str, values))
    assert totals(pool) == {("f", text): 2 * texts.count(text) for text in texts}


@pytest.mark.parametrize("base", [object, str, int, float, uuid.UUID, enum.Enum, enum.IntEnum])
def test_a_value_with_its_own_str_is_asked_once_at_each_call(pool, base):
    texts = iter("abab")

    class Changing(base):
        if issubclass(base, enum.Enum):
            ONE = 1

        def __str__(self):
            return next(texts)

    value = Changing() if base is object else Changing(int=1) if base is uuid.UUID else Changing(1)
    family = pool.family("f", ["a"])
    for _ in range(4):
        family.labels(value).inc()
    assert totals(pool) == {("f", "a"): 2, ("f", "b"): 2}


def test_members_that_an_enum_makes_anew_at_each_call_are_not_kept(pool):
    class Open(enum.Enum):
        KNOWN = 1

        @classmethod
        def _missing_(cls, value):
            member = object.__new__(cls)
            member._name_, member._value_ = "KNOWN" if value % 2 else "OTHER", value
            return member

    family, alive = pool.family("f", ["a"]), weakref.WeakValueDictionary()
    for number in range(2, 102):
        alive[number] = member = Open(number)
        family.labels(member).inc()
    del member
    assert not alive
    assert totals(pool) == {("f", "Open.KNOWN"): 50, ("f", "Open.OTHER"): 50}


def test_the_members_that_an_enum_keeps_find_their_handles_again(pool):
    flag = enum.Flag("Flag", ["A", "B"])
    unhashable = enum.Enum("Unhashable", {"A": []})
    family = pool.family("f", ["a"])
    for value in (flag.A, flag.A | flag.B, flag(0), unhashable.A, None, True):
        assert family.labels(value) is family.labels(value)


def test_a_str_that_fails_or_meddles_does_no_harm(pool):
    family = pool.family("f", ["a", "b"])

    class Meddling:
        def __str__(self):
            for number in range(100):
                family.labels(number, number)
            family.clear()
            return "done"

    with pytest.raises(ValueError, match="digits"):
        family.labels([], 10**5000)
    family.labels([], Meddling()).inc()
    assert totals(pool) == {("f", "[]", "done"): 1}


def test_labels_go_by_position_or_by_any_name(pool):
    family = pool.family("f", ["self", "values"])
    family.labels("a", "b").inc()
    family.labels(self="a", values="b").inc()
    family.labels(values="b", self="a").inc()
    for values, named in [
        ((), {}),
        (("a",), {}),
        (("a", "b", "c"), {}),
        (("a",), {"values": "b"}),
        ((), {"self": "a"}),
        ((), {"self": "a", "other": "b"}),
        ((), {"self": "a", "values": "b", "other": "c"}),
    ]:
        for call in (family.labels, family.remove):
            with pytest.raises(ValueError, match=r"one value for each|not both|has the labels"):
                call(*values, **named)
    assert totals(pool) == {("f", "a", "b"): 3}
    family.remove(values="b", self="a")
    assert totals(pool) == {}


@pytest.mark.parametrize("names", ["abc", "bca", "cab", "cdab", "bdac"])
def test_each_value_stays_with_its_label_in_any_order_of_keywords(pool, names):
    family = pool.family("f", list(names))
    # The same values in every arrangement, so that any mix-up reaches another series.
    series = [dict(zip(names, each, strict=True)) for each in itertools.permutations(names)]
    orders = list(itertools.permutations(names))
    for amount, labels in enumerate(series, 1):
        family.labels(*labels.values()).inc(amount)
        for order in orders:
            family.labels(**{name: labels[name] for name in order}).inc(amount)
    expected = [(labels, amount * (1 + len(orders))) for amount, labels in enumerate(series, 1)]
    for order in orders:
        assert [(each.labels, each.reading.value) for each in pool.snapshot()] == expected
        labels, _ = expected.pop()
        family.remove(**{name: labels[name] for name in order})


def test_the_core_takes_just_the_bytes_that_python_can_decode(pool):
    """C programs pass bytes, and one that Python could not decode would spoil every snapshot."""
    entry = pool.family("f", ["a"])._owner
    leads = [0x7F, 0x80, 0xC1, 0xC2, 0xDF, 0xE0, 0xE1, 0xED, 0xEF, 0xF0, 0xF1, 0xF4, 0xF5]
    seconds = [0x7F, 0x80, 0x8F, 0x90, 0x9F, 0xA0, 0xBF, 0xC0]
    tails = [b"", b"\x80", b"\xc0", b"\x80\xbf", b"\x80\x7f"]
    accepted = set()
    for lead, second, tail in itertools.product(leads, seconds, tails):
        encoded = bytes([lead, second]) + tail
        try:
            accepted.add(("f", encoded.decode("utf-8", "surrogatepass")))
        except UnicodeDecodeError:
            with pytest.raises(ValueError, match="UTF-8"):
                admit(entry, encoded + b"\xff")
        else:
            admit(entry, encoded + b"\xff")
    assert set(totals(pool)) == accepted


def test_everything_can_be_at_its_limit_at_once(tmp_path):
    name, help = "é" * 2048, "h" * 16384
    labels = {f"{index:04096}": "😀" * 4096 for index in range(64)}
    sc.Pool(path=tmp_path / "pool").family(name, labels, help=help).labels(**labels)
    (sample,) = sc.Pool(path=tmp_path / "pool").snapshot()
    assert sample[:3] == (name, labels, help)


@pytest.mark.parametrize(
    ("call", "error", "cause"),
    [
        (lambda pool: pool.counter("é" * 2048 + "x"), ValueError, "name must be at most 4096"),
        (lambda pool: pool.counter("n", help="h" * 16385), ValueError, "help must be at most"),
        (lambda pool: pool.family("n", ["x" * 4097]), ValueError, "name must be at most 4096"),
        (lambda pool: pool.family("n", map(str, range(65))), ValueError, "at most 64"),
        (lambda pool: pool.family("n", map(str, range(10**18))), ValueError, "at most 64"),
        (lambda pool: pool.family("f", ["a"]).labels("x" * 16385), ValueError, "at most 16384"),
        (lambda pool: pool.family("n", ["a", "a"]), ValueError, "twice"),
        (lambda pool: pool.family("n", "ab"), TypeError, "label_names"),
        (lambda pool: pool.family("n", {"a", "b"}), TypeError, "label_names"),
        (lambda pool: pool.family("n", [1]), TypeError, "label's name"),
        (lambda pool: pool.counter(b"n"), TypeError, "name"),
        (lambda pool: pool.counter("n", help=None), TypeError, "help"),
        (lambda pool: pool.counter("n", "exact"), TypeError, "scheme"),
        (lambda pool: pool.remove(None), TypeError, "name"),
    ],
)
def test_what_is_past_a_limit_is_refused_and_writes_nothing(tmp_path, call, error, cause):
    pool = sc.Pool(path=tmp_path / "pool")
    pool.family("f", ["a"])
    before = (tmp_path / "pool").read_bytes()
    with pytest.raises(error, match=cause):
        call(pool)
    assert (tmp_path / "pool").read_bytes() == before


def test_labels_works_inside_signal_handlers_and_finalizers():
    run_python(
        """
        import gc, signal
        import scalable_counters as sc

        pool = sc.Pool()
        family = pool.family("f", ["key"], sc.Exact())
        made, interruptions = 0, []

        def interrupt(*_):
            family.labels(made).inc()  # often the series that is being made
            pool.counter("interruptions").inc()
            interruptions.append(None)

        def on_alarm(*_):
            interrupt()
            signal.setitimer(signal.ITIMER_REAL, 1e-4)

        class InterruptingGarbage:
            def __init__(self):
                self.me = self
            __del__ = interrupt

        gc.set_threshold(7)
        signal.signal(signal.SIGALRM, on_alarm)
        on_alarm()
        while len(interruptions) < made + 500:
            InterruptingGarbage()
            family.labels(made).inc()
            made += 1
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0)
        gc.collect()
        assert pool.counter("interruptions").value == len(interruptions)
        assert sum(each.reading.value for each in pool.snapshot()) == made + 2 * len(interruptions)
        """
    )


def test_a_refused_label_leaves_no_garbage(pool):
    family = pool.family("f", ["a"])
    gc.collect()
    gc.disable()
    try:
        for _ in range(100):
            with contextlib.suppress(ValueError):
                family.labels("x" * 20_000)
        assert gc.collect() == 0
    finally:
        gc.enable()


def test_the_caches_of_many_threads_do_not_each_hold_every_series(pool):
    family, threads, series = pool.family("f", ["a"], sc.Exact()), 8, 50_000
    barrier = threading.Barrier(threads)

    def count(_):
        barrier.wait()
        for value in [*range(series), *range(series)]:
            family.labels(value).inc()

    with ThreadPoolExecutor(threads) as executor:
        list(executor.map(count, range(threads)))
    assert len(gc.get_referents(family)) < 3 * series
    assert [counter.value for _, counter in family.items()] == [2 * threads] * series
    in_child(family.clear)
    assert not any(family.labels(value).value for value in range(series))
    assert len(family.items()) == series


def test_a_busy_series_is_cached_by_its_thread_even_if_it_came_late(pool):
    family = pool.family("f", ["a"], sc.Exact())
    for value in range(70_000):
        family.labels(value)

    def count():
        for value in range(1000):
            family.labels(value)
        for _ in range(200_000):
            family.labels(69_999).inc()
        return family.labels(69_999)

    with ThreadPoolExecutor(1) as executor:
        theirs = executor.submit(count).result()
    assert theirs.value == 200_000
    assert (theirs is family.labels(69_999)) == ("t" not in sys.abiflags)
