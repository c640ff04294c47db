"""A key counter in a pool: defining, sharing, removing and compacting it, and release 1.1."""

import collections
import json
import os
import pickle
import signal
import time

import numpy as np
import pytest
from pool_tools import PATIENCE, empty_version_1, exit_code, fork, in_child
from programs import run_python
from released import worker_of

import scalable_counters as sc


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def path(request, tmp_path):
    return empty_version_1(tmp_path / "pool") if request.param == 1 else tmp_path / "pool"


def test_none_takes_what_the_pool_has_and_other_sizes_are_refused(path):
    pool = sc.Pool(path=path)
    made = pool.key_counter("paths", 100, key_bytes=20)
    made.inc("/")
    other = sc.Pool(path=path)
    for sizes in [{}, {"capacity": 100}, {"key_bytes": 20}]:
        assert other.key_counter("paths", **sizes).most_common() == [("/", 1)]
    assert pool.key_counter("new").nbytes == sc.KeyCounter().nbytes != made.nbytes
    for ask in [
        lambda: pool.key_counter("paths", 101),
        lambda: pool.key_counter("paths", key_bytes=21),
        lambda: pool.counter("paths"),
        lambda: pool.array("paths", 5, sc.Morris()),
    ]:
        with pytest.raises(ValueError, match="a key counter with capacity=100 and key_bytes=20"):
            ask()
    pool.array("cells", 5, sc.Morris())
    with pytest.raises(ValueError, match="already an array"):
        pool.key_counter("cells")


def test_a_redefined_counter_is_shown_once(path):
    pool = sc.Pool(path=path, redefine=True)
    pool.array("paths", 5, sc.Morris())
    pool.key_counter("paths", 16).inc("old")
    pool.key_counter("paths", 32).inc("new")
    assert [each.reading.most_common() for each in pool.snapshot()] == [[("new", 1)]]
    assert pool.key_counter("paths", 16).most_common() == [("old", 1)]


def test_a_pickle_is_a_reference_and_a_read_only_pool_refuses_writes(path):
    counter = sc.Pool(path=path).key_counter("paths")
    pickle.loads(pickle.dumps(counter)).inc("/")
    reader = sc.Pool(path=path, readonly=True).key_counter("paths")
    for write in [lambda: reader.inc("/"), lambda: reader.update(["/"]), reader.reset]:
        with pytest.raises(sc.PoolError, match="read-only"):
            write()
    assert (reader.interval("/"), reader.most_common()) == ((1, 1), [("/", 1)])


def test_a_removed_counter_is_harmless_and_comes_back_empty(path):
    pool = sc.Pool(path=path)
    old = pool.key_counter("paths")
    old.inc("/")
    pool.remove("paths")
    old.inc("/")
    assert pool.snapshot() == []
    assert pool.key_counter("paths").read() == sc.KeyCounterReading()


def test_a_table_that_does_not_fit_leaves_the_name_free():
    pool = sc.Pool(max_bytes=1 << 16)
    with pytest.raises(sc.PoolFullError):
        pool.key_counter("paths")
    pool.counter("paths").inc()


def test_processes_that_race_to_define_it_share_one_table():
    pool, keys = sc.Pool(max_bytes=1_500_000), np.arange(100_000) ** 2 % 50_021

    def work():
        pool.key_counter("squares").update(keys)

    assert [exit_code(child) for child in [fork(work) for _ in range(4)]] == [0] * 4
    reading = pool.key_counter("squares").read()
    assert reading.total() == 4 * len(keys)
    for key, count in collections.Counter(keys.tolist()).items():
        low, high = reading.interval(key)
        assert low <= 4 * count <= high


def test_intervals_hold_after_kills():
    """Each worker counts the keys in turn, so the total says how often each was counted."""
    counter, keys = sc.Pool().key_counter("turns", 16), 40

    def work():
        while True:
            for key in range(keys):
                counter.inc(key)

    for _ in range(20):
        counter.reset()
        child, deadline = fork(work), time.monotonic() + PATIENCE
        while counter.total() < 1000 and time.monotonic() < deadline:
            time.sleep(0.001)
        os.kill(child, signal.SIGKILL)
        exit_code(child)
        begun = counter.total()
        for key in range(keys):
            low, high = counter.interval(key)
            assert low <= len(range(key, begun, keys))
            assert high >= len(range(key, begun - 1, keys))


def test_usage_compact_and_drop(path, command):
    def prepare():
        pool = sc.Pool(path=path)
        pool.key_counter("removed").inc("a")
        pool.remove("removed")
        pool.key_counter("kept", 100, help="Keys.").update([*range(300), "a", "a"])
        pool.snapshot().save(path.with_suffix(".json"))

    in_child(prepare)
    usage = {each["name"]: each for each in json.loads(command("usage", path, "--json"))}
    assert (usage["kept"]["series"], usage["removed"]["removed"]) == (1, 1)
    assert usage["kept"]["bytes"] >= sc.KeyCounter(100).nbytes
    command("compact", path)
    pool = sc.Pool(path=path)
    assert pool.snapshot() == sc.Snapshot.load(path.with_suffix(".json"))
    assert pool.used_bytes < 2 * sc.KeyCounter(100).nbytes
    kept = pool.key_counter("kept")
    assert all(kept[key] == count for key, count in kept.most_common())
    command("drop", path, "kept", "--where", "key=a", status=1)
    assert "dropped 1 series" in command("drop", path, "kept_total")
    kept.inc("b")
    assert pool.snapshot()[0].reading.most_common() == [("b", 1)]


@pytest.mark.services
def test_release_1_1_goes_on_sharing_a_pool_that_has_one(tmp_path):
    path = tmp_path / "pool"
    opened = f"sc.Pool(path={str(path)!r})"
    scraped = f"len(list(sc.prometheus.PoolCollector({opened}).collect()))"
    with worker_of("1.1", tmp_path) as ask:
        ask(f"{opened}.counter('hits').inc()")
        pool = sc.Pool(path=path)
        pool.key_counter("paths", help="Paths.").update(["/", "/", "/cart"])
        # The table was the last thing allocated, so 1.1's next allocation reads its record.
        ask(f"{opened}.family('new', ['a']).labels('b').inc(2)")
        assert ask(f"totals({opened})") == {("hits",): 1, ("new", "b"): 2}
        assert "already" in ask(f"{opened}.counter('paths')", fails=True)
        assert "already" in ask(f"{opened}.array('paths', (), sc.Exact(8))", fails=True)
        ask(f"sys.path.append({os.path.dirname(os.path.dirname(np.__file__))!r})")
        assert ask(scraped) == 2
        assert sc.Pool(path=path).key_counter("paths").most_common() == [("/", 2), ("/cart", 1)]
        ask(f"{opened}.remove('paths')")
        assert [each.name for each in pool.snapshot()] == ["hits", "new"]
        again = pool.key_counter("paths")
        again.inc("/again")
        assert again.read().ranking() == [("/again", 1, 1, 1)]


def test_a_process_that_has_not_imported_key_counters_can_read_one(tmp_path):
    sc.Pool(path=tmp_path / "pool").key_counter("k").inc("a")
    code = f"import scalable_counters as sc; print(sc.Pool(path={str(tmp_path / 'pool')!r})"
    assert run_python(code + ".snapshot()[0].reading.total())").stdout == "1\n"
