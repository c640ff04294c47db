"""A pool that outlives the code that made it."""

import os
import pickle

import pytest
from pool_tools import all_at_once, fill, totals

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture
def pool(new_path):
    return sc.Pool(path=new_path, redefine=True)


def shown(pool):
    return [(each.kind, each.labels) for each in pool.snapshot()]


def test_a_release_that_adds_a_label_is_shown_beside_the_one_before(pool):
    old = pool.family("requests", ["route"])
    old.labels("/").inc(5)
    pool.family("requests", ["route", "status"]).labels("/", 200).inc(2)
    old.labels("/").inc()
    assert totals(pool) == {("requests", "/"): 6, ("requests", "/", "200"): 2}


DEFINITIONS = {
    "counter": lambda pool: pool.family("x", ["a", "b"]).labels(1, 2).inc,
    "labels turned round": lambda pool: pool.family("x", ["b", "a"]).labels(2, 1).inc,
    "scheme": lambda pool: pool.family("x", ["a", "b"], sc.Real()).labels(1, 2).inc,
    "gauge": lambda pool: pool.gauge("x", ["a", "b"]).labels(1, 2).inc,
    "combine": lambda pool: pool.gauge("x", ["a", "b"], combine="max").labels(1, 2).inc,
    "other kind and labels": lambda pool: pool.gauge("x").inc,
}


@pytest.mark.parametrize("change", list(DEFINITIONS)[1:])
def test_otherwise_the_last_is_shown_and_a_rollback_finds_its_counts(pool, new_path, change):
    old = pool.family("x", ["a", "b"], sc.Adaptive()).labels(1, 2)
    old.inc(5)
    with pytest.raises(ValueError, match=r"'x' is already a family.*redefine=True"):
        DEFINITIONS[change](sc.Pool(path=new_path))
    DEFINITIONS[change](pool)(70)
    old.inc()
    used = pool.used_bytes
    for _ in range(3):
        assert list(totals(pool).values()) == [70]
        pool.family("x", ["a", "b"], sc.Adaptive())
        assert totals(sc.Pool(path=new_path, readonly=True)) == {("x", "1", "2"): 6}
        DEFINITIONS[change](pool)
    assert pool.used_bytes <= used + 64


def test_changed_buckets_start_afresh_and_none_takes_the_last(pool):
    pool.histogram("h", buckets=[1]).observe(1)
    pool.histogram("h", buckets=[1, 2])
    assert totals(pool) == {("h",): 0}
    assert pool.histogram("h").read().bounds == (1, 2, float("inf"))
    assert pool.histogram("h", buckets=[1.0]).read().count == 1


def test_a_share_label_counts_among_the_labels(pool):
    pool.gauge("g", ["pid"]).labels(1).set(1)
    pool.gauge("g", combine="each").set(2)
    assert list(totals(pool).values()) == [2]


def test_a_share_label_differs_from_every_label_of_the_family(pool):
    pool.gauge("g", ["pid_", "pid"], combine="each").labels("a", "b").set(1)
    assert shown(pool) == [("gauge", {"pid_": "a", "pid": "b", "pid__": str(os.getpid())})]


def test_an_array_can_change_its_shape_or_give_way(pool):
    pool.array("x", 3, sc.Exact(8)).inc(0)
    assert pool.array("x", 4, sc.Exact(8)).sum() == 0
    pool.counter("x")
    assert totals(pool) == {("x",): 0}
    assert pool.array("x", 3, sc.Exact(8)).sum() == 1
    assert totals(pool) == {}


def test_remove_drops_every_definition(pool, new_path):
    pool.family("x", ["a"], help="Old").labels(1).inc()
    pool.family("x", ["b"]).labels(1).inc()
    pool.remove("x")
    sc.Pool(path=new_path).gauge("x")
    assert pool.snapshot()[0][:3] == ("x", {}, "")
    assert pool.family("x", ["a"]).labels(1).value == 0
    assert shown(pool) == [("counter", {"a": "1"})]


def test_the_help_is_the_last_that_was_not_empty(new_path):
    pool = sc.Pool(path=new_path)
    pool.counter("hits", help="First").inc()
    for given, seen in [("Second", "Second"), ("", "Second"), ("First", "First")] * 2:
        assert pool.counter("hits", help=given).value == 1
        assert sc.Pool(path=new_path, readonly=True).snapshot()[0].help == seen
    used = pool.used_bytes
    pool.counter("hits", help="Second")
    sc.Pool(path=new_path, readonly=True).counter("hits", help="Third")
    assert (pool.snapshot()[0].help, pool.used_bytes) == ("Second", used)


def test_a_full_pool_keeps_its_definition_and_its_help():
    pool = sc.Pool(max_bytes=8192, redefine=True)
    pool.counter("hits", help="Old").inc()
    fill(pool.family("f", ["a"]))
    assert pool.used_bytes > pool.max_bytes - 256
    assert pool.counter("hits", help="n" * 999).value == 1
    with pytest.raises(sc.PoolFullError):
        pool.histogram("hits")
    assert pool.snapshot()[0][:3] == ("hits", {}, "Old")


def test_redefine_goes_with_a_pickle(pool):
    pool.counter("x")
    pickle.loads(pickle.dumps(pool)).gauge("x")
    assert shown(pool) == [("gauge", {})]


def test_workers_of_two_releases_that_start_together_lose_no_count(pool):
    arrivals = sc.Pool().counter("arrivals", sc.Exact())

    def work():
        arrivals.inc()
        for number in range(300):
            labels = ["a", "b"][: 1 + (number // 7 + int(arrivals.value)) % 2]
            pool.family(f"name {number}", labels).labels(*labels).inc()

    all_at_once(work, 4)
    assert sum(totals(pool).values()) == 1200


@pytest.mark.parametrize("help", ["", "x" * 100])
def test_an_instrument_that_does_not_fit_neither_takes_its_name_nor_hides_the_last(help):
    refusals = 0
    for max_bytes in range(4096, 8192, 64):
        pool = sc.Pool(max_bytes=max_bytes, redefine=True)
        pool.histogram("h", buckets=[1], help="old").observe(1)
        before = pool.snapshot()
        try:
            pool.histogram("h", buckets=range(100), help=help)
        except sc.PoolFullError:
            refusals += 1
            assert pool.snapshot() == before
            assert pool.histogram("h").read().counts == (1, 0)
    assert 0 < refusals < 64


@pytest.mark.parametrize(
    ("method", "first", "second", "difference"),
    [
        ("histogram", {"label_names": ["a"]}, {}, "label names"),
        ("histogram", {}, {"label_names": ["a"]}, "label names"),
        ("histogram", {"buckets": [1]}, {"buckets": [2]}, "buckets"),
        ("gauge", {"label_names": ["a"]}, {}, "label names"),
        ("gauge", {}, {"combine": "sum"}, "ways of combining"),
        ("family", {"label_names": ["a", "b"]}, {"label_names": ["b", "a"]}, "label names"),
        ("counter", {}, {"scheme": sc.Exact()}, "schemes"),
    ],
)
def test_a_clash_says_what_differs(method, first, second, difference):
    define = getattr(sc.Pool(), method)
    define("x", **first)
    with pytest.raises(ValueError, match=rf"\(the {difference} differ\)"):
        define("x", **second)
