"""Real servers for the tests marked `services`. All listen on loopback."""

import contextlib
import json
import re
import shutil
import subprocess
import time
from urllib.parse import urlencode

import pytest
from programs import TIMEOUT
from scrapes import get


@contextlib.contextmanager
def running(*command, **options):
    with subprocess.Popen([str(word) for word in command], **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextlib.contextmanager
def _serving(program, *flags, ready=""):
    """Starts one of Prometheus's programs on a free port, and gives its address."""
    if shutil.which(program) is None:
        pytest.skip(f"{program} is not installed")
    flags += ("--web.listen-address=127.0.0.1:0",)
    with running(program, *flags, stderr=subprocess.PIPE, text=True) as server:
        log = ""
        while not (ready in log and "Listening on" in log):
            log += (line := server.stderr.readline())
            assert line, log
        yield re.search(r'Listening on" address=(\S+)', log)[1]


def pushgateway():
    return _serving("prometheus-pushgateway", "--persistence.file=")


@contextlib.contextmanager
def prometheus(folder, target, jobs, *more_flags):
    """Scrapes the target, and gives a function from PromQL to the values of its result.

    `jobs` has the extra settings of each job, by its name.
    """
    common = {"scrape_interval": "200ms", "static_configs": [{"targets": [target]}]}
    configs = [{"job_name": name, **common, **more} for name, more in jobs.items()]
    (folder / "config.yml").write_text(json.dumps({"scrape_configs": configs}))
    flags = f"--config.file={folder / 'config.yml'}", f"--storage.tsdb.path={folder / 'data'}"
    with _serving("prometheus", *flags, *more_flags, ready="Server is ready") as address:

        def query(text, **more):
            status, body = get(
                f"http://{address}/api/v1/query?{urlencode({'query': text, **more})}"
            )
            assert status == 200, body
            return [float(each["value"][1]) for each in json.loads(body)["data"]["result"]]

        yield query


def wait_for(query, text, value):
    deadline = time.monotonic() + TIMEOUT / 5
    while (found := query(text)) != [value]:
        assert time.monotonic() < deadline, f"{text} is {found}, not {value}"
        time.sleep(0.05)
