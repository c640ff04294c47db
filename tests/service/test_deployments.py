"""Daemons, preloading, batch jobs and rollbacks under `run`, with real servers on both sides."""

import contextlib
import os
import signal
import socket
import sys
import time
from pathlib import Path

import pytest
from programs import run
from scrapes import get, parsed, series
from servers import prometheus, pushgateway, running, wait_for
from services import eventually, kill, without_health
from under_run import RUN, under_run

pytestmark = [pytest.mark.services, pytest.mark.usefixtures("as_deployed")]

APPS = Path(__file__).with_name("apps")


@pytest.fixture
def listener():
    """Already listening, so clients wait in its queue for as long as there is no worker."""
    with socket.create_server(("127.0.0.1", 0)) as listener:
        yield listener


def address_of(listener):
    return f"127.0.0.1:{listener.getsockname()[1]}"


@contextlib.contextmanager
def gunicorn(listener, release, run_options=(), options=()):
    Path("release").write_text(str(release))
    words = [*RUN, *run_options, "--", sys.executable, "-m", "gunicorn", "--workers=2", *options]
    words += [f"--bind=fd://{listener.fileno()}", f"--pythonpath={APPS}", "released:app"]
    # gunicorn keeps a control socket under one of these.
    environment = os.environ | dict.fromkeys(["HOME", "XDG_RUNTIME_DIR"], os.getcwd())
    with (
        open("log", "w") as log,
        running(*words, env=environment, pass_fds=[listener.fileno()], stderr=log),
    ):
        yield
    assert "scalable_counters" not in Path("log").read_text()


def values_of(page, name):
    return [value for (each, _), value in page.items() if each == name]


@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
def test_a_daemon_keeps_its_gauges_and_goes_on_counting(options):
    run(*RUN, *options, "--", sys.executable, APPS / "daemonising.py")
    eventually(Path("started").exists)
    pid, port = map(int, Path("started").read_text().split())

    def scrape():
        status, page = get(f"http://127.0.0.1:{port}/metrics")
        assert status == 200
        return parsed(page)

    try:
        time.sleep(1)  # for the keeper to see that the command has ended
        assert values_of(scrape(), "connections_allowed") == [20]
        os.kill(pid, signal.SIGUSR1)
        eventually(lambda: values_of(scrape(), "connections_allowed") != [20])
        page = scrape()
    finally:
        kill(pid)
    assert page[series("connections_allowed")] == 21
    assert sorted(values_of(page, "jobs_total")) == [1] * 500 + [3]
    assert Path("log").read_text() == ""


def test_every_worker_of_a_preloaded_application_has_its_gauges(listener):
    url, workers, requests = f"http://{address_of(listener)}", set(), 0
    # Each worker exits after five requests, so every answer comes from a fork of the master.
    with gunicorn(listener, 1, options=["--preload", "--max-requests=5"]):
        while len(workers) < 4:
            workers.add(get(f"{url}/work")[1])
            requests += 1
            page = parsed(get(f"{url}/metrics")[1])
            assert set(values_of(page, "connections_allowed")) == {20}
            assert page[series("requests_total")] == requests


def test_a_job_pushes_what_it_would_have_pushed_without_run():
    job = """
        from prometheus_client import CollectorRegistry, Counter, generate_latest, push_to_gateway
        from prometheus_client.exposition import default_handler

        for batch in range(3):
            Counter("rows", "", registry=(registry := CollectorRegistry())).inc(40)
            push_to_gateway("{address}", "import", registry, dict(batch=batch))

        # The pages of two registries, joined into one push.
        pages = []
        for name in "files", "errors":
            Counter(name, "", registry=(registry := CollectorRegistry())).inc(2)
            pages.append(generate_latest(registry))
        url, headers = "http://{address}/metrics/job/joined", [("Content-Type", "text/plain")]
        default_handler(url, "PUT", 60, headers, b"".join(pages))()
    """
    with pushgateway() as address:
        done = under_run(job.format(address=address), env=os.environ | {"no_proxy": "*"})
        page = without_health(parsed(get(f"http://{address}/metrics")[1]))
    assert done.stderr == ""
    assert values_of(page, "rows_total") == [40, 40, 40]
    assert values_of(page, "files_total") == values_of(page, "errors_total") == [2]


@pytest.mark.parametrize("where", ["pool", "folder"])
def test_increase_is_the_true_count_through_a_deploy_and_a_rollback(
    monkeypatch, tmp_path, listener, where
):
    if where == "folder":
        monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    options, address, total = ["--pool", "./pool"] * (where == "pool"), address_of(listener), 0
    with prometheus(tmp_path, address, {"shop": {}}) as query:
        for release, requests in (1, 90), (2, 10), (1, 5):
            with gunicorn(listener, release, options):
                wait_for(query, f'min(build_info{{version="{release}"}})', 1)
                for _ in range(requests):
                    assert get(f"http://{address}/work")[0] == 200
                total += requests
                wait_for(query, "requests_total", total)
                assert query("count(count by (version) (build_info))") == [1]
                [last_scrape] = query("timestamp(requests_total)")

        # From a first sample of 0 to the very time of the last, increase() extrapolates nothing.
        for name in "requests_total", "request_seconds_count", 'request_seconds_bucket{le="1.0"}':
            assert query(f"increase({name}[1h])", time=last_scrape) == [pytest.approx(total)]
