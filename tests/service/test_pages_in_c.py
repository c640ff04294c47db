"""The C writes prometheus_client's own metrics, with the bytes that the library would write."""

import asyncio
import math
import sys
import threading
import time
from itertools import count

import prometheus_client as client
import pytest
from encoders import HAS_ESCAPING, check_same_bytes, floats, library_page, texts
from hypothesis import given, settings
from hypothesis import strategies as st
from prometheus_client import CollectorRegistry, metrics
from prometheus_client.multiprocess import MultiProcessCollector
from scrapes import get

import scalable_counters as sc
from scalable_counters import _fast
from scalable_counters.prometheus import install
from scalable_counters.prometheus._export import deferred

LETTERS = 'ab_.é" \\' if HAS_ESCAPING else "ab_"
names = st.text(LETTERS + ":", max_size=4).map("n{}".format)
label_names = st.lists(
    st.builds(str.__add__, st.sampled_from("alz"), st.text(LETTERS, max_size=3)),
    unique=True,
    max_size=3,
)
encodable_texts = texts.map(lambda text: text.encode(errors="replace").decode())
exemplars = st.none() | st.dictionaries(st.sampled_from(["id", "a"]), encodable_texts, max_size=1)
bounds = st.lists(floats.filter(math.isfinite), min_size=1, max_size=4, unique=True).map(sorted)
MODES = ["all", "livesum", "max", "mostrecent"]


def define(data, name, registry):
    kind = data.draw(
        st.sampled_from([client.Counter, client.Gauge, client.Summary, client.Histogram])
    )
    options = {"unit": data.draw(st.sampled_from(["", "seconds"])), "registry": registry}
    if kind is client.Gauge:
        options["multiprocess_mode"] = data.draw(st.sampled_from(MODES))
    if kind is client.Histogram:
        options["buckets"] = data.draw(bounds)
    return kind(name, data.draw(encodable_texts), data.draw(label_names), **options)


def use(data, metric):
    size = len(metric._labelnames)
    children = data.draw(st.lists(st.tuples(*[texts] * size), min_size=1, max_size=3))
    for at, values in enumerate(children * 2):
        if size and at >= len(children) and data.draw(st.booleans()):
            metric.remove(*values)  # which moves it to the end of the page
        child, value = metric.labels(*values) if size else metric, data.draw(floats)
        if isinstance(metric, client.Counter):
            child.inc(abs(value), data.draw(exemplars))
        elif isinstance(metric, client.Histogram):
            child.observe(value, data.draw(exemplars))
        else:
            (child.set if isinstance(metric, client.Gauge) else child.observe)(value)


def test_any_metrics_have_the_bytes_that_the_library_writes(library, monkeypatch):
    @settings(max_examples=100)
    @given(st.lists(names, min_size=1, max_size=2), st.booleans(), st.data())
    def check(names, has_created, data):
        monkeypatch.setattr(metrics, "_use_created", has_created)
        install(sc.Pool(max_bytes=1 << 20))
        own, whole = CollectorRegistry(), CollectorRegistry()
        MultiProcessCollector(whole)
        made = [define(data, f"{name}{number}", own) for name, number in zip(names, count())]
        for metric in made:
            use(data, metric)
        for registry in own, whole:
            assert check_same_bytes(registry) == [metric._name for metric in made]

    check()


def test_what_the_c_does_not_cover_goes_to_the_library(pool, registry):
    client.Counter("before", "", registry=registry)
    client.Enum("state", "", states=["up", "down"], registry=registry)
    client.Info("build", "", registry=registry).info({"version": "1"})
    client.Gauge("computed", "", registry=registry).set_function(lambda: 3)
    client.Counter("childless", "", ["a"], registry=registry)
    client.Counter("after", "", registry=registry)
    assert check_same_bytes(registry) == ["before", "after"]


def test_a_metric_keeps_the_exemplar_that_it_was_collected_with(pool):
    counter = client.Counter("x", "", registry=None)
    counter.inc(1, {"id": "first"})
    [metric] = counter.collect()
    counter.inc(1, {"id": "second"})
    assert metric.samples[0].exemplar.labels == {"id": "first"}


def by_wsgi(registry):
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": "/"}
    return client.make_wsgi_app(registry)(request, lambda *_: None)[0]


def by_asgi(registry):
    sent = []

    async def receive():
        return {"type": "http.request"}

    async def send(message):
        sent.append(message)

    asyncio.run(client.make_asgi_app(registry)({"type": "http", "headers": []}, receive, send))
    return sent[1]["body"]


def by_http_server(registry):
    server, _ = client.start_http_server(0, "127.0.0.1", registry)
    with server:
        try:
            return get(f"http://127.0.0.1:{server.server_port}/")[1].encode()
        finally:
            server.shutdown()


@pytest.mark.parametrize("scrape", [client.generate_latest, by_wsgi, by_asgi, by_http_server])
@pytest.mark.parametrize("is_whole_service", [False, True])
def test_each_way_to_scrape_reaches_the_c(pool, registry, monkeypatch, scrape, is_whole_service):
    histogram = client.Histogram("x", "", ["a"], registry=None if is_whole_service else registry)
    histogram.labels("b").observe(1)
    if is_whole_service:
        MultiProcessCollector(registry)
    expected = library_page(registry.collect())
    monkeypatch.setattr(deferred.DeferredMetric, "samples", None, raising=False)  # none to encode
    assert scrape(registry) == expected


@pytest.mark.parametrize("kind", [client.Counter, client.Gauge, client.Summary, client.Histogram])
@pytest.mark.parametrize("is_whole_service", [False, True])
def test_a_scrape_runs_no_python_for_each_series(pool, registry, kind, is_whole_service):
    metric = kind("x", "", ["n"], registry=None if is_whole_service else registry)
    if is_whole_service:
        MultiProcessCollector(registry)

    def lines_run(series):
        for number in range(series):
            metric.labels(number)
        client.generate_latest(registry)
        lines, before = count(), sys.gettrace()

        def trace(*_):
            next(lines)
            return trace

        sys.settrace(trace)
        try:
            client.generate_latest(registry)
        finally:
            sys.settrace(before)
        return next(lines)

    few = lines_run(1)
    assert lines_run(500) < few + 250


@pytest.mark.skipif(not getattr(sys, "_is_gil_enabled", lambda: True)(), reason="needs the GIL")
@pytest.mark.parametrize("kind", [client.Counter, client.Gauge, client.Summary, client.Histogram])
def test_reading_a_small_metric_keeps_the_gil(pool, kind):
    """A busy thread would keep it for 5 ms each time, which adds up over a page's metrics."""
    metric = kind("x", "", ["n"], registry=None)
    metric.labels(1)
    metric.collect()
    turns, is_done, interval = 0, False, sys.getswitchinterval()

    def take_turns():
        nonlocal turns
        while not is_done:
            turns += 1
            time.sleep(1e-4)

    sys.setswitchinterval(100)  # so that the other thread runs only if this one lets it
    (other := threading.Thread(target=take_turns)).start()
    try:
        before = turns
        for _ in range(5000):
            metric.collect()
        assert turns == before
    finally:
        is_done = True
        sys.setswitchinterval(interval)
        other.join()


def test_a_large_family_is_left_to_the_call_that_releases_the_gil():
    family = sc.Pool().family("x", ["n"])
    for number in range(80_000):  # so many that the guess is wrong once in ten million runs
        family.labels(number)
    assert _fast.read_small_family(family) is None
    assert len(family._group(lifetime=False).series) == 80_000
