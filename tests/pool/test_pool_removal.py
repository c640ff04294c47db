"""Removal, and the memory that it gives back."""

import gc
import os
import pickle
import sys
import threading
import time
import weakref
from pathlib import Path

import pytest
from pool_tools import PATIENCE, advance_generation, exit_code, fork, in_child, totals
from programs import run_python

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture
def pool(new_path):
    return sc.Pool(path=new_path)


def test_a_removal_is_seen_through_every_handle(pool, new_path):
    other = sc.Pool(path=new_path)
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


def test_removing_and_making_again_takes_no_more_space():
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


def test_clear_drops_every_series_of_any_kind_in_every_process(pool):
    hits = pool.family("hits", ["a"])
    busy = pool.gauge("busy", ["a"], combine="sum")
    seconds = pool.histogram("seconds", ["a"])

    def count():
        hits.labels(1).inc()
        busy.labels(1).inc()
        seconds.labels(1).observe(1)

    count()
    hits.labels(2)
    pool.counter("other")
    in_child(lambda: [family.clear() for family in (hits, busy, seconds)])
    assert totals(pool) == {("other",): 0}
    count()
    assert totals(pool) == {("hits", "1"): 1, ("busy", "1"): 1, ("seconds", "1"): 1, ("other",): 0}


def test_a_generation_rises_though_the_clock_was_set_back(tmp_path):
    path = tmp_path / "pool"
    family = sc.Pool(path=path).family("f", ["a"])
    family.labels("key")
    before = advance_generation(path, b"key\xff", seconds=3600)
    family.remove("key")
    family.labels("key")
    assert advance_generation(path, b"key\xff", seconds=0) > before


def test_a_read_only_pool_refuses_every_removal(pool, new_path):
    pool.family("f", ["a"]).labels(1).inc()
    reader = sc.Pool(path=new_path, readonly=True)
    family = reader.family("f", ["a"])
    for call in (family.clear, lambda: family.remove(1), lambda: reader.remove("f")):
        with pytest.raises(sc.PoolError, match="read-only"):
            call()
    assert totals(reader) == {("f", "1"): 1}


def beside(rival, work, rounds):
    """Does the work so many times, while another process keeps calling `rival`."""
    calls = sc.Pool().counter("calls", sc.Exact())
    stop = sc.Pool().counter("stop")

    def keep_calling():
        while not stop.value:
            rival()
            calls.inc()

    child = fork(keep_calling)
    try:
        deadline = time.monotonic() + PATIENCE
        while not calls.value and time.monotonic() < deadline:
            time.sleep(0.001)
        for _ in range(rounds):
            work()
    finally:
        stop.inc()
        assert exit_code(child) == 0


def test_a_slow_remover_of_a_family_is_not_taken_for_dead(pool):
    family = pool.family("f", ["a"])
    old = [family.labels(number) for number in range(5000)]
    used = pool.used_bytes

    def remove_and_refill():
        pool.remove("f")
        again = pool.family("f", ["a"])
        for number in range(0, 5000, 5):
            again.labels(number)

    beside(lambda: pool.family("f", ["a"]), remove_and_refill, 10)
    old[5].inc()
    assert totals(pool)["f", "5"] == 1
    assert pool.used_bytes == used


def test_a_slow_remover_of_a_large_array_is_not_taken_for_dead(pool):
    def array():
        return pool.array("cells", 10_000_000, sc.Exact(8))

    old, used = array(), pool.used_bytes
    beside(array, lambda: (array().inc(9_999_999), pool.remove("cells")), 15)
    new = array()
    old.inc(0)
    assert (new[0], new[9_999_999], pool.used_bytes) == (1, 0, used)


def test_a_counter_asked_for_during_its_removal_is_the_pools(pool):
    address = pool.counter("c").address

    def ask():
        assert pool.counter("c").address == address

    beside(lambda: pool.remove("c"), ask, 3000)


def test_a_handle_that_resets_during_a_removal_is_not_cut_off(pool):
    family = pool.family("f", ["a"])
    old = family.labels("a")
    beside(old.reset, lambda: (family.remove("a"), family.labels("a")), 3000)
    old.inc()
    assert totals(pool) == {("f", "a"): 1}


CHURN = {
    "one by one": "for n in names: f.labels(n, 'x').inc(); f.remove(n, 'x')",
    "by another handle": "for n in names: f.labels(n, 'x').inc(); other.remove(n, 'x')",
    "all, then clear": "[f.labels(n, 'x').inc() for n in names]; f.clear()",
    "all, then each": "[f.labels(n, 'x') for n in names]; [f.remove(n, 'x') for n in names]",
    "a removed family": "pool.remove('f'); [f.labels(n, 'x').inc() for n in names]",
}


@pytest.mark.parametrize("churn", CHURN)
def test_memory_follows_the_series_that_exist(churn):
    # Each series that was remembered would keep three blocks.
    run_python(f"""
        import gc, sys, scalable_counters as sc
        pool = sc.Pool()
        f, other = pool.family("f", ["a", "b"]), pool.family("f", ["a", "b"])
        names, before = range(10**6, 10**6 + 10_000), sys.getallocatedblocks()
        {CHURN[churn]}
        gc.collect()  # which empties the interpreter's lists of spare tuples
        assert sys.getallocatedblocks() - before < 2000
        """)


def test_a_process_that_only_counts_lets_go_of_what_others_removed():
    pool = sc.Pool()
    family = pool.family("f", ["a"])
    handles = [weakref.ref(family.labels(number)) for number in range(100)]
    in_child(family.clear)
    for _ in range(40_000):
        family.labels("kept")
    assert not any(handle() for handle in handles)


@pytest.mark.skipif(
    sys.version_info < (3, 14) and "t" in sys.abiflags,
    reason="3.13t can stop counting references only by keeping the object for ever",
)
def test_a_family_that_threads_have_hammered_is_freed_with_its_mapping(tmp_path):
    def mapped():
        return os.fspath(tmp_path) in Path("/proc/self/maps").read_text()

    def hammer(family):
        for _ in range(70_000):
            family.labels("/cart", 200).inc()

    family = sc.Pool(path=tmp_path / "pool").family("f", ["a", "b"], sc.Exact())
    threads = [threading.Thread(target=hammer, args=[family]) for _ in range(3)]
    for step in (threading.Thread.start, threading.Thread.join):
        list(map(step, threads))
    assert family.labels("/cart", "200").value == 210_000
    assert mapped()
    gone = weakref.ref(family)
    del family
    gc.collect()
    gc.collect()  # without the GIL, a handle that threads shared waits for a collection of its own
    assert gone() is None
    assert not mapped()
