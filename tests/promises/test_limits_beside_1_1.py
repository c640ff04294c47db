"""Workers of release 1.1 know nothing of limits, tallies or cached indexes."""

import time

import pytest
from pool_tools import totals
from released import worker_of

import scalable_counters as sc

pytestmark = [pytest.mark.services, pytest.mark.filterwarnings("ignore:.*__overflow__")]


@pytest.fixture
def old(tmp_path):
    with worker_of("1.1", tmp_path) as evaluate:
        evaluate("(f := (pool := sc.Pool(path='pool')).family('f', ['a'], sc.Exact()))")
        yield evaluate


def test_the_limit_follows_what_an_old_worker_makes_and_removes(old, tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    family = pool.family("f", ["a"], max_series=5)
    family.labels("first").inc()

    def offer(*values):
        time.sleep(0.01)  # until a census is due
        for value in values:
            family.labels(value).inc()
        return [value for value in values if family.get(value) is not None]

    old("[f.labels(n).inc() for n in range(3)]")
    assert offer("a", "b") == ["a"]
    old("[f.remove(n) for n in range(3)]")
    assert offer("b", "c", "d", "e") == ["b", "c", "d"]
    old("f.clear()")
    old("[f.labels(n).inc() for n in range(3)]")
    assert offer("e", "f", "g") == ["e", "f"]

    pool.gauge("g", ["a"], combine="latest", max_series=1).labels(1).set(3)
    pool.gauge("g", ["a"], combine="latest").labels(2).inc(4)
    assert old("totals(sc.Pool(path='pool'))") == totals(pool)


def test_a_snapshot_shows_at_once_what_an_old_worker_revives(old, tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    family = pool.family("f", ["a"])
    for number in range(5000):
        family.labels(number).inc()
    family.clear()
    expected = {}
    for number in (17, 4999, 5000, 0):
        assert totals(pool) == totals(pool) == expected
        old(f"f.labels({number}).inc(2)")
        expected["f", str(number)] = 2
    assert totals(pool) == expected
