"""Compaction beside workers of earlier releases, really built."""

import pytest
from pool_tools import totals
from released import worker_of

import scalable_counters as sc
from scalable_counters._pool import compaction
from scalable_counters._pool.exclusive import PoolInUseError
from scalable_counters._pool.mapping import Location

pytestmark = pytest.mark.services

OPEN = "sc.Pool(path='pool')"
COUNT = f"{OPEN}.family('jobs', ['n'], sc.Exact()).labels(%d).inc()"


@pytest.mark.parametrize("release", ["1.0", "1.1"])
def test_an_earlier_worker_loses_nothing_and_shares_the_new_file(release, tmp_path, monkeypatch):
    location, replacement = Location.of_path(tmp_path / "pool"), compaction.replacement

    def after_the_worker_has_tried(*arguments):
        assert "BlockingIOError" in old(COUNT % 2, fails=True)
        return replacement(*arguments)

    with worker_of(release, tmp_path) as old:
        old(COUNT % 0), old(COUNT % 1)
        old(f"(pool := {OPEN}).family('jobs', ['n']).remove(0)")
        with pytest.raises(PoolInUseError):
            compaction.compact(location)
        old("(pool := None) or __import__('gc').collect()")

        monkeypatch.setattr(compaction, "replacement", after_the_worker_has_tried)
        result = compaction.compact(location)
        assert result.bytes_after < result.bytes_before
        old(COUNT % 1)
        assert old(f"totals({OPEN})") == {("jobs", "1"): 2}
    assert totals(sc.Pool(path=tmp_path / "pool")) == {("jobs", "1"): 2}
