"""A real Prometheus server scrapes gunicorn, while its workers are recycled and killed."""

import contextlib
import json
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import urlencode

import pytest
from programs import TIMEOUT
from scrapes import get

pytestmark = pytest.mark.services

ROUNDS, EACH_ROUND = 6, 50


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def gunicorn(folder, *words):
    # Already listening, so clients wait in its queue for as long as there is no worker.
    with (
        socket.create_server(("127.0.0.1", 0)) as listener,
        running(
            *[sys.executable, "-m", "gunicorn", "--workers=3", "--max-requests=40", *words],
            *[f"--bind=fd://{listener.fileno()}", f"--chdir={Path(__file__).parent}"],
            *[f"--error-logfile={folder / 'log'}", f"--timeout={TIMEOUT}"],
            "recycled_app:application",
            # gunicorn keeps a control socket under one of the first two.
            env=os.environ
            | {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder), "TEST_POOL": f"{folder}/pool"},
            pass_fds=[listener.fileno()],
        ),
    ):
        yield f"127.0.0.1:{listener.getsockname()[1]}"


@contextlib.contextmanager
def prometheus(folder, target):
    """Gives a function from PromQL to the values of its result."""
    job = {"scrape_interval": "200ms", "static_configs": [{"targets": [target]}]}
    only = {"params": {"name[]": ["request_seconds_count"]}}
    jobs = [{"job_name": "all", **job}, {"job_name": "filtered", **job, **only}]
    (folder / "config.yml").write_text(json.dumps({"scrape_configs": jobs}))
    with running(
        "prometheus",
        f"--config.file={folder / 'config.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        "--web.listen-address=127.0.0.1:0",
        stderr=subprocess.PIPE,
        text=True,
    ) as server:
        log = ""
        while not ("Server is ready" in log and "Listening on" in log):
            log += (line := server.stderr.readline())
            assert line, log
        address = re.search(r'Listening on" address=(\S+)', log)[1]

        def query(text):
            status, body = get(f"http://{address}/api/v1/query?{urlencode({'query': text})}")
            assert status == 200, body
            return [float(each["value"][1]) for each in json.loads(body)["data"]["result"]]

        yield query


def wait_for(query, text, value):
    deadline = time.monotonic() + TIMEOUT / 5
    while (found := query(text)) != [value]:
        assert time.monotonic() < deadline, f"{text} is {found}, not {value}"
        time.sleep(0.05)


@pytest.mark.parametrize("words", [[], ["--preload"]], ids=["plain", "preload"])
def test_promql_gives_every_request_and_no_reset(tmp_path, words):
    if shutil.which("prometheus") is None:
        pytest.skip("prometheus is not installed")
    with gunicorn(tmp_path, *words) as target, prometheus(tmp_path, target) as query:
        for done in range(1, ROUNDS + 1):
            for number in range(EACH_ROUND):
                assert get(f"http://{target}/work?{3 if number < 2 else 0.02}")[0] == 200
            with pytest.raises(ConnectionError):
                get(f"http://{target}/die")
            wait_for(query, "sum(requests_total)", done * (EACH_ROUND + 1))
        wait_for(query, "requests_in_progress", 0)
        wait_for(query, 'request_seconds_count{job="filtered"}', ROUNDS * EACH_ROUND)
        assert query('requests_total{route="/work"}') == [ROUNDS * EACH_ROUND]
        for name in "requests_total", "request_seconds_bucket", "request_seconds_sum":
            assert query(f"sum(resets({name}[10m]))") == [0]
        [median] = query("histogram_quantile(0.5, request_seconds_bucket)")
        [tail] = query("histogram_quantile(0.99, request_seconds_bucket)")
        assert (1 / 64 < median <= 1 / 32, 2 < tail <= 4) == (True, True)
    log = (tmp_path / "log").read_text()
    assert "Autorestarting worker" in log
    assert log.count("Booting worker") > 3 + ROUNDS
