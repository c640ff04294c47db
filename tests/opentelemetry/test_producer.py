"""What a reader gets from a `PoolProducer`."""

import gc
import math
import os
import shutil
import time

import pytest
from opentelemetry.sdk.metrics import MeterProvider, export
from pool_tools import advance_generation, in_child
from programs import ROOT, run_python

import scalable_counters as sc
from scalable_counters.opentelemetry import PoolProducer

needs_producers = pytest.mark.skipif(
    not hasattr(export, "MetricProducer"), reason="needs opentelemetry-sdk 1.46"
)


@pytest.fixture
def pool():
    return sc.Pool(redefine=True)


def collect(pool):
    reader = export.InMemoryMetricReader(metric_producers=[PoolProducer(pool)])
    provider = MeterProvider([reader], shutdown_on_exit=False)
    data = reader.get_metrics_data()
    provider.shutdown()
    if data is None:
        return {}
    data.to_json()
    [scope] = data.resource_metrics[0].scope_metrics
    assert len({metric.name for metric in scope.metrics}) == len(scope.metrics)
    return {metric.name: metric.data for metric in scope.metrics}


def only(data):
    [point] = data.data_points
    return point


def test_an_sdk_that_is_too_old_is_told_the_version_that_it_needs():
    code = """
        from opentelemetry.sdk.metrics import export
        vars(export).pop("MetricProducer", None)
        import scalable_counters as sc
        from scalable_counters.opentelemetry import PoolProducer, observe
        PoolProducer(sc.Pool())
    """
    last_line = run_python(code, check=False).stderr.splitlines()[-1]
    assert last_line.startswith("ImportError: PoolProducer needs opentelemetry-sdk 1.46")


@needs_producers
def test_every_kind_is_reported(pool):
    assert collect(pool) == {}
    pool.family("Jobs", ["", "queue"]).labels("a", "\udc80").inc(2**63)
    pool.counter("dollars", sc.Real()).inc(0.25)
    pool.counter("rough").merge(sc.Reading(1000, 30.0, exact=False, saturated=False))
    pool.counter("full", sc.Exact(8)).inc(300)
    pool.family("empty", ["n"])
    pool.gauge("memory", combine="each").set(-7)
    pool.histogram("seconds", buckets=[1, 2]).observe_many([0.5, 2, 2, 9])
    found = collect(pool)
    point = only(found.pop("seconds"))
    assert (point.explicit_bounds, point.bucket_counts) == ((1, 2), (1, 2, 1))
    assert (point.count, point.sum) == (4, 13.5)
    assert {name: (type(data), only(data).value) for name, data in found.items()} == {
        "jobs": (export.Sum, 2.0**63),
        "dollars": (export.Sum, 0.25),
        "rough": (export.Sum, 1000),
        "rough/stddev": (export.Gauge, 30),
        "full": (export.Sum, 255),
        "full/stddev": (export.Gauge, 0),
        "full/saturated": (export.Gauge, 1),
        "memory": (export.Gauge, -7),
    }
    assert only(found["jobs"]).attributes == {"_": "a", "queue": "\ufffddc80"}
    assert only(found["memory"]).attributes == {"pid": str(os.getpid())}
    assert found["jobs"].is_monotonic
    assert found["jobs"].aggregation_temporality == export.AggregationTemporality.CUMULATIVE


@needs_producers
def test_an_exponentials_ends_are_the_zero_bucket_and_the_next_positive_one(pool):
    histogram = pool.histogram("x", buckets=sc.Exponential(0.4, 1.5, 8))
    assert only(collect(pool)["x"]).positive.bucket_counts == ()
    histogram.observe_many([-1, 0, 0.5, 4, 1e9, math.inf])
    assert histogram.read().bounds == (1, 2, 4, 8, math.inf)
    point = only(collect(pool)["x"])
    assert (point.scale, point.count, point.zero_count) == (0, 6, 3)
    assert (point.positive.offset, point.positive.bucket_counts) == (1, (1, 0, 2))


@needs_producers
def test_a_name_with_two_kinds_of_buckets_is_one_metric(pool):
    pool.histogram("x").observe(1)
    pool.histogram("x", ["n"], buckets=[1]).labels(1).observe(1)
    points = collect(pool)["x"].data_points
    assert [(type(each), each.count) for each in points] == [(export.HistogramDataPoint, 1)] * 2


@needs_producers
def test_a_start_time_moves_only_when_the_series_is_made_again(pool):
    before, family = time.time_ns(), pool.family("x", ["n"])
    family.labels(1).inc(100)
    first = only(collect(pool)["x"])
    assert before - 1e8 < first.start_time_unix_nano <= first.time_unix_nano < time.time_ns() + 1e8
    family.labels(1).reset()
    second = only(collect(pool)["x"])
    assert (second.value, second.start_time_unix_nano) == (100, first.start_time_unix_nano)
    family.remove(1)
    family.labels(1).inc(150)
    third = only(collect(pool)["x"])
    assert (third.value, third.start_time_unix_nano > first.start_time_unix_nano) == (150, True)


@needs_producers
def test_a_point_never_ends_before_it_starts_though_the_clock_was_set_back(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    pool.family("x", ["n"]).labels("key").inc()
    advance_generation(tmp_path / "pool", b"key\xff", seconds=3600)
    point = only(collect(pool)["x"])
    assert time.time_ns() < point.start_time_unix_nano <= point.time_unix_nano


@needs_producers
def test_a_pool_of_release_1_is_reported_with_no_start_time(tmp_path):
    path = shutil.copy(ROOT / "tests" / "data" / "pool-v1", tmp_path)
    found = collect(sc.Pool(path=path, readonly=True))
    assert {each.start_time_unix_nano for data in found.values() for each in data.data_points} == {
        0
    }


@needs_producers
@pytest.mark.parametrize("readonly", [False, True])
def test_one_process_reports_until_it_drops_its_last_producer(tmp_path, readonly):
    sc.Pool(path=tmp_path / "pool").counter("x").inc()

    def new_producer():
        return PoolProducer(sc.Pool(path=tmp_path / "pool", readonly=readonly))

    def child_gets(scopes):
        assert len(new_producer().produce()) == scopes

    producers = [new_producer(), new_producer()]
    in_child(child_gets, 1)
    while producers:
        assert all(each.produce() for each in producers)
        in_child(child_gets, 0)
        producers.pop(0)
        gc.collect()
    in_child(child_gets, 1)


@needs_producers
def test_a_name_in_place_of_a_pool_is_refused():
    with pytest.raises(TypeError, match="pool must be a Pool"):
        PoolProducer("shop")


@needs_producers
def test_each_pool_on_a_reader_has_a_scope_of_its_own():
    gc.collect()
    first, second = sc.Pool(), sc.Pool()
    first.counter("first").inc()
    second.counter("second").inc()
    producers = [PoolProducer(each) for each in (first, second, first)]
    scopes = [scope for producer in producers for scope in producer.produce()]
    assert [(each.scope.name, each.metrics[0].name) for each in scopes] == [
        ("scalable_counters", "first"),
        ("scalable_counters.2", "second"),
        ("scalable_counters", "first"),
    ]
