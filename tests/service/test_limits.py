"""Limits on series under `install` and `run`, and metrics that are removed while they are held."""

import warnings
from functools import partial

import pytest
from pool_tools import in_child, totals
from programs import run_command
from prometheus_client import CollectorRegistry, Counter, Enum, Gauge, Histogram, Info
from prometheus_client.multiprocess import MultiProcessCollector
from scrapes import scrape, series
from under_run import under_run

import scalable_counters as sc
from scalable_counters._pool.entry import Entry
from scalable_counters._pool.family import Family
from scalable_counters.prometheus import PoolCollector, install

OVERFLOW = "__overflow__"
HEALTH = "scalable_counters_overflow_series"

pytestmark = pytest.mark.filterwarnings("ignore:.*__overflow__:RuntimeWarning")


@pytest.fixture(params=[False, True], ids=["alone", "multiprocess"])
def page(request, library, registry):
    """What a service would scrape."""
    if not request.param:
        return registry
    request.getfixturevalue("folder")
    return lambda: MultiProcessCollector(CollectorRegistry())


def shown(page):
    found = scrape(page() if callable(page) else page)
    return {key: value for key, value in found.items() if not key[0].endswith("_created")}


def named(values, name):
    return {key: value for key, value in values.items() if key[0] == name}


def test_max_series_bounds_the_page_and_the_children(page, registry):
    install(sc.Pool(), max_series=3)
    requests = Counter("requests", "", ["status", "path"], registry=registry)
    for number in range(1000):
        requests.labels(200, number).inc()
        requests.labels(path=number, status=500).inc()

    values = shown(page)
    assert named(values, "requests_total") == {
        series("requests_total", status="200", path="0"): 1,
        series("requests_total", status="500", path="0"): 1,
        series("requests_total", status="200", path="1"): 1,
        series("requests_total", status="200", path=OVERFLOW): 998,
        series("requests_total", status="500", path=OVERFLOW): 999,
    }
    assert len(requests._metrics) == 5
    assert named(values, HEALTH) == {series(HEALTH, metric="requests"): 2}

    requests.clear()
    assert named(shown(page), HEALTH) == {}


def test_a_flood_is_named_and_the_next_metric_counts(page, registry):
    install(sc.Pool(max_bytes=1 << 18))
    responses = Counter("responses", "", ["status"], registry=registry)
    seconds = Histogram("seconds", "", ["method", "path"], registry=registry)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for number in range(1500):
            seconds.labels("GET", number).observe(1)
        responses.labels(500).inc()

    values = shown(page)
    assert values[series("responses_total", status="500")] == 1
    assert sum(named(values, "seconds_count").values()) == 1500
    assert values[series("scalable_counters_dropped_total")] == 0
    assert named(values, HEALTH) == {series(HEALTH, metric="seconds"): 1}
    (message,) = [str(each.message) for each in said]
    assert message.startswith("'seconds' takes more than a tenth")
    assert "label 'path'" in message


def test_what_can_only_be_set_shows_nothing_false_past_the_limit(page, registry):
    install(sc.Pool(), max_series=2)
    level = Gauge("level", "", ["user"], multiprocess_mode="sum", registry=registry)
    state = Enum("state", "", ["user"], states=["up", "down"], registry=registry)
    about = Info("about", "", ["user"], registry=registry)
    build = Info("build", "", registry=registry)
    for user in range(300):
        level.labels(user).set(7)
        level.labels(user).inc()
        state.labels(user).state("down")
        about.labels(user).info({"name": f"n{user}"})
        build.info({"version": str(user)})

    values = shown(page)
    assert [*named(values, "level").values()] == [8, 8, 298]
    assert {key for key, value in named(values, "state").items() if value} == {
        series("state", user=user, state="down") for user in "01"
    }
    assert [*named(values, "about_info")] == [series("about_info", user="0", name="n0")]
    assert [*named(values, "build_info")] == [series("build_info", version="299")]
    assert max(len(each._metrics) for each in (level, state, about)) <= 3


def test_a_pool_collector_names_each_metric_that_overflows():
    pool = sc.Pool()
    names = [f"metric{number}" for number in range(20)]
    pool.family("within", ["a"], max_series=5).labels(1)
    for name in names:
        for value in range(3):
            pool.family(name, ["a"], max_series=1).labels(value)
    pool.remove(names.pop())
    assert named(scrape(PoolCollector(pool)), HEALTH) == {
        series(HEALTH, metric=n): 1 for n in names
    }


def test_install_refuses_a_bad_limit(library):
    with pytest.raises(ValueError, match="max_series must be at least 1"):
        install(sc.Pool(), max_series=0)
    assert Counter("plain", "", registry=None)._value.__module__ == "prometheus_client.values"


@pytest.mark.parametrize("what", ["name", "series"])
def test_held_metrics_count_again_from_zero_after_a_removal(page, registry, what):
    install(pool := sc.Pool())
    orders = Counter("orders", "", registry=registry)
    requests = Counter("requests", "", ["path"], registry=registry)
    seconds = Histogram("seconds", "", registry=registry)
    level = Gauge("level", "", multiprocess_mode="sum", registry=registry)
    by_call = Counter("by_call", "", ["path"], registry=registry)
    held = requests.labels("/")

    def work(times):
        for _ in range(times):
            orders.inc()
            held.inc()
            with seconds.time():
                level.inc()
            by_call.labels("/").inc()

    work(5)
    for name in ("orders", "requests", "seconds", "level", "by_call"):
        only_series = Family._of(Entry.named(pool._mapping, name)).clear
        in_child(partial(pool.remove, name) if what == "name" else only_series)
    work(2)
    values = shown(page)
    for name in ("orders_total", "requests_total", "seconds_count", "level", "by_call_total"):
        assert [*named(values, name).values()] == [2], name


FLOOD = """
import os, scalable_counters as sc
from prometheus_client import Counter
counter, direct = Counter("requests", "", ["path"]), sc.Pool.shared().family("direct", ["path"])
for worker in range(2):
    if os.fork() == 0:
        for number in range(20):
            counter.labels(f"{worker} {number}").inc()
            direct.labels(f"{worker} {number}").inc()
        os._exit(0)
    os.wait()
"""


@pytest.mark.usefixtures("as_deployed")
def test_runs_limit_holds_across_workers_and_ends_with_the_flag():
    done = under_run(FLOOD, "--pool", "./pool", "--max-series", "5")
    assert "'requests' has reached its limit of 5 series" in done.stderr
    found = totals(sc.Pool(path="pool"))
    assert found["requests", OVERFLOW] == found["direct", OVERFLOW] == 35

    assert under_run(FLOOD, "--pool", "./pool").stderr == ""
    assert totals(sc.Pool(path="pool"))["requests", "1 19"] == 1


def test_run_refuses_a_bad_limit():
    done = run_command("run", "--max-series", "0", "--", "true", check=False)
    assert done.returncode == 2
    assert "--max-series must be at least 1" in done.stderr
