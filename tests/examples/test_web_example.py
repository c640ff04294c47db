"""examples/web under gunicorn, whose workers come and go."""

import os
import socket
import subprocess
import sys
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
from programs import ROOT, TIMEOUT
from scrapes import ODD_VALUES, check_with_promtool, get, parsed, series

import scalable_counters as sc

WORKERS, REQUESTS_PER_WORKER, ROUNDS = 2, 20, 10


@pytest.fixture(scope="module", params=[[], ["--preload"]], ids=["plain", "preload"])
def visited(request, tmp_path_factory):
    """What the clients were told, the scrape that followed, and gunicorn's log."""
    pool_name, folder = f"test-{uuid.uuid4().hex}", tmp_path_factory.mktemp("gunicorn")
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
        places = {"HOME": str(folder), "XDG_RUNTIME_DIR": str(folder)}
        server = subprocess.Popen(
            [sys.executable, "-m", "gunicorn", *words, *request.param, "app:application"],
            env={**os.environ, **places, "POLL_POOL": pool_name},
            pass_fds=[listener.fileno()],
        )
    try:
        with ThreadPoolExecutor(4) as clients:
            answers = list(clients.map(get, [url + page for page in pages] * ROUNDS))
        _, scrape = get(f"{url}/metrics")
    finally:
        server.terminate()
        server.wait(TIMEOUT)
        sc.Pool(pool_name).unlink()
    statuses = Counter(status for status, _ in answers)
    return SimpleNamespace(statuses=statuses, scrape=scrape, log=(folder / "log").read_text())


def test_the_scrape_holds_every_request_of_every_worker_that_lived(visited):
    assert visited.log.count("Booting worker") > WORKERS
    assert visited.statuses == {200: ROUNDS * len(ODD_VALUES), 400: ROUNDS, 404: ROUNDS}
    votes = {series("votes_total", choice=value): ROUNDS for value in ODD_VALUES}
    requests = {
        series("http_requests_total", status=str(status)): visited.statuses[status]
        for status in (200, 400, 404, 507)
    }
    assert parsed(visited.scrape) == votes | requests


def test_promtool_accepts_the_scrape(visited):
    check_with_promtool(visited.scrape)
