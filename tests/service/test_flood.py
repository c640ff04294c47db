"""A real gunicorn site is flooded with distinct paths, and mended as docs/full-pools.md says."""

import contextlib
import json
import os
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from programs import TIMEOUT, run_command
from scrapes import get, parsed, series

pytestmark = pytest.mark.services

PROGRAMS = Path(sys.executable).parent
PATHS = 100_000
USED_RATIO = series("scalable_counters_pool_used_ratio")


@contextlib.contextmanager
def site(listener):
    """Runs the site until the block ends, and then waits for all its workers to stop."""
    command = [PROGRAMS / "scalable-counters", "run", "--pool", "./pool", "--max-bytes", "4194304"]
    command += ["--", PROGRAMS / "gunicorn", "--workers", "2", "--timeout", "600"]
    command += ["--bind", f"fd://{listener.fileno()}", "with_raw_paths:app"]
    with open("log", "a") as log:
        server = subprocess.Popen(
            command, stderr=log, pass_fds=[listener.fileno()], start_new_session=True
        )
    try:
        yield server.pid
        server.terminate()
        server.wait(TIMEOUT)
    finally:
        if server.poll() is None:
            os.killpg(server.pid, signal.SIGKILL)
            server.wait()


def request_each(address, numbers):
    for number in numbers:
        with socket.create_connection(address, TIMEOUT) as connection:
            connection.sendall(b"GET /items/%d HTTP/1.0\r\n\r\n" % number)
            assert b" 200 OK" in connection.makefile("rb").read()


def requests_in(page):
    return {key: value for key, value in page.items() if key[0] == "http_requests_total"}


@pytest.mark.usefixtures("as_deployed")
def test_a_flood_harms_no_other_metric_and_usage_drop_and_a_restart_mend_it(monkeypatch, tmp_path):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("apps")))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))  # for gunicorn's control socket
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = listener.getsockname()
        url = f"http://127.0.0.1:{address[1]}"

        def scrape(ok, broken, gone=0):
            """Returns the page, after checking the metrics that were not flooded."""
            page = parsed(get(f"{url}/metrics")[1])
            statuses = [
                series("http_responses_total", status=each) for each in ("200", "500", "410")
            ]
            assert [page.get(each, 0) for each in statuses] == [ok, broken, gone]
            assert page[series("http_request_seconds_count")] == ok + broken + gone
            assert page[series("scalable_counters_dropped_total")] == 0
            return page

        def overflowing(page):
            return [dict(labels)["metric"] for name, labels in page if "overflow_series" in name]

        with site(listener) as pid:
            with ThreadPoolExecutor(4) as clients:
                parts = [range(start, PATHS, 4) for start in range(4)]
                list(clients.map(request_each, [address] * 4, parts))
            assert get(f"{url}/broken")[0] == 500  # a new series of another metric
            page = scrape(PATHS, 1)
            assert sum(requests_in(page).values()) == PATHS + 1
            assert (
                page[series("http_requests_total", method="GET", path="__overflow__")] > PATHS / 2
            )
            assert page[USED_RATIO] > 0.89
            [culprit] = overflowing(page)
            assert culprit.startswith("http_requests")

            largest = json.loads(run_command("usage", "--pid", pid, "--json").stdout)[0]
            assert (largest["name"], largest["widest_label"]) == ("http_requests", "path")
            assert largest["series"] == len(requests_in(page))
            said = run_command("drop", "--pid", pid, "http_requests_total").stdout
            assert f"dropped {largest['series']} series" in said
            page = scrape(PATHS, 1)
            assert (requests_in(page), overflowing(page)) == ({}, [])

        with site(listener):
            assert get(f"{url}/gone")[0] == 410
            page = scrape(PATHS, 1, 1)
            assert page[USED_RATIO] < 0.01
            assert requests_in(page) == {
                series("http_requests_total", method="GET", path="/gone"): 1
            }
    warnings = [line for line in Path("log").read_text().splitlines() if "RuntimeWarning" in line]
    assert 1 <= len(warnings) <= 2  # at most one from each worker
    assert all("http_requests" in line and "path" in line for line in warnings)
