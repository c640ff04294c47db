"""The Dask example, on one machine and on two network namespaces that share no pool."""

import contextlib
import os
import signal
import subprocess
import sys

import pytest
from programs import ROOT, TIMEOUT, run

sys.path.append(str(ROOT))

pytestmark = pytest.mark.services

EXAMPLE = [sys.executable, ROOT / "examples" / "dask_cluster.py", "--tasks", 24, "--rows", 2000]
SCHEDULER = "tcp://10.0.0.1:8786"
# Gives a host shared memory of its own, and then runs the rest of the words.
OWN_MEMORY = ["unshare", "--mount", "sh", "-c", 'mount -t tmpfs none /dev/shm && exec "$@"', "sh"]


@pytest.fixture(autouse=True)
def _needs_dask():
    pytest.importorskip("distributed")


def assert_totals(output, workers, pools):
    lines = output.splitlines()
    assert lines[0] == f"workers: {workers}, pools: {pools}"
    rows = {words[0]: words[1:] for words in map(str.split, lines) if words}
    assert rows['rows{outcome="ok"}'] == ["47,040", "exact"]
    assert rows['rows{outcome="bad"}'] == ["960", "exact"]
    assert rows["task_seconds"][0] == "24"


def test_a_local_cluster_counts_its_one_pool_once():
    assert_totals(run(*EXAMPLE).stdout, workers=2, pools=1)


@contextlib.contextmanager
def started(*command):
    """Runs a command in a process group of its own, and ends the whole group afterwards."""
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, start_new_session=True) as process:
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGKILL)


def test_two_hosts_with_two_workers_each_add_up(tmp_path):
    from examples.topic_model.network import two_hosts

    dask = [sys.executable, "-m", "dask"]
    scheduler = ["scheduler", "--host", "10.0.0.1", "--no-dashboard"]
    workers = ["worker", SCHEDULER, "--nworkers", "2", "--nthreads", "1", "--no-dashboard"]
    workers += ["--local-directory", str(tmp_path)]
    wait = f"import distributed; distributed.Client({SCHEDULER!r}, timeout={TIMEOUT})"
    with two_hosts(megabits=None) as network, contextlib.ExitStack() as stack:
        stack.enter_context(started(*network.on(0), *dask, *scheduler))
        hosts = [
            stack.enter_context(started(*network.on(host), *OWN_MEMORY, *dask, *workers))
            for host in (0, 1)
        ]
        run(*network.on(0), sys.executable, "-c", f"{wait}.wait_for_workers(4)")
        assert_totals(run(*network.on(1), *EXAMPLE, SCHEDULER).stdout, workers=4, pools=2)
        for host in hosts:
            left = os.listdir(f"/proc/{host.pid}/root/dev/shm")
            assert not [name for name in left if "dask-example" in name]
