"""examples/web under `run` and gunicorn, whose workers come and go."""

import os
import socket
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from programs import ROOT, TIMEOUT
from scrapes import ODD_VALUES, check_with_promtool, get, parsed, series

WORKERS, REQUESTS_PER_WORKER, ROUNDS = 2, 20, 10
RUN = [sys.executable, "-m", "scalable_counters", "run", "--"]


@pytest.fixture(scope="module", params=[[], ["--preload"]], ids=["plain", "preload"])
def visited(request, tmp_path_factory):
    """What the clients were told, the scrape that followed, and gunicorn's log."""
    folder = tmp_path_factory.mktemp("gunicorn")
    pages = [f"/vote?{urlencode({'for': value})}" for value in ODD_VALUES] + ["/vote", "/nowhere"]
    # Already listening, so clients wait in its queue for as long as there is no worker.
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        options = {
            "bind": f"fd://{listener.fileno()}",
            "chdir": ROOT / "examples" / "web",
            "workers": WORKERS,
            "max-requests": REQUESTS_PER_WORKER,
            "timeout": TIMEOUT,
            "error-logfile": folder / "log",
        }
        words = [f"--{name}={value}" for name, value in options.items()]
        # gunicorn keeps a control socket under one of these folders.
        folders = {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
        server = subprocess.Popen(
            [*RUN, sys.executable, "-m", "gunicorn", *words, *request.param, "app:application"],
            env={**os.environ, **folders},
            pass_fds=[listener.fileno()],
        )
    try:
        with ThreadPoolExecutor(4) as clients:
            answers = list(clients.map(get, [url + page for page in pages] * ROUNDS))
        _, scrape = get(f"{url}/metrics")
    finally:
        server.terminate()
        server.wait(TIMEOUT)
    statuses = Counter(status for status, _ in answers)
    return SimpleNamespace(statuses=statuses, scrape=scrape, log=(folder / "log").read_text())


def test_the_scrape_holds_every_request_of_every_worker_that_lived(visited):
    assert visited.log.count("Booting worker") > WORKERS
    assert visited.statuses == {200: ROUNDS * len(ODD_VALUES), 400: ROUNDS, 404: ROUNDS}
    votes = {series("votes_total", choice=value): ROUNDS for value in ODD_VALUES}
    requests = {
        series("http_request_duration_seconds_count", status=str(status)): count
        for status, count in visited.statuses.items()
    }
    assert parsed(visited.scrape).items() >= (votes | requests).items()


def test_promtool_accepts_the_scrape(visited):
    check_with_promtool(visited.scrape)
