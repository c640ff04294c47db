"""Every kind of scrape shows a pool alike, whoever wraps the collector or the encoder."""

import copy
from concurrent.futures import ThreadPoolExecutor

import prometheus_client
import pytest
from programs import run_python
from prometheus_client import CollectorRegistry
from prometheus_client.openmetrics.exposition import generate_latest as imported_by_name
from prometheus_client.openmetrics.parser import text_string_to_metric_families as strictly
from scrapes import parsed, series, text_of

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector
from scalable_counters.prometheus._export.collector import SoleCollector

SERVICE = """
    import os, sys
    from prometheus_client import *
    from prometheus_client import multiprocess, openmetrics
    import scalable_counters as sc

    os.environ["PROMETHEUS_MULTIPROC_DIR"] = os.path.dirname(sys.argv[1])
    disable_created_metrics()
    sc.prometheus.install(sc.Pool(path=sys.argv[1]))
    own, whole = CollectorRegistry(), CollectorRegistry()
    multiprocess.MultiProcessCollector(whole)
    exec(sys.argv[2])
    for each in own, whole:
        print(openmetrics.exposition.generate_latest(each).decode(), end="\\f")
"""


def pages(tmp_path, *releases):
    """Returns the last release's samples from its registry, a MultiProcessCollector and `serve`."""
    for code in releases:
        found = run_python(SERVICE, tmp_path / "pool", code).stdout.split("\f")[:2]
    found.append(imported_by_name(SoleCollector(sc.Pool(path=tmp_path / "pool"))).decode())
    return [
        sorted(line for line in page.splitlines() if not line.startswith(("#", "scalable_")))
        for page in found
    ]


def test_a_label_that_is_sometimes_empty_gives_one_page(tmp_path):
    old = "Counter('c', '', ['a'], registry=own).labels(1).inc(5)"
    new = "c = Counter('c', '', ['a', 'b'], registry=own); c.labels(1, '').inc(); c.labels(1, 2)"
    expected = ['c_total{a="1",b=""} 6.0', 'c_total{a="1",b="2"} 0.0']
    assert pages(tmp_path, old, new) == [expected] * 3


@pytest.mark.parametrize(
    "code",
    [
        "Histogram('h', '', buckets=[1], registry=own).observe(-3)",
        "Summary('s', '', registry=own).observe(-3)",
        "Gauge('process_open_fds', '', registry=own, multiprocess_mode='sum').set(3)",
        "Counter('x_total_total', '', registry=own).inc()",
        "Counter('größe.total', '', ['a.b'], registry=own).labels(1).inc()",
        "Enum('a:b', '', states=['up'], registry=own)",
    ],
)
def test_odd_names_and_sums_give_one_page(tmp_path, code):
    if ("." in code.split(",")[0] or ":" in code) and not hasattr(prometheus_client, "validation"):
        pytest.skip("this prometheus_client has no UTF-8 names")
    own, *others = pages(tmp_path, code)
    assert own
    assert others == [own, own]


class Wrapper:
    """Collects in another thread, copies the samples, and keeps them for every later scrape."""

    def __init__(self, collector):
        with ThreadPoolExecutor() as threads:
            self._metrics = threads.submit(lambda: list(collector.collect())).result()
        self._metrics = [copy.copy(metric) for metric in self._metrics]
        for metric in self._metrics:
            metric.samples = [prometheus_client.samples.Sample(*each) for each in metric.samples]

    def collect(self):
        return self._metrics


def test_a_wrapper_does_not_hide_the_format():
    pool = sc.Pool()
    pool.histogram("x", buckets=[1]).observe(-3)
    wrapper = Wrapper(PoolCollector(pool))
    strict = parsed(imported_by_name(wrapper).decode(), strictly)
    assert parsed(text_of(wrapper)) == {**strict, series("x_sum"): -3, series("x_count"): 1}
    assert series("x_sum") not in strict


@pytest.mark.parametrize("describes", [True, False])
def test_a_wrapper_does_not_hide_later_names_from_a_filter(describes):
    pool, registry = sc.Pool(), CollectorRegistry(auto_describe=True)
    collector = PoolCollector(pool)
    methods = {"collect": lambda self: list(collector.collect())}
    if describes:
        methods["describe"] = lambda self: collector.describe()
    registry.register(type("Delegate", (), methods)())
    pool.counter("later").inc()
    filtered = registry.restricted_registry(["later_total"])
    assert parsed(text_of(filtered)) == {series("later_total"): 1}
