"""Restarts, deploys and rollbacks, and what else can happen to a pool while a service uses it."""

import itertools
import os
import resource
import shutil
import signal
import subprocess
import sys
import textwrap
import threading

import pytest
from programs import ROOT
from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Summary
from scrapes import parsed, series
from services import fork, in_a_worker, page_of, whole_service, without_health
from under_run import RUN, under_run

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector, install

SHOW = "\nprint(generate_latest().decode())"


def page_under_run(code):
    code = f"from prometheus_client import *\n{textwrap.dedent(code)}{SHOW}"
    done = under_run(code, "--pool", "./pool")
    assert done.stderr == ""
    page = without_health(parsed(done.stdout))
    theirs = ("python_", "process_")
    return {
        key: n for key, n in page.items() if not (key[0].startswith(theirs) or "_cre" in key[0])
    }


def histogram(bound, labels=()):
    made = Histogram("h", "", labels, buckets=[bound], registry=None)
    return made.labels(*[""] * len(labels)) if labels else made


@pytest.mark.parametrize(
    "deployed",
    [
        lambda: histogram(2),
        lambda: histogram(2, ["sometimes"]),
        lambda: Summary("h", "", registry=None),
    ],
    ids=["buckets", "buckets and a label", "type"],
)
def test_a_rollback_invents_no_traffic(pool, deployed):
    shown = []
    for make, requests in (lambda: histogram(1), 900), (deployed, 10), (lambda: histogram(1), 5):
        in_a_worker(lambda make=make, n=requests: [h.observe(1) for h in [make()] * n])
        pages = [page_of(each) for each in (whole_service(), PoolCollector(pool))]
        assert pages[0] == pages[1]
        shown += [value for (name, _), value in pages[0].items() if name == "h_count"]
    assert shown == [900, 10, 5]
    in_a_worker(lambda: histogram(1).observe(1))  # the next worker takes nothing away
    assert page_of(whole_service())[series("h_count")] == 6


def test_the_pools_own_handles_keep_their_counts_through_a_rollback():
    pool = sc.Pool(redefine=True)
    for bound in 1, 2, 1:
        pool.histogram("h", buckets=[bound]).observe(1)
    assert pool.histogram("h", buckets=[1]).read().count == 2


def test_a_restart_ends_the_last_runs_gauges(as_deployed):
    code = "Gauge('build', '', ['version']).labels({0}).set(1); Gauge('g', '').set({0})"
    for version in 1, 2:
        expected = {series("build", version=str(version)): 1, series("g"): version}
        assert page_under_run(code.format(version)) == expected


def test_the_gauges_of_a_run_that_outlasts_the_next_ones_start_end_with_it(library, tmp_path):
    install(sc.Pool(path=tmp_path / "pool"))
    ready, told = os.pipe()
    if (old := fork()) == 0:
        Gauge("build", "", ["version"], registry=None).labels(1).set(1)
        os.write(told, b".")
        signal.pause()
    try:
        os.read(ready, 1)
        install(sc.Pool())
        install(sc.Pool(path=tmp_path / "pool"))
        Gauge("build", "", ["version"], registry=(registry := CollectorRegistry())).labels(2).set(1)
        assert len(page_of(registry)) == 2
    finally:
        os.kill(old, signal.SIGKILL)
        os.waitpid(old, 0)
        os.close(ready), os.close(told)
    assert page_of(registry) == {series("build", version="2"): 1}


def test_counts_that_release_1_1_made_under_run_survive(as_deployed):
    shutil.copy(ROOT / "tests/data/pool-v2-run-1.1", "pool")
    assert page_under_run("""
        Counter("jobs", "Jobs.", ["queue", "code"]).labels("mail", 200).inc()
        Histogram("wait", "Waits.", buckets=[1]).observe(2)
        Summary("size", "Sizes.").observe(1)
        Gauge("total", "A sum.", multiprocess_mode="sum").inc()
        Gauge("version", "The release.", ["number"]).labels("next").set(1)
        Enum("phase", "The phase.", states=["up", "down"])
        Info("build", "The build.", ["part"]).labels("web")
    """) == {
        series("jobs_total", queue="mail", code="200"): 3.5,
        series("wait_bucket", le="1.0"): 1,
        series("wait_bucket", le="+Inf"): 2,
        series("wait_count"): 2,
        series("wait_sum"): 2.5,
        series("size_count"): 2,
        series("size_sum"): 8,
        series("total"): 4,
        series("version", number="next"): 1,
        series("phase", phase="up"): 0,
        series("phase", phase="down"): 1,
        series("build_info", part="web", commit="f00"): 1,
    }


def test_a_worker_that_is_killed_inside_reset_leaves_the_counter_whole(pool, registry):
    counter = Counter("c", "", registry=registry)
    for _ in range(40):
        counter.inc(7.5)
        if (pid := fork()) == 0:
            while os.getppid() != 1:
                counter.reset()
            os._exit(1)
        try:
            while (seen := registry.get_sample_value("c_total")) != 0:
                assert seen == 7.5
        finally:
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
        counter.inc(), counter.inc(0.5)
        assert registry.get_sample_value("c_total") == 1.5
        counter.reset()


@pytest.mark.linux("a way to allocate space ahead")
def test_a_metric_that_met_a_full_file_system_counts_once_there_is_space(library, tmp_path):
    def work():
        install(pool := sc.Pool(path=tmp_path / "pool"))
        limits = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (os.stat(tmp_path / "pool").st_size, limits[1]))
        with pytest.raises((sc.PoolFullError, OSError)):  # noqa: PT012
            for number in range(100_000):
                pool.gauge(str(number))
        registry = CollectorRegistry()
        with pytest.warns(RuntimeWarning, match="'c' goes uncounted"):
            counter = Counter("c", "", registry=registry)
        family = Histogram("h", "", ["a"], registry=registry)
        held = family.labels("held")
        Gauge("idle", "", registry=registry)
        counter.inc(100)
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        counter.inc(), held.observe(1), family.labels("new").observe(1)
        assert page_of(registry).items() >= {
            (series("c_total"), 1),
            (series("h_count", a="held"), 1),
            (series("h_count", a="new"), 1),
            (series("idle"), 0),
        }

    in_a_worker(work)


def test_a_damaged_pool_fails_no_scrape(library, registry, tmp_path):
    install(sc.Pool(path=tmp_path / "pool"))
    Counter("c", "", registry=registry).inc()
    with open(tmp_path / "pool", "r+b") as file:
        file.write(b"damage")
    with pytest.warns(RuntimeWarning, match="scrapes leave out 'c': pool") as said:
        assert page_of(registry) == page_of(whole_service()) == {}
    assert len(said) == 1


@pytest.mark.skipif(not hasattr(Counter, "remove_by_labels"), reason="needs remove_by_labels")
def test_removing_by_labels_beside_a_thread_that_adds_children(pool, registry):
    counter, numbers = Counter("c", "", ["a", "b"], registry=registry), itertools.count()

    def add():
        counter.labels("kept", next(numbers)).inc()

    def add_in_a_thread(frame, event, _):
        """With the GIL, threads seldom switch inside a removal, so each call there makes them."""
        if event == "call" and not counter._lock._is_owned() and len(counter._metrics) < 100:
            (adder := threading.Thread(target=add)).start()
            adder.join()

    counter.labels("gone", 1).inc(), counter.labels("gone", 2).inc()
    sys.setprofile(add_in_a_thread)
    try:
        counter.remove_by_labels({"a": "gone"})
    finally:
        sys.setprofile(None)
    added = next(numbers)
    assert added > 2
    assert {key: n for key, n in page_of(registry).items() if key[0] == "c_total"} == {
        series("c_total", a="kept", b=str(number)): 1 for number in range(added)
    }


@pytest.mark.parametrize(
    ("words", "warnings"),
    [(("a", "b"), 1), (("a", "a"), 0), (("listen", "listen"), 1)],
    ids=["programs", "workers", "ports"],
)
def test_two_programs_that_serve_one_counter_are_told_to_part(as_deployed, words, warnings):
    with open("serve.py", "w") as file:
        file.write(
            "import sys\n"
            "from prometheus_client import *\n"
            "Counter('jobs', '').inc()\n"
            "'listen' in sys.argv and start_http_server(0, '127.0.0.1')\n"
            "generate_latest(), generate_latest(), print(flush=True), sys.stdin.read()\n"
        )
    supervisor = f"""if True:
        import subprocess, sys
        pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        programs = []
        for word in {words!r}:
            programs.append(subprocess.Popen([sys.executable, "serve.py", word], **pipes))
            programs[-1].stdout.readline()
        [each.communicate() for each in programs]
    """
    command = [*RUN, "--", sys.executable, "-c", supervisor]
    said = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert said.count("'jobs', so each shows the sum of both. Give each program") == warnings
