"""Unmodified programs under `run`, beside the same in prometheus_client's multiprocess mode."""

import contextlib
import http.client
import os
import re
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from rows import COST, RUN, Row, Target, assistant, interleaved, on_one_core, seconds_for

from scalable_counters._contention._peers import memory_folder

GROUPS = ["run", "run-start", "django", "django-scrape"]

HERE = Path(__file__).parent
PEER = "prometheus, multiprocess"

STATEMENTS = {
    "counter.inc()": Target(40, 70),
    'family.labels("/", "200").inc()': Target(20, 30),
    "gauge.inc()": Target(30, 60),
    "histogram.observe(0.2)": Target(60, 120),
    "with histogram.time(): pass": Target(15, 30),
    "counter.inc(1.0)": Target(),
    'counter.inc(1, {"trace": "a"})': Target(),
    'family.labels(route="/", status=200).inc()': Target(),
    "summary.observe(0.2)": Target(),
}

# These are also timed on the pool's own instruments, in the same process.
BESIDE_OWN = list(STATEMENTS)[:4]

START = """
from prometheus_client import Counter, Gauge, Histogram
for number in range(10):
    for kind in Counter, Gauge, Histogram:
        kind(f"{kind.__name__}_{number}", "", ["route"]).labels("/")
"""

REQUESTS = "django_http_requests_before_middlewares_total"


@contextlib.contextmanager
def _environment() -> Iterator[dict[str, str]]:
    with memory_folder(256 << 20) as folder:
        kept = {name: value for name, value in os.environ.items() if "DONTWRITE" not in name}
        yield {**kept, "PROMETHEUS_MULTIPROC_DIR": folder}


def run(quick: bool) -> Iterator[Row]:
    worker = [sys.executable, str(HERE / "service_worker.py")]
    with (
        on_one_core(),
        _environment() as ours,
        _environment() as theirs,
        assistant([*RUN, *worker], env=ours) as ask_ours,
        assistant(worker, env=theirs) as ask_theirs,
    ):
        for statement, target in STATEMENTS.items():
            many = 200_000 if target.must else 50_000
            events = 100 if quick else many
            sides = {
                "ours": partial(_nanoseconds, ask_ours, f"client {events} {statement}"),
                "theirs": partial(
                    _nanoseconds, ask_theirs, f"client {min(events, 5000)} {statement}"
                ),
            }
            if statement in BESIDE_OWN:
                sides["own"] = partial(_nanoseconds, ask_ours, f"own {events} {statement}")
            times = interleaved(sides, 1 if quick else 11)
            work = f"under run: {statement.removesuffix(': pass')}"
            yield Row(work, PEER, "ns", times["ours"], times["theirs"], target)
            if "own" in times:
                yield Row(work, "the pool's own", "ns", times["ours"], times["own"], COST)


def _nanoseconds(ask: Callable[[str], str], question: str) -> float:
    return float(ask(question))


def run_start(quick: bool) -> Iterator[Row]:
    """Times a new Python, from its start until it has made 30 metrics."""
    timing = (
        "import subprocess, sys, time\n"
        "for _ in sys.stdin:\n"
        "    start = time.perf_counter()\n"
        f"    subprocess.run([sys.executable, '-c', {START!r}], check=True, capture_output=True)\n"
        "    print(1e3 * (time.perf_counter() - start), flush=True)"
    )
    starter = [sys.executable, "-c", timing]
    with (
        on_one_core(),
        _environment() as ours,
        _environment() as theirs,
        assistant([*RUN, *starter], env=ours) as ask_ours,
        assistant(starter, env=theirs) as ask_theirs,
    ):
        pairs = [(float(ask_ours("")), float(ask_theirs(""))) for _ in range(1 if quick else 22)]
    with_run, without = zip(*pairs[not quick :], strict=True)  # the first fills caches
    yield Row("a worker's start, with 30 metrics", PEER, "ms", with_run, without, COST)
    if not quick:
        added = [one - other for one, other in zip(with_run, without, strict=True)]
        yield Row("what run adds to that", "", "ms", added, target=Target(30, at_most=True))


class _Site(NamedTuple):
    port: int
    folder: Path

    def get(self, path: str) -> str:
        with contextlib.closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            connection.request("GET", path)
            response = connection.getresponse()
            if response.status != 200:
                raise RuntimeError(f"{path} answered {response.status}")
            return response.read().decode()

    def requests(self) -> int:
        """Returns how many requests the site has counted, including this scrape."""
        return round(float(re.findall(rf"^{REQUESTS} (.*)", self.get("/metrics"), re.M)[0]))


@contextlib.contextmanager
def _site(mode: str, *options: str) -> Iterator[_Site]:
    with _environment() as environment, socket.create_server(("127.0.0.1", 0)) as listener:
        folder = environment["PROMETHEUS_MULTIPROC_DIR"]
        environment |= {"METRICS": mode, "XDG_RUNTIME_DIR": folder}
        server = subprocess.Popen(
            [
                *(RUN if mode == "run" else []),
                *(sys.executable, "-m", "gunicorn", "--log-level=warning", f"--chdir={HERE}"),
                *(f"--bind=fd://{listener.fileno()}", "--workers=2", *options),
                "django_site:application",
            ],
            env=environment,
            pass_fds=[listener.fileno()],
        )
        try:
            site = _Site(listener.getsockname()[1], Path(folder))
            listener.close()
            site.get("/")  # waits for a worker
            yield site
        finally:
            server.terminate()
            server.wait()


def _why_not(quick: bool) -> str:
    missing = [name for name in ("django_prometheus", "gunicorn") if not find_spec(name)]
    return f"needs {', '.join(missing)}" if missing else "too slow for --quick" if quick else ""


def django(quick: bool) -> Iterator[Row]:
    """Each site is one process that calls its own application, so no server adds its noise."""
    row = partial(Row, "Django under run", unit="CPU µs a request")
    if why := _why_not(quick):
        yield row(PEER, ours=why)
        return
    site, requests = [sys.executable, str(HERE / "django_site.py")], "500"
    with on_one_core(), contextlib.ExitStack() as stack:
        sides = {}
        for mode in "none", "empty", "run", "files":
            environment = stack.enter_context(_environment()) | {"METRICS": mode}
            ask = stack.enter_context(assistant(RUN * (mode == "run") + site, env=environment))
            ask(requests)  # the first requests make the metrics
            sides[mode] = partial(lambda ask: float(ask(requests)), ask)
        times: Any = interleaved(sides, 51)
    for mode, peer in ("files", PEER), ("empty", "empty methods"), ("none", "no metrics"):
        yield row(peer, ours=times["run"], peers=times[mode])
    added = [ours - empty for ours, empty in zip(times["run"], times["empty"], strict=True)]
    yield Row("what that adds to empty methods", "", "CPU µs a request", added)


def django_scrape(quick: bool) -> Iterator[Row]:
    workers = 1000
    row = partial(Row, peer=PEER)
    if why := _why_not(quick):
        yield row(f"Django scrape after {workers:,} workers", unit="ms", ours=why)
        return
    with contextlib.ExitStack() as stack:
        sites = {
            mode: stack.enter_context(_site(mode, "--preload", "--max-requests=1"))
            for mode in ("run", "files")
        }
        with ThreadPoolExecutor() as clients:  # gunicorn sleeps for most of this
            list(clients.map(_recycle, sites.values(), [workers] * len(sites)))
        sizes = {
            mode: [sum(each.stat().st_blocks for each in site.folder.iterdir()) / 2]
            for mode, site in sites.items()
        }
        times = interleaved({mode: partial(_scrape_ms, site) for mode, site in sites.items()}, 7)
    after = f"after {workers:,} workers"
    yield row(f"Django scrape {after}", unit="ms", ours=times["run"], peers=times["files"])
    yield row(f"Django store {after}", unit="KiB", ours=sizes["run"], peers=sizes["files"])


def _recycle(site: _Site, workers: int) -> None:
    for _ in range(workers - 1):  # one answered at the start
        site.get("/")
    if site.requests() != workers + 1:
        raise RuntimeError(f"the site did not count {workers} requests")


def _scrape_ms(site: _Site) -> float:
    time.sleep(0.3)  # for the worker that answered last to be replaced
    return 1e3 * seconds_for(partial(site.get, "/metrics"))
