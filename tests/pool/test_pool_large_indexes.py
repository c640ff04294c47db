"""Families with many removed series, and names with many definitions, whose indexes are cached."""

import random
import threading

import pytest
from pool_reader import definitions_of, find
from pool_tools import in_child, totals

import scalable_counters as sc


def mostly_removed(pool, series=2000):
    """Returns a family whose index the pool has cached. Its live series are 0 to 4."""
    family = pool.family("f", ["a"], sc.Exact())
    for number in range(series):
        family.labels(number).inc()
    for number in range(5, series):
        family.remove(number)
    assert totals(pool) == totals(pool) == {("f", str(number)): 1 for number in range(5)}
    return family


def test_snapshots_follow_what_other_processes_make_revive_and_remove(new_path):
    pool, chance = sc.Pool(path=new_path), random.Random(1)
    family = mostly_removed(pool)

    def change(numbers):
        for number in numbers[:30]:
            family.labels(number).inc()
        for number in numbers[30:]:
            family.remove(number)

    for _ in range(30):
        in_child(change, chance.sample(range(4000), 300))
        assert pool.snapshot() == sc.Pool(path=new_path).snapshot()
    assert len(pool.snapshot()) > 200


def test_threads_that_take_snapshots_miss_no_finished_series():
    pool = sc.Pool()
    family, made, missed = mostly_removed(pool), [], []

    def read():
        while len(made) < 2000:
            expected = 5 + len(made)
            missed.append(len(family.snapshot()) < expected)

    readers = [threading.Thread(target=read) for _ in range(2)]
    for reader in readers:
        reader.start()
    for number in range(1000, 3000):
        made.append(family.labels(number))
    for reader in readers:
        reader.join()
    assert missed
    assert not any(missed)
    assert len(family.snapshot()) == 2005


def test_a_damaged_record_state_is_reported_from_the_cache(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    mostly_removed(pool, 300)
    with open(tmp_path / "pool", "r+b") as file:
        file.seek(find(file.read(), b"3\xff").offset + 8)
        file.write(b"\0")
    with pytest.raises(sc.PoolFormatError, match="damaged"):
        pool.snapshot()


def spoil_hash(path, choose):
    """Damages a record in a way that only a new listing of its index can notice."""
    with open(path, "r+b") as file:
        record = choose(file.read())
        file.seek(record.offset)
        file.write((record.hash ^ 1 << 63).to_bytes(8, "little"))


def test_a_snapshot_does_not_list_removed_series_again(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    mostly_removed(pool, 300)
    spoil_hash(tmp_path / "pool", lambda data: find(data, b"200\xff"))
    assert len(pool.snapshot()) == 5
    with pytest.raises(sc.PoolFormatError, match="damaged"):
        sc.Pool(path=tmp_path / "pool").snapshot()


def test_a_new_definition_does_not_list_the_earlier_ones_again(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool", redefine=True)
    for bound in range(40):
        pool.histogram("h", buckets=[bound])

    def oldest(data):
        return min(definitions_of(data, find(data, b"h")), key=lambda record: record.line)

    spoil_hash(tmp_path / "pool", oldest)
    pool.histogram("h", buckets=[40])
    with pytest.raises(sc.PoolFormatError, match="damaged"):
        sc.Pool(path=tmp_path / "pool", redefine=True).histogram("h", buckets=[41])


def test_each_of_many_definitions_is_found_again_and_the_last_is_shown(new_path):
    pools = [sc.Pool(path=new_path, redefine=True) for _ in range(2)]
    chance, counts = random.Random(1), {}
    for _ in range(1500):
        label, bound = f"label{chance.randrange(40)}", chance.randrange(1, 4)
        newest_of_label = next((each for each in reversed(counts) if each[0] == label), None)
        any_buckets = newest_of_label is not None and chance.random() < 0.3
        key = newest_of_label if any_buckets else (label, bound)
        buckets = None if any_buckets else [bound]
        histogram = chance.choice(pools).histogram("h", [label], buckets=buckets).labels("x")
        histogram.observe(0)
        counts[key] = counts.pop(key, 0) + 1
        assert histogram.read().count == counts[key]

    shown = {}
    for (label, _), count in reversed(counts.items()):
        shown.setdefault(label, count)
    assert [(*each.labels, each.reading.count) for each in pools[0].snapshot()] == [*shown.items()]


def test_many_definitions_keep_their_schemes_and_are_removed_together():
    pool = sc.Pool(redefine=True)
    for number in range(100):
        pool.family("f", [f"a{number}", "b"], sc.Exact(20)).labels(1, 2).inc()
        pool.family("f", ["b", f"a{number}"], sc.Exact(30)).labels(2, 1).inc(2)
    assert [sample.reading.value for sample in pool.snapshot()] == [2] * 100
    assert pool.family("f", ["a7", "b"]).labels(1, 2).value == 1
    pool.remove("f")
    assert pool.family("f", ["a7", "b"], sc.Exact(20)).labels(1, 2).value == 0
    assert len(pool.snapshot()) == 1
