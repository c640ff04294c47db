"""What Prometheus reads of gauges and histograms, of names that clash, and through a filter."""

import inspect
import itertools
import math
import os

import prometheus_client
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scrapes import (
    ODD_VALUES,
    check_with_promtool,
    parsed,
    parsed_strictly,
    scrape,
    series,
    text_of,
)

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector

ESTIMATE = sc.Reading(1000, 30.0, exact=False, saturated=False)


@pytest.fixture
def pool():
    return sc.Pool(redefine=True)


def test_every_kind_is_exported(pool):
    pool.counter("dollars", sc.Real()).inc(0.25)
    pool.counter("packets", sc.PerCPU()).inc(3)
    pool.gauge("celsius", ["room"]).labels("hall").set(-2.5)
    pool.gauge("memory", combine="each").set(7)
    pool.gauge("never_set", combine="max")
    pool.histogram("seconds", buckets=[0.5, 1e7]).observe_many([0.5, 0.75, 2, 1e8])
    collector = PoolCollector(pool)
    assert scrape(collector) == {
        series("dollars_total"): 0.25,
        series("packets_total"): 3,
        series("celsius", room="hall"): -2.5,
        series("memory", pid=str(os.getpid())): 7,
        series("seconds_bucket", le="0.5"): 1,
        series("seconds_bucket", le="1e+07"): 3,
        series("seconds_bucket", le="+Inf"): 4,
        series("seconds_count"): 4,
        series("seconds_sum"): 1e8 + 3.25,
    }
    assert {"# TYPE celsius gauge", "# TYPE seconds histogram"} < {*text_of(collector).split("\n")}


def test_a_histogram_reads_as_prometheus_clients_own(pool):
    theirs = prometheus_client.Histogram("x", "Help.", ["n"], registry=None)
    ours = pool.histogram("x", ["n"], buckets=theirs.DEFAULT_BUCKETS[:-1], help="Help.")
    for value in 0, 0.005, 0.25, 3, 11:
        theirs.labels(1).observe(value)
        ours.labels(1).observe(value)
    expected = [line for line in text_of(theirs).splitlines() if "_created" not in line]
    assert text_of(PoolCollector(pool)).splitlines() == expected


@pytest.mark.parametrize(
    ("buckets", "exponents"),
    [
        (sc.Exponential(), range(-20, 21)),
        (sc.Exponential(0.001, 0.3, 70), range(-1, 7)),
        (sc.Exponential(0.01, 1.2, 1.7), []),
    ],
    ids=str,
)
def test_an_exponential_shows_one_bucket_for_each_power_of_two(pool, buckets, exponents):
    values = [0, 1e-9, 0.5, math.nextafter(0.5, 1), 1, 3, 64, 65, 1e9]
    pool.histogram("x", buckets=buckets).observe_many(values)
    found = {
        float(dict(labels)["le"]): count
        for (name, labels), count in scrape(PoolCollector(pool)).items()
        if name == "x_bucket"
    }
    bounds = [*(2.0**exponent for exponent in exponents), math.inf]
    assert found == {bound: sum(value <= bound for value in values) for bound in bounds}


@pytest.mark.parametrize(
    ("buckets", "values"),
    [([1], [-5, 2]), ([-1, 1], [-5, 20]), ([-1, 1], [-5, 2]), ([1], [math.inf, -math.inf])],
)
def test_a_sum_that_openmetrics_forbids_is_left_out_of_that_format_alone(pool, buckets, values):
    family = pool.histogram("x", ["n"], buckets=buckets)
    family.labels("odd").observe_many(values)
    pool.histogram("y", buckets=[1]).observe(3)
    registry = prometheus_client.CollectorRegistry()
    registry.register(PoolCollector(pool))
    found, strictly = parsed(text_of(registry)), parsed_strictly(registry)
    assert found.pop(series("x_sum", n="odd")) == pytest.approx(sum(values), nan_ok=True)
    assert found.pop(series("x_count", n="odd")) == 2
    assert found == strictly
    assert (found[series("x_bucket", n="odd", le="+Inf")], found[series("y_sum")]) == (2, 3)


def test_a_gauge_need_not_be_finite(pool):
    family = pool.gauge("x", ["n"])
    for value in math.inf, -math.inf:
        family.labels(value).set(value)
    assert sorted(scrape(PoolCollector(pool)).values()) == [-math.inf, math.inf]


def test_a_users_le_and_pid_keep_apart_from_ours(pool):
    pool.histogram("x", ["le"], buckets=[1]).labels("mine").observe(1)
    pool.gauge("y", ["le", "pid"], combine="each").labels("a", "mine").set(2)
    pool.family("z", ["le", "pid"]).labels("a", "b").inc()
    found = scrape(PoolCollector(pool))
    assert found[series("x_bucket", U__le="mine", le="1.0")] == 1
    assert found[series("z_total", le="a", pid="b")] == 1
    assert found[series("y", le="a", pid="mine", pid_=str(os.getpid()))] == 2


def make(pool, kind, name, number=1):
    if kind == "counter":
        pool.counter(name).merge(sc.Reading(number, 0.5, exact=False, saturated=False))
    elif kind == "gauge":
        pool.gauge(name).set(number)
    else:
        pool.histogram(name, buckets=[0]).observe(number)


@pytest.mark.parametrize("ending", ["_bucket", "_count", "_sum", "_created"])
def test_of_a_histogram_and_a_gauge_that_clash_the_older_keeps_its_name(ending):
    first, second = sc.Pool(), sc.Pool()
    for pool, order in (first, 1), (second, -1):
        for kind, name in [("histogram", "x"), ("gauge", "x" + ending)][::order]:
            make(pool, kind, name, 7)
    assert {series("x_sum"), series("U__x_" + ending)} < scrape(PoolCollector(first)).keys()
    assert {series("U__x_sum"), series("x" + ending)} < scrape(PoolCollector(second)).keys()


ENDINGS = ["_total", "_created", "_stddev", "_sum", "_count", "_bucket", "."]
NAMES = st.builds(
    lambda start, endings: start + "".join(endings),
    st.sampled_from(["x", "x", "U_", "U__x"]),
    st.lists(st.sampled_from(ENDINGS), max_size=2),
)


@settings(max_examples=60)
@given(st.dictionaries(NAMES, st.sampled_from(["counter", "gauge", "histogram"]), min_size=3))
def test_no_clash_spoils_a_scrape_or_moves_a_counter(kinds):
    mixed, counters = sc.Pool(), sc.Pool()
    for number, (name, kind) in enumerate(kinds.items(), 1):
        make(mixed, kind, name, number)
        if kind == "counter":
            make(counters, kind, name, number)
    collector = PoolCollector(mixed)
    found = scrape(collector)
    sizes = {"counter": 2, "gauge": 1, "histogram": 4}
    assert len(found) == sum(sizes[kind] for kind in kinds.values())
    assert scrape(PoolCollector(counters)).items() <= found.items()
    registry = prometheus_client.CollectorRegistry()
    registry.register(collector)
    registry.unregister(collector)


def test_no_gauge_or_histogram_clashes_with_the_default_collectors():
    standard = list(prometheus_client.REGISTRY.collect())
    names = {each.name for metric in standard for each in [metric, *metric.samples]}
    for kind in "gauge", "histogram":
        pool = sc.Pool()
        for name in names:
            make(pool, kind, name)
        assert all(name.startswith("U__") for name, _ in scrape(PoolCollector(pool)))


def test_definitions_side_by_side_are_one_metric_and_hold_no_series_twice(pool):
    for names, values in (["a"], ["1"]), (["a", "b"], ["1", ""]), (["a", "b"], ["1", "2"]):
        pool.family("c", names).labels(*values).inc(5)
        pool.gauge("g", names).labels(*values).set(len(names))
        pool.histogram("h", names, buckets=[1]).labels(*values).observe(1)
    found = scrape(PoolCollector(pool))
    assert {key: value for key, value in found.items() if key[0] in ("c_total", "g", "h_sum")} == {
        series("c_total", a="1", b=""): 10,
        series("g", a="1", b=""): 2,
        series("h_sum", a="1", b=""): 2,
        series("c_total", a="1", b="2"): 5,
        series("g", a="1", b="2"): 2,
        series("h_sum", a="1", b="2"): 1,
    }


def test_a_name_that_changes_its_kind_is_followed(pool):
    collector = PoolCollector(pool)
    pool.counter("x").inc()
    assert scrape(collector) == {series("x_total"): 1}
    pool.gauge("x").set(2)
    assert scrape(collector) == {series("x"): 2}


def filtered(registry, *names):
    query = "&".join(f"name[]={name}" for name in names)
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/metrics", "QUERY_STRING": query}
    return parsed(b"".join(prometheus_client.make_wsgi_app(registry)(request, print)).decode())


@pytest.mark.parametrize("option", ["auto_describe", "support_collectors_without_names", None])
@pytest.mark.parametrize("defined_first", [True, False])
def test_a_filter_finds_a_name_whenever_it_was_made(pool, option, defined_first):
    if option and option not in inspect.signature(prometheus_client.CollectorRegistry).parameters:
        pytest.skip(f"this prometheus_client has no {option}")
    registry = prometheus_client.CollectorRegistry(**{option: True} if option else {})
    prometheus_client.Gauge("theirs", "Help.", registry=registry).set(9)
    pool.counter("early").inc(4)
    if defined_first:
        pool.family("http_requests_total", ["route"])
        pool.histogram("seconds", ["route"])
    registry.register(PoolCollector(pool))
    registry.register(PoolCollector(other := sc.Pool()))
    pool.family("http_requests_total", ["route"]).labels("/").merge(ESTIMATE)
    pool.histogram("seconds", ["route"]).labels("/").observe(2)
    other.gauge("other").set(5)
    everything = {
        series("http_requests_total", route="/"): 1000,
        series("http_requests_stddev", route="/"): 30,
        series("seconds_sum", route="/"): 2,
        series("early_total"): 4,
        series("theirs"): 9,
        series("other"): 5,
    }
    for size in 1, 2:
        for keys in itertools.combinations(everything, size):
            names = [name for name, _ in keys]
            assert filtered(registry, *names, "absent") == {key: everything[key] for key in keys}


def test_a_filter_does_not_find_a_collector_that_is_not_registered(pool):
    registry, collector = prometheus_client.CollectorRegistry(), PoolCollector(pool)
    registry.register(collector)
    registry.unregister(collector)
    pool.counter("x").inc()
    assert filtered(registry, "x_total") == {}


@pytest.mark.parametrize("ours_first", [True, False])
@pytest.mark.parametrize(
    ("method", "theirs"), [("family", "Counter"), ("gauge", "Gauge"), ("histogram", "Histogram")]
)
def test_a_clash_with_an_empty_family_is_refused(pool, method, theirs, ours_first):
    registry = prometheus_client.CollectorRegistry(auto_describe=True)
    getattr(pool, method)("x", ["n"])
    both = [PoolCollector(pool), getattr(prometheus_client, theirs)("x", "Help.", registry=None)]
    registry.register(both.pop(not ours_first))
    with pytest.raises(ValueError, match="Duplicated timeseries"):
        registry.register(both.pop())


def test_promtool_accepts_every_kind(pool):
    for value in ODD_VALUES:
        pool.family("dollars", ["v"], sc.Real()).labels(value).inc(0.5)
        pool.gauge("memory_bytes", ["v", "pid"], combine="each").labels(value, "mine").set(-1)
        pool.histogram("wait_seconds", ["v", "le"]).labels(value, "mine").observe(0.1)
        pool.histogram("air.celsius", ["v"], buckets=[-10, 0, 10]).labels(value).observe(-20)
        pool.histogram("below_zero", ["v"]).labels(value).observe(-20)
    pool.histogram("undefined").observe_many([math.inf, -math.inf])
    check_with_promtool(text_of(PoolCollector(pool)))
