"""A real Prometheus server scrapes gunicorn, while its workers are recycled and killed."""

import contextlib
import os
import socket
import sys
from pathlib import Path

import pytest
from programs import TIMEOUT
from scrapes import get
from servers import prometheus, running, wait_for

pytestmark = pytest.mark.services

ROUNDS, EACH_ROUND = 6, 50
JOBS = {"all": {}, "filtered": {"params": {"name[]": ["request_seconds_count"]}}}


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


@pytest.mark.parametrize("words", [[], ["--preload"]], ids=["plain", "preload"])
def test_promql_gives_every_request_and_no_reset(tmp_path, words):
    with gunicorn(tmp_path, *words) as target, prometheus(tmp_path, target, JOBS) as query:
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
