"""Families: their labels, their limits, and removal."""

import enum
import pickle

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.stateful import Bundle, RuleBasedStateMachine, invariant, rule
from pool_tools import totals
from programs import run_python

import scalable_counters as sc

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
    class Colour(str, enum.Enum):  # noqa: UP042, since StrEnum's str is its value
        RED = "1"

    family = pool.family("f", ["a"])
    for value in [1, True, 1.0, "1", Colour.RED, None, [1], -1, 2**70, b"1"] * 2:
        family.labels(value).inc()
    others = ["True", "1.0", "Colour.RED", "None", "[1]", "-1", str(2**70), "b'1'"]
    assert totals(pool) == {("f", "1"): 4} | {("f", text): 2 for text in others}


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
        with pytest.raises(ValueError, match=r"one value for each|not both|has the labels"):
            family.labels(*values, **named)
    assert totals(pool) == {("f", "a", "b"): 3}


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

        class Cycle:
            def __init__(self):
                self.me = self
            __del__ = interrupt

        gc.set_threshold(7)
        signal.signal(signal.SIGALRM, on_alarm)
        on_alarm()
        while len(interruptions) < made + 500:
            Cycle()
            family.labels(made).inc()
            made += 1
        signal.signal(signal.SIGALRM, lambda *_: None)
        signal.setitimer(signal.ITIMER_REAL, 0)
        gc.collect()
        assert pool.counter("interruptions").value == len(interruptions)
        assert sum(each.reading.value for each in pool.snapshot()) == made + 2 * len(interruptions)
        """
    )


# Removal


def test_a_removal_is_seen_through_every_handle(tmp_path):
    pool, other = sc.Pool(path=tmp_path / "pool"), sc.Pool(path=tmp_path / "pool")
    family = pool.family("f", ["a"])
    family.labels(1).inc(5)
    other.family("f", ["a"]).remove(1)
    family.remove("never there")
    pool.remove("never there")
    assert totals(pool) == {}
    family.labels(1).inc()
    assert totals(other) == {("f", "1"): 1}


def test_an_old_handle_counts_unseen_until_its_own_series_is_made_again(pool):
    family = pool.family("f", ["a"])
    old = family.labels("old")
    old.inc(5)
    old.reset()
    family.remove("old")
    family.labels("new")
    pickle.loads(pickle.dumps(old)).inc(7)
    assert totals(pool) == {("f", "new"): 0}
    assert family.labels("old").value == 0
    old.inc()
    assert [each.reading.value for each in pool._samples(lifetime=True)] == [1, 0]


def test_old_handles_never_reach_a_name_that_was_made_differently(pool):
    family = pool.family("f", ["a"])
    series = family.labels(1)
    pool.remove("f")
    for _ in range(2):
        series.inc()
        family.labels(1).inc()
        pickle.loads(pickle.dumps(family.labels(2))).inc()
        family.remove(1)
        assert not any(totals(pool).values())
        pool.family("f", ["a"], sc.Morris()).labels(1)
    assert totals(pool) == {("f", "1"): 0}


def test_removing_and_making_again_takes_no_more_room():
    pool = sc.Pool(max_bytes=4096)
    for _ in range(300):
        counter, family = pool.counter("hits"), pool.family("f", ["a"])
        series = family.labels(1)
        assert totals(pool) == {("hits",): 0, ("f", "1"): 0}
        family.remove(1)
        series.inc()
        assert family.labels(1).value == 0
        pool.remove("hits")
        pool.remove("f")
        counter.inc()
        series.inc()


class PoolAgainstDict(RuleBasedStateMachine):
    """The model maps a name to its definition and its series."""

    names = st.sampled_from(["a", "b", "名"])
    values = st.lists(st.sampled_from(["", "x", "xx"]), min_size=2, max_size=2)
    handles = Bundle("handles")

    def __init__(self):
        super().__init__()
        self.pool, self.model = sc.Pool(), {}

    def open(self, name, labels, scheme):
        if labels is None:
            return self.pool.counter(name, scheme)
        return self.pool.family(name, labels, scheme)

    @rule(
        target=handles,
        name=names,
        labels=st.sampled_from([None, (), ("k",), ("k", "l")]),
        scheme=st.sampled_from([None, sc.Exact()]),
    )
    def define(self, name, labels, scheme):
        had_labels, had_scheme, series = self.model.setdefault(name, (labels, scheme, {}))
        if had_labels != labels or scheme not in (None, had_scheme):
            with pytest.raises(ValueError, match="already"):
                self.open(name, labels, scheme)
        if had_labels is None:
            series.setdefault((), 0)
        return name, self.model[name], self.open(name, had_labels, had_scheme)

    def is_current(self, name, entry):
        return self.model.get(name) is entry

    @rule(handle=handles, values=values, amount=st.integers(0, 2**40), sent=st.booleans())
    def count(self, handle, values, amount, sent):
        name, entry, thing = handle
        labels, scheme, series = entry
        if not self.is_current(name, entry) and self.model.get(name, ())[:2] == (labels, scheme):
            return  # it may have come back to life, or have been replaced in between
        key = tuple(values[: len(labels or ())])
        thing = pickle.loads(pickle.dumps(thing)) if sent else thing
        (thing if labels is None else thing.labels(*key)).inc(amount)
        series[key] = series.get(key, 0) + amount

    @rule(handle=handles, values=values, late=st.integers(0, 1))
    def remove_series(self, handle, values, late):
        name, entry, family = handle
        labels, _, series = entry
        if labels is not None and self.is_current(name, entry):
            key = tuple(values[: len(labels)])
            old = family.labels(*key)
            family.remove(*key)
            old.inc(late)
            series.pop(key, None)

    @rule(name=names)
    def remove(self, name):
        self.pool.remove(name)
        self.model.pop(name, None)

    @invariant()
    def agree(self):
        assert totals(self.pool) == {
            (name, *key): count
            for name, (_, _, series) in self.model.items()
            for key, count in series.items()
        }


TestPoolAgainstDict = PoolAgainstDict.TestCase
TestPoolAgainstDict.settings = settings(max_examples=60, stateful_step_count=50)
