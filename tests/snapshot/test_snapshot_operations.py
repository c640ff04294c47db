"""Selecting, adding up, ranking and subtracting series."""

import copy
import csv
import io
import math
import pickle
import shutil
import sys

import pytest
from programs import ROOT

import scalable_counters as sc


@pytest.fixture
def pool():
    return sc.Pool(redefine=True)


@pytest.fixture
def requests(pool):
    family = pool.family("requests", ["route", "status"], help="Requests served.")
    for route, status, count in ("/a", 200, 10), ("/a", 500, 1), ("/b", 200, 100):
        family.labels(route, status).inc(count)
    return family


def values(snapshot):
    return [
        (name, labels, reading.count if hasattr(reading, "count") else reading.value)
        for name, labels, _, reading in snapshot
    ]


def exact(value):
    return sc.Reading(value, 0, exact=True, saturated=False)


def test_a_snapshot_is_still_a_list(pool, requests):
    snapshot = pool.snapshot()
    assert isinstance(snapshot, list)
    assert snapshot == list(snapshot) == sc.Snapshot(iter(snapshot))
    assert len(snapshot + snapshot) == 6
    labels = {"route": "/a", "status": "200"}
    assert snapshot[0] == sc.Sample("requests", labels, "Requests served.", exact(10))
    with pytest.raises(TypeError, match="unhashable"):
        hash(snapshot[0])


def test_no_method_changes_it(pool, requests):
    snapshot = pool.snapshot()
    before = copy.deepcopy(snapshot)
    results = [
        *(snapshot.select(), snapshot.total("route"), snapshot.top(1), snapshot.since(snapshot)),
        *(snapshot.with_labels(host="a"), sc.Snapshot.merge([snapshot, snapshot]), before),
    ]
    assert {type(each) for each in results} == {sc.Snapshot}
    assert snapshot == before


def test_a_family_gives_its_part_of_the_pools_snapshot(pool, requests):
    pool.counter("other").inc()
    level = pool.gauge("level", ["a"], combine="each", help="A level.")
    level.labels(1).set(2)
    assert requests.snapshot() == pool.snapshot().select("requests") != []
    assert level.snapshot() == pool.snapshot().select("level") != []
    pool.remove("requests")
    assert requests.snapshot() == []


def test_select_takes_patterns_and_labels_as_text(pool, requests):
    pool.family("x[0]", ["name", "self"]).labels("n", "s").inc()
    snapshot = pool.snapshot()
    assert snapshot.select() == snapshot
    assert snapshot.select("req*", status=200) == [snapshot[0], snapshot[2]]
    assert snapshot.select(route="/a", status="500") == [snapshot[1]]
    assert snapshot.select("x[0]") == snapshot.select(name="n", self="s") == [snapshot[3]]
    assert snapshot.select("Requests") == snapshot.select(route="/*") == snapshot.select(a="") == []


def test_total_keeps_only_the_labels_given(pool, requests):
    pool.counter("plain").inc(7)
    pool.family("requests", ["status"], help="Requests served.").labels(500).inc(2)
    snapshot = pool.snapshot()
    assert values(snapshot.total()) == [("requests", {}, 113), ("plain", {}, 7)]
    assert values(snapshot.total("route", "absent").select("requests")) == [
        ("requests", {}, 2),
        ("requests", {"route": "/a"}, 11),
        ("requests", {"route": "/b"}, 100),
    ]
    assert snapshot.total()[0] == ("requests", {}, "Requests served.", exact(113))


def test_reading_totals_exactly_that_name(pool, requests):
    snapshot = pool.snapshot()
    assert snapshot.reading("requests") == exact(111)
    assert snapshot.reading("requests", status=200) == exact(110)
    for name, labels in ("req*", {}), ("requests", {"status": 404}):
        with pytest.raises(KeyError, match="no series req"):
            snapshot.reading(name, **labels)


def test_top_ranks_every_kind(pool, requests):
    pool.gauge("unknown")._set_any(math.nan)
    pool.gauge("debt").set(-5)
    pool.histogram("sizes").observe_many([0.001] * 50)
    ranked = pool.snapshot().top()
    assert [each[2] for each in values(ranked)][:-1] == [100, 50, 10, 1, -5]
    assert (pool.snapshot().top(2), pool.snapshot().top(0)) == (ranked[:2], [])


def test_with_labels_adds_but_never_replaces(pool, requests):
    snapshot = pool.snapshot().select(route="/b")
    labelled = snapshot.with_labels(shard=1, route="/b")
    assert labelled[0].labels == {"route": "/b", "status": "200", "shard": "1"}
    with pytest.raises(ValueError, match=r"requests\{.*already has the label 'status'"):
        snapshot.with_labels(status=500)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda each: each.select(1), TypeError, "name must be a str"),
        (lambda each: each.reading(None), TypeError, "name must be a str"),
        (lambda each: each.total(["route"]), TypeError, "must be a str, got list"),
        (lambda each: each.top(-1), ValueError, "at least 0"),
        (lambda each: each.top(1.5), TypeError, "n must be an integer"),
        (lambda each: each.since(None), TypeError, "earlier must be a Snapshot"),
        (lambda each: sc.Snapshot.merge(each), TypeError, "each of snapshots must be a Snapshot"),
        (lambda each: sc.Snapshot([each[0]._replace(reading=1)]).table(), TypeError, "reading"),
    ],
)
def test_a_bad_argument_is_named(pool, requests, call, error, message):
    with pytest.raises(error, match=message):
        call(pool.snapshot())


def gauges(combine, *levels):
    family = sc.Pool().gauge("level", ["n"], combine=combine)
    for number, level in enumerate(levels):
        family.labels(number).set(level)
    return family.snapshot()


@pytest.mark.parametrize(
    ("combine", "total", "merged"),
    [(None, 9, 3), ("latest", 9, 3), ("each", 9, 3), ("sum", 9, 9), ("min", 1, 1), ("max", 5, 5)],
)
def test_gauges_add_up_as_they_combine(combine, total, merged, tmp_path):
    def saved(snapshot):
        snapshot.save(tmp_path / "saved.json")
        return sc.Snapshot.load(tmp_path / "saved.json")

    for sent in sc.Snapshot, saved, lambda each: pickle.loads(pickle.dumps(each)):
        assert sent(gauges(combine, 5, 1, 3)).reading("level").value == total
        parts = [sent(gauges(combine, level).total("n")) for level in (5, 1, 3)]
        [sample] = sc.Snapshot.merge(iter(parts))
        assert sample.reading.value == merged


def test_merge_adds_series_whatever_the_order_of_their_labels(pool, requests):
    other = sc.Pool()
    other.family("requests", ["status", "route"], sc.PerCPU()).labels(200, "/b").inc(5)
    for each in pool, other:
        each.histogram("sizes", buckets=[1, 2]).observe(1.5)
    merged = sc.Snapshot.merge([other.snapshot(), pool.snapshot()])
    assert (len(merged), merged[0].reading, merged[0].help) == (4, exact(105), "Requests served.")
    assert merged.reading("sizes") == sc.HistogramReading([1, 2, math.inf], [0, 2, 0], 3)
    assert sc.Snapshot.merge([]) == []


@pytest.mark.parametrize(
    ("define", "redefine", "cause"),
    [
        (
            lambda pool: pool.histogram("x", ["a"]),
            lambda pool: pool.histogram("x", ["a"], buckets=[1]),
            "different buckets",
        ),
        (
            lambda pool: pool.family("x", ["a"]),
            lambda pool: pool.gauge("x", ["a"]),
            "a counter and another a gauge",
        ),
        (
            lambda pool: pool.gauge("x", ["a"], combine="sum"),
            lambda pool: pool.gauge("x", ["a"], combine="max"),
            "'sum' and 'max'",
        ),
    ],
)
def test_series_that_cannot_be_added_are_named(define, redefine, cause):
    families = [make(sc.Pool()) for make in (define, redefine)]
    for family in families:
        getattr(family.labels(1), "set", lambda _: None)(0)
    one, other = (family.snapshot() for family in families)
    with pytest.raises(ValueError, match=f'x{{a="1"}}: .*{cause}'):
        sc.Snapshot.merge([one, other])
    with pytest.raises(ValueError, match=f"add up x: .*{cause}"):
        sc.Snapshot(one + other).total()


def test_since_gives_what_happened_in_between(pool, requests):
    level, sizes = pool.gauge("level"), pool.histogram("sizes", buckets=[1, 2])
    level.set(9)
    sizes.observe(0.5)
    before = pool.snapshot()
    requests.labels("/a", 200).inc(3)
    requests.labels("/new", 200).inc(4)
    requests.remove("/b", 200)
    level.set(2)
    sizes.observe(1.5)
    assert [each.reading for each in pool.snapshot().since(before)] == [
        *[exact(3), exact(0), exact(4)],
        pool.snapshot().reading("level"),
        sc.HistogramReading([1, 2, math.inf], [0, 1, 0], 1.5),
    ]


@pytest.mark.parametrize("scheme", [sc.Exact(), sc.Adaptive(), sc.PerCPU(), sc.Real()], ids=repr)
@pytest.mark.parametrize("again", [2, 100, 150])
@pytest.mark.parametrize("restart", ["reset", "remove", "clear", "remove the name"])
def test_a_counter_that_started_again_counts_from_zero(pool, scheme, again, restart):
    family = pool.family("x", ["n"], scheme)
    family.labels(1).inc(100)
    before = pickle.loads(pickle.dumps(pool.snapshot()))
    {
        "reset": family.labels(1).reset,
        "remove": lambda: family.remove(1),
        "clear": family.clear,
        "remove the name": lambda: pool.remove("x"),
    }[restart]()
    counter = pool.family("x", ["n"], scheme).labels(1)
    counter.inc(again)
    after = pool.snapshot()
    assert after.since(before).reading("x") == exact(again)
    counter.inc(5)
    assert pool.snapshot().since(after).reading("x") == exact(5)


def test_a_reset_is_noticed_in_a_pool_of_version_1(tmp_path):
    pool = sc.Pool(path=shutil.copyfile(ROOT / "tests/data/pool-v1", tmp_path / "pool"))
    counter, before = pool.counter("exact"), pool.snapshot()
    higher = counter.reset().value + 7
    counter.inc(higher)
    assert pool.snapshot().since(before).reading("exact") == exact(higher)


def test_a_histogram_that_started_again_or_a_new_kind_counts_from_zero(pool):
    sizes = pool.histogram("sizes", ["n"])
    sizes.labels(1).observe(1)
    pool.counter("x").inc(1)
    before = pool.snapshot()
    sizes.remove(1)
    sizes.labels(1).observe_many([1, 1, 1])
    pool.histogram("x").observe_many([1, 1])
    assert [each.reading.count for each in pool.snapshot().since(before)] == [3, 2]


def test_since_takes_samples_of_any_origin():
    def made(*counts):
        return sc.Snapshot(sc.Sample("x", {}, "", exact(count)) for count in counts)

    assert made(7).since(made(5)) == made(2)
    assert made(3).since(made(5)) == made(3)
    assert made(7, 7).since(made(5, 1)) == made(8)


def test_a_total_of_fractions_does_not_fall_when_their_order_changes():
    def total(*amounts):
        samples = [sc.Sample("x", {"n": str(each)}, "", exact(each)) for each in amounts]
        return sc.Snapshot(samples).total()

    assert total(0.3, 0.2, 0.1).since(total(0.1, 0.2, 0.3)).reading("x") == exact(0)


def test_records_are_flat_and_keep_every_label(pool):
    pool.family("jobs", ["queue", "name", "label_name", "exact"]).labels(1, 2, 3, 4).inc(5)
    pool.gauge("level").set(1.5)
    pool.histogram("sizes", ["count"], buckets=[2, 4]).labels("c").observe_many([1, 3, 3, 9])
    jobs, level, sizes = records = pool.snapshot().records()
    assert jobs == {
        **{"name": "jobs", "kind": "counter", "value": 5},
        **{"queue": "1", "label_label_name": "2", "label_name": "3", "label_exact": "4"},
        **{"stddev": 0, "exact": True, "saturated": False},
    }
    assert level == {"name": "level", "kind": "gauge", "value": 1.5}
    assert sizes == {
        **{"name": "sizes", "kind": "histogram", "label_count": "c", "value": 4, "count": 4},
        **{"sum": 16, "mean": 4, "median": 3, "p99": 4, "out_of_range": 1},
    }
    csv.DictWriter(io.StringIO(), list(jobs | level | sizes)).writerows(records)


def test_readings_add_with_their_errors():
    rough = sc.Reading(1000, 30, False, False) + sc.Reading(500.5, 40, False, False)
    assert rough == sc.Reading(1500.5, 50, False, False)
    assert sum([exact(2**64), exact(1), exact(2.0)]).interval() == (2**64 + 3, 2**64 + 3)
    assert (exact(1) + sc.Reading(255, 0, False, True)).interval()[1] == math.inf
    assert exact(1e308) + exact(1e308) == sc.Reading(sys.float_info.max, 0, False, True)
    histogram = sc.HistogramReading([1, math.inf], [2, 0], 1)
    assert sum([histogram] * 3) == sc.HistogramReading([1, math.inf], [6, 0], 3)
    for reading in rough, histogram:
        for other in 1, 0.5, False, rough if reading is histogram else histogram:
            with pytest.raises(TypeError):
                other + reading
            with pytest.raises(TypeError):
                reading + other


def test_readings_convert_to_their_value(pool):
    pool.gauge("level").set(1234.75)
    for reading in exact(1234.75), pool.snapshot().reading("level"):
        assert (int(reading), float(reading), f"{reading:,}") == (1234, 1234.75, "1,234.75")
        assert f"{reading}" == repr(reading)
    assert (int(exact(2**60 + 1)), f"{exact(2**60 + 1):d}") == (2**60 + 1, str(2**60 + 1))


def test_cloudpickle_sends_readings_without_bytecode(pool):
    cloudpickle = pytest.importorskip("cloudpickle")
    pool.counter("rough", sc.Morris()).inc(1000)
    pool.histogram("sizes").observe(1)
    pool.gauge("level").set(1)
    snapshot = pool.snapshot()
    sent = cloudpickle.dumps(snapshot)
    assert b"cloudpickle" not in sent
    assert pickle.loads(sent) == snapshot
    assert pickle.loads(sent)[0].reading.interval() == snapshot[0].reading.interval()
