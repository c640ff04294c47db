"""The exporters on a pool that `install` has filled, in another process."""

import json

import prometheus_client
import pytest
from opentelemetry.sdk.metrics import export
from programs import run_python
from scrapes import parsed, scrape, series, text_of

import scalable_counters as sc
from scalable_counters._instruments.gauge import parameters_of
from scalable_counters.opentelemetry import PoolProducer
from scalable_counters.prometheus import PoolCollector

SERVICE = """
    import sys
    from prometheus_client import *
    import scalable_counters as sc

    sc.prometheus.install(sc.Pool(path=sys.argv[1]))
    registry = CollectorRegistry()
    common = {"documentation": "Help.", "registry": registry}
    Counter("jobs", labelnames=["queue"], **common).labels("a").inc(2.5)
    Counter("unused", labelnames=["queue"], **common)
    Gauge("level", multiprocess_mode="max", **common).set(-3)
    Histogram("wait", buckets=[1], **common).observe(0.5)
    Summary("size", **common).observe(7)
    Enum("phase", states=["up", "down"], **common).state("down")
    build = Info("build", labelnames=["part"], **common)
    build.labels("a").info({"version": "1"})
    build.labels("a").info({"version": "2", "commit": "f00"})
    build.labels("b")
    print(generate_latest(registry).decode())
"""


@pytest.fixture(scope="module")
def filled(tmp_path_factory):
    """The pool's path, and what the service itself would have answered."""
    path = tmp_path_factory.mktemp("installed") / "pool"
    return path, run_python(SERVICE, path).stdout


def test_a_collector_shows_what_the_service_would(filled):
    path, page = filled
    pool = sc.Pool(path=path, readonly=True)
    found = scrape(PoolCollector(pool))
    ratio = found.pop(series("scalable_counters_pool_used_ratio"))
    assert ratio == pool.used_bytes / pool.max_bytes

    def compared(values):
        return {
            key: value
            for key, value in values.items()
            if not key[0].startswith("scalable") and not key[0].endswith("_created")
        }

    assert compared(found) == compared(parsed(page))
    assert found[series("build_info", part="a", version="2", commit="f00")] == 1
    assert "# TYPE size summary" in text_of(PoolCollector(pool))


def test_an_enum_whose_name_is_no_label_is_a_gauge():
    pool, name = sc.Pool(), "a\udc80"
    options = {"parameters": parameters_of(None, False), "client_type": 'enum["up"]'}
    pool._family("gauge", "process_open_fds", (), **options).labels()
    pool._family("gauge", name, (), **options).labels()
    assert scrape(PoolCollector(pool)) == {
        series("U__process__open__fds", process_open_fds="up"): 1,
        series("U__a_dc80_", U__a_dc80_="up"): 1,
    }
    assert [each.type for each in PoolCollector(pool).collect()] == ["gauge", "stateset"]


def test_a_collector_claims_none_of_the_names_that_the_service_will_define(filled):
    registry = prometheus_client.CollectorRegistry(auto_describe=True)
    registry.register(PoolCollector(sc.Pool(path=filled[0])))
    filtered = registry.restricted_registry(["jobs_total"])
    assert scrape(filtered) == {series("jobs_total", queue="a"): 2.5}
    prometheus_client.Counter("jobs", "Help.", registry=registry)


def test_a_filter_gives_once_what_the_registry_and_the_pool_both_hold():
    done = run_python("""
        from prometheus_client import REGISTRY, Counter, generate_latest
        import scalable_counters as sc

        sc.prometheus.install(pool := sc.Pool())
        Counter("theirs", "Help.").inc()
        pool.counter("ours").inc(2)
        REGISTRY.register(sc.prometheus.PoolCollector(pool))
        filtered = REGISTRY.restricted_registry(["theirs_total", "ours_total"])
        print(generate_latest(filtered).decode())
    """)
    assert parsed(done.stdout) == {series("theirs_total"): 1, series("ours_total"): 2}


def test_show_spells_out_enums_and_infos(filled, command):
    listed = json.loads(command("show", filled[0], "--json"))
    found = {series(each["name"], **each["labels"]): each for each in listed}
    assert [found[series("phase", phase=state)]["value"] for state in ("up", "down")] == [0, 1]
    assert found[series("build_info", part="a", version="2", commit="f00")]["value"] == 1
    assert (found[series("size")]["mean"], found[series("size")]["median"]) == (7, None)


@pytest.mark.skipif(not hasattr(export, "MetricProducer"), reason="needs opentelemetry-sdk 1.46")
def test_a_producer_reports_them_as_gauges_and_histograms(filled):
    [scope] = PoolProducer(sc.Pool(path=filled[0])).produce()
    found = {metric.name: metric.data.data_points for metric in scope.metrics}
    assert [(each.attributes, each.value) for each in found["phase"]] == [
        ({"phase": "up"}, 0),
        ({"phase": "down"}, 1),
    ]
    assert [each.attributes.get("version") for each in found["build_info"]] == ["2", None]
    assert [(each.count, each.sum) for each in found["size"]] == [(1, 7)]


@pytest.mark.parametrize("client_type", ["info", "enum", "enum5", "summary"])
def test_a_client_type_that_makes_no_sense_is_shown_as_its_kind(client_type):
    pool = sc.Pool()
    parameters = parameters_of(None, False)
    pool._family("gauge", "x", ["n"], parameters=parameters, client_type=client_type).labels(
        "["
    ).set(2)
    assert scrape(PoolCollector(pool)) == {series("x", n="["): 2}
