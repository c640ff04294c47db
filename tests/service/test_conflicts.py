"""Metrics that compete for one name on a page, across releases or between processes."""

import subprocess
import sys

import pytest
from prometheus_client import Counter, Histogram
from scrapes import series
from services import in_a_worker, page_of, without_health
from under_run import RUN, under_run

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector

pytestmark = pytest.mark.usefixtures("as_deployed")

PRELUDE = "from prometheus_client import *\n"


def served_after(code):
    """Runs a release on a pool that lasts, and returns what `serve` would then show."""
    assert under_run(PRELUDE + code, "--pool", "./pool").stderr == ""
    return without_health(page_of(PoolCollector(sc.Pool(path="pool"))))


def gauge(name, value):
    return f"Gauge({name!r}, '', registry=None, multiprocess_mode='max').set({value})\n"


@pytest.mark.parametrize(
    ("counting", "sample"),
    [("Counter('x', '').inc({})", "x_total"), ("Summary('x', '')._count.inc({})", "x_count")],
)
def test_a_rollback_from_a_gauge_with_the_same_sample_invents_no_traffic(counting, sample):
    releases = counting.format(900), gauge(sample, 10), counting.format(5)
    assert [served_after(code)[series(sample)] for code in releases] == [900, 10, 5]


def test_a_gauge_that_only_has_a_similar_name_leaves_the_counter_alone():
    served_after("Counter('x', '').inc(900)")
    assert served_after(gauge("x_count", 1)) == {series("x_total"): 900, series("x_count"): 1}


def test_a_second_gauge_of_the_last_release_does_not_hide_this_ones_first():
    assert served_after(gauge("g", 1) + gauge("g", 2) + gauge("g", 3)) == {series("g"): 3}
    assert served_after(gauge("g", 7)) == {series("g"): 7}


def test_a_second_counter_of_the_last_release_keeps_its_count():
    counter = "Counter('c', '', registry=None).inc()\n"
    assert [served_after(code)[series("c_total")] for code in (counter * 2, counter)] == [2, 3]


def test_a_metric_that_is_named_like_an_instance_is_its_own():
    code = "for name in 'c__instance_2', 'c', 'c': Counter(name, '', registry=None).inc()"
    assert served_after(code) == {series("c_total"): 2, series("c__instance_2_total"): 1}


@pytest.mark.parametrize(
    ("living", "starting", "warnings"),
    [
        (gauge("g", 1) + gauge("g", 2), gauge("g", 1), 0),
        (gauge("g_total", 2), "Counter('g', '')", 1),
    ],
    ids=["instance", "rival"],
)
def test_a_gauge_that_a_living_command_has_is_not_removed(living, starting, warnings):
    code = f"{PRELUDE}{living}import time; time.sleep(0.02); print(flush=True); input()"
    command = [*RUN, "--pool", "./pool", "--", sys.executable, "-c", code]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        said = under_run(PRELUDE + starting, "--pool", "./pool").stderr
        other.communicate(b"\n")
    assert said.count("have samples of one name") == warnings
    assert 2 in [sample.reading.value for sample in sc.Pool(path="pool").snapshot()]


def test_workers_that_take_turns_with_a_name_are_warned(pool):
    in_a_worker(lambda: Counter("m", "", registry=None).inc())
    in_a_worker(lambda: Histogram("m", "", registry=None).observe(1))
    with pytest.warns(RuntimeWarning, match="'m' starts again from zero"):
        Counter("m", "", registry=None)


def test_a_worker_that_only_counts_imports_no_exporter():
    code = f"{PRELUDE}Counter('c', '').inc(); import sys; print(*sys.modules)"
    unneeded = "._exporting", ".key_", ".scrape", ".collector", "numpy", "rich"
    modules = under_run(code).stdout.split()
    assert [name for name in modules if any(part in name for part in unneeded)] == []
