"""What release 1.2 added to stored data goes on opening: key counters, limits and snapshots."""

import pickle
import shutil

import pytest
import released_pickles
from programs import ROOT
from released_files_1_2 import CROWD, KEYS, RARER_KEYS

import scalable_counters as sc

RELEASE = ROOT / "tests" / "data" / "release-1.2"


@pytest.fixture
def pool(tmp_path):
    return sc.Pool(path=shutil.copyfile(RELEASE / "pool-v2", tmp_path / "pool"))


def users_in(snapshot):
    return {each.labels["user"]: each.reading.value for each in snapshot if each.name == "limited"}


def test_a_key_counter_finds_its_keys_again(pool):
    keys = pool.key_counter("paths")
    keys.update(KEYS)
    assert keys.most_common() == [(key, 2 * count) for key, count in KEYS.items()]


def test_a_family_keeps_its_limit(pool):
    with pytest.warns(RuntimeWarning, match="limited"):
        pool.family("limited", ["user"]).labels("f").inc()
    assert users_in(pool.snapshot()) == {"a": 1, "b": 1, "__overflow__": 4}


def test_the_saved_snapshot_and_the_pickles_load():
    reading, pickled = pickle.loads((RELEASE / "values.pickle").read_bytes())
    assert reading.most_common() == list(KEYS.items())
    for snapshot in pickled, sc.Snapshot.load(RELEASE / "snapshot.json"):
        assert snapshot.reading("paths").most_common() == list(KEYS.items())
        assert users_in(snapshot) == {"a": 1, "b": 1, "__overflow__": 3}


def test_a_reference_reaches_a_key_counter_that_was_reset_and_is_full(tmp_path):
    (keys,) = released_pickles.load_references(
        RELEASE / "references.pickle", RELEASE / "pool-v2-crowded-keys", tmp_path
    )
    saved = sc.Snapshot.load(RELEASE / "crowded-keys.json").reading("keys")
    assert keys.read() == saved
    assert (keys.total(), keys["before the reset"]) == (3100, 0)
    listed = [("GET", b"/", 200), 2**70, "long" * 5 + "…", ("x" * 11 + "…",)]
    assert [key for key, _ in keys.most_common(4)] == listed
    for key, count in RARER_KEYS.items():
        assert keys.interval(key) == saved.interval(key) == (count, count)
    for key, count in CROWD.items():
        low, high = keys.interval(key)
        assert low <= count <= high
