"""Files of format version 2, and of version 1 with version 2's index, go on opening whole."""

import shutil

import pytest
import version_2_pool
from pool_tools import totals
from programs import ROOT
from prometheus_client import CollectorRegistry
from version_2_pool import BOUNDS, OBSERVED

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector

DATA = ROOT / "tests" / "data"
GIVEN = {
    **{(name,): 1000 for name in ["Exact", "Adaptive", "PerCPU", "Csuros"]},
    ("Real",): 999.25,
    ("level",): -2.5,
    ("ended",): 0,
    **{(name,): 7 for name in ["sum", "min", "max", "latest"]},
    **dict.fromkeys([("listed", "/корзина"), ("spread",), ("exponential",)], len(OBSERVED)),
    ("changed",): 6,
    ("orders", "a"): 3,
    ("orders", "a", "True"): 4,
}


@pytest.fixture(params=["pool-v2", "pool-v1-extended", "release-1.1/pool-v2"])
def path(request, tmp_path):
    return shutil.copyfile(DATA / request.param, tmp_path / "pool")


def test_it_holds_what_it_was_given(path):
    pool = sc.Pool(path=path, readonly=True)
    assert GIVEN.items() <= totals(pool).items()
    samples = {each.name: each for each in pool.snapshot()}
    assert "removed" not in samples
    assert ("orders", "removed", "False") not in totals(pool)
    assert (samples["orders"].help, samples["Real"].help) == ("New", "Первая")
    assert (list(samples["each"].labels), samples["each"].reading.value) == (["pid"], 7)
    for name, buckets in [("spread", BOUNDS), ("exponential", sc.Exponential(0.1, 0.01, 100))]:
        fresh = sc.Histogram(buckets)
        fresh.observe_many(OBSERVED)
        assert samples[name].reading.counts == fresh.read().counts
        assert samples[name].reading.bounds == fresh.read().bounds
        assert samples[name].reading.sum == pytest.approx(sum(OBSERVED))
    assert pool.array("cells", (2, 3), sc.Exact(10)).values().tolist() == [[0, 0, 700], [1, 0, 0]]


def test_a_scrape_has_its_totals_and_its_types(path):
    registry = CollectorRegistry()
    registry.register(PoolCollector(sc.Pool(path=path, readonly=True)))
    for name, labels, value in [
        ("PerCPU_total", {}, 1030),
        ("Real_total", {}, 1029.25),
        ("Csuros_total", {}, 1030),
        ("jobs_total", {"queue": "mail"}, 2.5),
        ("peak", {}, 11),
        ("wait_seconds_bucket", {"le": "1.0"}, 1),
        ("size_bytes_sum", {}, 512),
        ("build_info", {"version": "7"}, 1),
        ("phase", {"phase": "running"}, 1),
    ]:
        assert registry.get_sample_value(name, labels) == value


def test_the_same_definitions_find_their_counts(path):
    pool = sc.Pool(path=path, redefine=True)
    assert pool.counter("changed").value == 5
    version_2_pool.fill(pool)
    now = totals(pool)
    assert [now["orders", "a"], now["orders", "a", "True"], now["sum",]] == [6, 8, 14]
    assert now["spread",] == now["exponential",] == 2 * len(OBSERVED)


def test_an_extended_file_still_holds_what_release_1_0_wrote():
    before, after = (
        totals(sc.Pool(path=DATA / name, readonly=True)) for name in ["pool-v1", "pool-v1-extended"]
    )
    assert before.items() < after.items()
