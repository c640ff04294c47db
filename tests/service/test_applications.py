"""Real servers and libraries, unmodified, whose workers are killed, reloaded and redeployed."""

import contextlib
import os
import re
import signal
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from scrapes import get, parsed, series
from services import eventually, has_ended, kill

pytestmark = pytest.mark.services

PROGRAMS = Path(sys.executable).parent
BATCH = 24

SERVERS = {
    "gunicorn": "gunicorn --bind fd://{socket} --workers 2 --timeout 600 {module}:app",
    "preload": "gunicorn --bind fd://{socket} --workers 2 --timeout 600 --preload {module}:app",
    "uvicorn": "uvicorn --fd {socket} --workers 2 --no-access-log {module}:app",
    "uwsgi": "uwsgi --master --http-socket fd://{socket} --processes 2 --die-on-term "
    f"--disable-logging --virtualenv {sys.prefix} --module {{module}}:app",
}
# The series in which each library counts the requests for /work.
COUNTED_IN = {
    "django": (
        "django_http_requests_latency_seconds_by_view_method_count",
        {"view": "work", "method": "GET"},
    ),
    "flask": (
        "flask_http_request_duration_seconds_count",
        {"path": "/work", "method": "GET", "status": "200"},
    ),
    "fastapi": ("http_requests_total", {"handler": "/work", "method": "GET", "status": "2xx"}),
}
FIRST, SECOND = series("jobs_total", kind="plain"), series("jobs_total", kind="plain", tier="gold")
STUCK = series("jobs_stuck")


@pytest.fixture(autouse=True)
def _deployed(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("PYTHONDONTWRITEBYTECODE", raising=False)
    monkeypatch.delenv("PROMETHEUS_MULTIPROC_DIR", raising=False)
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).with_name("apps")))
    monkeypatch.setenv("XDG_RUNTIME_DIR", str(tmp_path))  # for gunicorn's control socket
    Path("release").write_text("1")


def contents(name):
    eventually(Path(name).exists)
    return Path(name).read_text()


@contextlib.contextmanager
def running(command, *options, **more):
    program, *words = command.split()
    with open("log", "w") as log:
        server = subprocess.Popen(
            [PROGRAMS / "scalable-counters", "run", *options, "--", PROGRAMS / program, *words],
            stdout=log,
            stderr=log,
            start_new_session=True,
            **more,
        )
    try:
        yield server
    finally:
        os.killpg(server.pid, signal.SIGKILL)
        server.wait()
        print(text := Path("log").read_text())
    assert not re.search(r"scalable.counters( run)?:", text)


@pytest.mark.parametrize(
    ("library", "server", "has_folder"),
    [
        ("django", "gunicorn", True),
        ("django", "preload", False),
        ("django", "uwsgi", False),
        ("flask", "gunicorn", False),
        ("flask", "preload", True),
        ("flask", "uwsgi", True),
        ("fastapi", "gunicorn", True),
        ("fastapi", "preload", False),
        ("fastapi", "uvicorn", True),
        ("fastapi", "uvicorn", False),
    ],
)
def test_totals_are_exact_through_kills_reloads_and_deploys(
    monkeypatch, library, server, has_folder
):
    if has_folder:
        os.mkdir("metrics")
        monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", os.path.abspath("metrics"))
    name, labels = COUNTED_IN[library]

    # Already listening, so clients wait in its queue for as long as there is no worker.
    with socket.create_server(("127.0.0.1", 0)) as listener, ThreadPoolExecutor(4) as clients:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        command = SERVERS[server].format(socket=listener.fileno(), module=f"with_{library}")
        if library == "fastapi" and server != "uvicorn":
            command += " --worker-class uvicorn.workers.UvicornWorker"

        def scrape():
            return parsed(get(f"{url}/metrics")[1])

        def work(first, second=None):
            answers = list(clients.map(get, [f"{url}/work"] * BATCH))
            assert {status for status, _ in answers} == {200}
            # A library may count a request after it has answered.
            total = (first + (second or 0)) * BATCH
            eventually(lambda: scrape().get(series(name, **labels), 0) >= total)
            page = scrape()
            assert page[series(name, **labels)] == total
            assert (page[FIRST], page.get(SECOND)) == (first * BATCH, second and second * BATCH)
            assert page[series("scalable_counters_dropped_total")] == 0

        with running(command, pass_fds=[listener.fileno()]) as master:
            work(1)
            clients.submit(get, f"{url}/stuck")
            stuck = contents("stuck")
            assert scrape()[STUCK] == 1
            kill(stuck)
            assert scrape().get(STUCK, 0) == 0
            work(2)

            # With --preload, a reload keeps the code that the master has.
            Path("release").write_text("2")
            eventually(lambda: len(workers_of(master)) == 2)
            old = workers_of(master)
            master.send_signal(signal.SIGHUP)
            eventually(lambda: all(map(has_ended, old)))
            work(3) if server == "preload" else work(2, 1)

        if has_folder:
            with running(command, pass_fds=[listener.fileno()]):
                work(3, 1) if server == "preload" else work(2, 2)


def workers_of(master):
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, parent = (process / "stat").read_text().rpartition(")")[2].split()[:2]
            is_worker = b"resource_tracker" not in (process / "cmdline").read_bytes()
            found += [process.name] * (int(parent) == master.pid and state != "Z" and is_worker)
    return found


def test_celerys_prefork_workers():
    from celery import Celery

    os.mkdir("queue")
    options = {"data_folder_in": "queue", "data_folder_out": "queue", "control_folder": "control"}
    sender = Celery(broker="filesystem://", broker_transport_options=options, set_as_current=False)
    names = (f"answer-{number}" for number in range(1000))

    def call(task, times=1):
        asked = [next(names) for _ in range(times)]
        for name in asked:
            sender.send_task(task, [name])
        return [contents(name) for name in asked]

    command = (
        "celery -A with_celery worker --concurrency 2 --max-tasks-per-child 5 "
        "--prefetch-multiplier 0 --without-mingle --without-gossip --without-heartbeat"
    )
    with sender, running(command, "--pool", "./pool"):
        assert len(set(call("work", BATCH))) > 2
        sender.send_task("stuck")
        stuck = contents("stuck")
        assert parsed(call("scrape")[0]).items() >= {(FIRST, BATCH), (STUCK, 1)}
        kill(stuck)
        assert parsed(call("scrape")[0])[STUCK] == 0
    Path("release").write_text("2")
    with sender, running(command, "--pool", "./pool"):
        call("work", 3)
        assert parsed(call("scrape")[0]).items() >= {(FIRST, BATCH), (SECOND, 3)}
