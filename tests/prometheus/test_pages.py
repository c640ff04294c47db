"""The C writes a pool's page, and its bytes are those of prometheus_client's own encoders."""

import copy
import gzip
import math
import pickle
import random
import struct
import sys
import threading
import tracemalloc

import prometheus_client
import pytest
from encoders import check_same_bytes, floats, library_page, texts
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.exposition import choose_encoder
from prometheus_client.openmetrics import exposition as openmetrics

import scalable_counters as sc
from scalable_counters import _fast
from scalable_counters._base.binding import lib
from scalable_counters.prometheus import PoolCollector, render
from scalable_counters.prometheus._export.deferred import untouched_recipe
from scalable_counters.prometheus._export.encoder import Encoder, Listed
from scalable_counters.prometheus._export.text import text_page

names = st.text("ab:_.9é\n", min_size=1, max_size=4)
# `le` sorts before, among and after these.
label_names = st.lists(
    st.sampled_from(["a", "le", "l", "m", "z.z", "pid"]), unique=True, max_size=4
)
bounds = st.lists(floats.filter(math.isfinite), min_size=1, max_size=4, unique=True).map(sorted)
exponentials = st.builds(sc.Exponential, st.sampled_from([0.01, 0.3, 0.9]), low=st.just(0.01))


def fill(data, pool, name):
    labels, help = data.draw(label_names), data.draw(texts)
    kind = data.draw(st.sampled_from(["counter", "gauge", "histogram"]))
    if kind == "counter":
        scheme = data.draw(st.sampled_from([sc.Exact(), sc.Real(), sc.Exact(8), sc.Morris()]))
        family = pool.family(name, labels, scheme=scheme, help=help)
    elif kind == "gauge":
        combine = data.draw(st.sampled_from([None, "sum", "each"]))
        family = pool.gauge(name, labels, combine=combine, help=help)
    else:
        family = pool.histogram(name, labels, buckets=data.draw(bounds | exponentials), help=help)
    for values in data.draw(st.lists(st.tuples(*[texts] * len(labels)), min_size=1, max_size=3)):
        series = family.labels(*values) if hasattr(family, "labels") else family
        if kind == "counter":
            series.inc(data.draw(st.integers(0, 2**62)))
        elif kind == "gauge":
            series.set(data.draw(floats))
        else:
            series.observe_many(data.draw(st.lists(floats.filter(lambda x: x == x), max_size=3)))


@settings(max_examples=100)
@given(st.lists(names, min_size=1, max_size=3, unique=True), st.data())
def test_any_pool_has_the_bytes_that_the_library_writes(names, data):
    pool = sc.Pool(max_bytes=1 << 20)
    for name in names:
        fill(data, pool, name)
    collector = PoolCollector(pool)
    assert check_same_bytes(collector) == [metric.name for metric in collector.collect()]


def test_floats_of_every_size_are_written_as_the_library_writes_them():
    chance = random.Random(1)
    values = list(struct.unpack("<5000d", chance.randbytes(8 * 5000)))
    values += [chance.random() * 10 ** chance.randint(-6, 18) for _ in range(3000)]
    values += [round(chance.uniform(-1e7, 1e7), chance.randint(-6, 6)) for _ in range(3000)]
    values += [2.0**power for power in range(-1074, 1024)]
    values += [float(f"1e{power}") for power in range(-323, 309)]
    pool = sc.Pool()
    family = pool.gauge("x", ["n"])
    for number, value in enumerate(filter(math.isfinite, values)):
        family.labels(number).set(value)
    [metric] = PoolCollector(pool).collect()
    page = generate_latest(Listed([metric]))
    assert untouched_recipe(metric)
    assert page == library_page([metric])


def test_a_page_grows_when_every_label_needs_escaping():
    pool = sc.Pool()
    family = pool.histogram("x", ["text"], buckets=[1])
    for number in range(150):
        family.labels(f"{number}{chr(0xD800) * 200}{chr(34) * 200}").observe(1)
    assert check_same_bytes(PoolCollector(pool)) == ["x"]


@pytest.mark.parametrize(("value", "written_in_c"), [("2", ["x"]), ("", [])])
def test_two_definitions_are_written_in_c_unless_they_may_share_a_series(value, written_in_c):
    pool = sc.Pool(redefine=True)
    pool.histogram("x", ["a"], buckets=[1]).labels("").observe(1)
    pool.histogram("x", ["a", "b"], buckets=[1]).labels("", value).observe(1)
    assert check_same_bytes(PoolCollector(pool)) == written_in_c


@pytest.fixture
def pool():
    pool = sc.Pool()
    for route in "/", "/cart":
        pool.family("requests", ["route"]).labels(route).inc()
        pool.histogram("wait", ["route"], buckets=[1]).labels(route).observe(0.5)
    return pool


@pytest.fixture
def registry(pool):
    registry = CollectorRegistry()
    registry.register(PoolCollector(pool))
    return registry


def test_other_metrics_keep_their_places_even_if_one_object_is_reused(pool):
    def mixed():
        other = GaugeMetricFamily("other", "", 0)
        for number, metric in enumerate(PoolCollector(pool).collect()):
            other.name = f"other_{number}"
            yield from (other, metric)
        yield other

    assert generate_latest(Listed(mixed())) == library_page(mixed())


@pytest.mark.parametrize(
    ("edit", "written_in_c"),
    [
        (lambda metric: metric.samples.pop(), False),
        (lambda metric: metric.samples[0].labels.update(zone="eu"), False),
        (lambda metric: metric.add_sample(metric.name, {}, 7), False),
        (lambda metric: setattr(metric, "samples", []), False),
        (lambda metric: setattr(metric, "documentation", 'Other "help".'), True),
        (lambda metric: setattr(metric, "name", f"shop_{metric.name}"), True),
    ],
)
def test_a_wrapper_may_edit_a_metric(registry, edit, written_in_c):
    metrics = list(registry.collect())
    for metric in metrics:
        edit(metric)
    assert generate_latest(Listed(metrics)) != generate_latest(registry)
    assert bool(check_same_bytes(Listed(metrics))) == written_in_c


@pytest.mark.parametrize("wanted", ["requests_total", "wait_bucket", "wait_sum"])
def test_a_filtered_scrape_is_written_in_c(registry, wanted):
    filtered = registry.restricted_registry([wanted, "wait", "requests_created"])
    assert check_same_bytes(filtered) == [wanted.split("_")[0]]
    assert {each.name for metric in filtered.collect() for each in metric.samples} == {wanted}


def test_a_metric_keeps_the_values_of_its_scrape_after_the_pool_has_gone():
    pool = sc.Pool()
    pool.family("x", ["a"]).labels("b").inc()
    [metric] = PoolCollector(pool).collect()
    pool.family("x", ["a"]).labels("b").inc()
    pool.close()
    del pool
    assert generate_latest(Listed([metric])).endswith(b'x_total{a="b"} 1.0\n')
    assert [each[:3] for each in metric.samples] == [("x_total", {"a": "b"}, 1)]


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
def test_a_copy_is_an_ordinary_metric(registry, clone):
    clones = [clone(metric) for metric in registry.collect()]
    assert {type(each) for each in clones} == {Metric}
    assert clones == list(registry.collect())


def test_an_encoder_that_writes_numbers_in_another_way_gets_every_metric(registry):
    def unusual(source):
        return library_page(source.collect()).replace(b".0\n", b"\n")

    assert text_page(registry, Encoder(unusual, False)) == unusual(registry)


def test_openmetrics_2_is_the_librarys_own(monkeypatch):
    if not hasattr(openmetrics, "_openmetrics_2_enabled"):
        pytest.skip("this prometheus_client has no OpenMetrics 2")
    pool = sc.Pool()
    pool.gauge("x", ["a"]).labels("b").set(1)
    registry = PoolCollector(pool)
    openmetrics.generate_latest(registry, version="2.0.0")
    monkeypatch.setattr(openmetrics, "_openmetrics_2_enabled", True)
    expected = openmetrics._generate_latest_2_0(registry, "underscores")
    assert openmetrics.generate_latest(registry, version="2.0.0") == expected


@pytest.mark.parametrize(
    "accept", ["", None, "*/*", "application/openmetrics-text; version=1.0.0", "text/plain;q=x"]
)
@pytest.mark.parametrize("native_histograms", [False, True])
def test_render_gives_what_the_librarys_server_would(pool, registry, accept, native_histograms):
    encode, content_type = choose_encoder(accept)
    found = render(pool, accept, native_histograms=native_histograms)
    assert found == (encode(registry), content_type)


@pytest.mark.parametrize(
    ("accept", "wanted"),
    [
        ("{};q=0", ""),
        ("{};q=high", ""),
        ("{};q=0.1,text/plain;q=0.9", ""),
        ("text/plain;version=0.0.4;q=0.5,{};version=1.0.0;q=0.4,*/*;q=0.3", ""),
        ("text/plain;version=1.0.0;q=0.1,{};version=1.0.0", "{};version=1.0.0"),
        ("text/plain,{}", "{}"),
        ('Application/OpenMetrics-Text; Version="1.0.0"', "{};version=1.0.0"),
        ("{};version=1.0.0;escaping=dots;q=0.5", "{};version=1.0.0;escaping=dots"),
        ("{};version=1\r\n .0.0", ""),
        ("{};version=new", ""),
        (";;,=,\0\udc80", ""),
    ],
)
def test_render_gives_the_format_that_the_header_prefers(pool, registry, accept, wanted):
    media_type = "application/openmetrics-text"
    encode, content_type = choose_encoder(wanted.format(media_type))
    assert render(pool, accept.format(media_type)) == (encode(registry), content_type)


def test_render_names_a_bad_argument(pool):
    with pytest.raises(TypeError, match="pool must be a Pool"):
        render("shop")
    with pytest.raises(TypeError, match="accept must be a str"):
        render(pool, b"text/plain")


@pytest.mark.parametrize("disabled", [False, True])
def test_the_librarys_servers_compress_at_the_fastest_level(registry, disabled):
    headers = {}
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/", "HTTP_ACCEPT_ENCODING": "gzip"}
    application = prometheus_client.make_wsgi_app(registry, disable_compression=disabled)
    [body] = application(request, lambda _, pairs: headers.update(pairs))
    assert ("Content-Encoding" in headers) != disabled
    assert (body if disabled else gzip.decompress(body)) == generate_latest(registry)
    assert disabled or body[8] == 4  # the header's flag for the fastest level


@pytest.fixture(scope="module")
def large_pool():
    pool = sc.Pool()
    family = pool.histogram("x", ["n"], buckets=sc.Exponential())
    for number in range(3000):
        family.labels(number)
    return pool


def test_python_holds_little_more_than_the_page(large_pool):
    render(large_pool)
    tracemalloc.start()
    try:
        page, _ = render(large_pool)
        assert tracemalloc.get_traced_memory()[1] < 2 * len(page)
    finally:
        tracemalloc.stop()


def test_another_thread_runs_while_a_large_page_is_written(large_pool):
    source = Listed(list(PoolCollector(large_pool).collect()))
    generate_latest(source)
    may_run, ran, interval = threading.Event(), [], sys.getswitchinterval()
    sys.setswitchinterval(1000)  # so the other thread gets the GIL only if this one lets go
    try:
        other = threading.Thread(target=lambda: ran.append(may_run.wait()))
        other.start()
        may_run.set()
        assert any(generate_latest(source) and ran for _ in range(2000))
    finally:
        sys.setswitchinterval(interval)
        other.join()


def test_the_writers_refuse_numbers_and_labels_that_the_rows_lack(pool):
    rows = pool._groups()[0].series
    for labels, source in [(((2, b""),), lib.SC_SOURCE_VALUE), ((), lib.SC_SOURCE_SUM), ((), 99)]:
        with pytest.raises(ValueError, match="the rows have no"):
            _fast.write_text(((b"", rows, labels, 0, ((b"", b"", b"", source, 0, 0),), ()),), 0)
    histogram = b"x", b"", lib.SC_PROTOBUF_HISTOGRAM, lib.SC_SOURCE_COUNT, True
    with pytest.raises(ValueError, match="the rows have no"):
        _fast.write_protobuf(((*histogram, ((rows, (), b""),)),))
