"""What the POSIX back end does in place of the kernel: `make test SYSTEM=posix` runs these."""

import os
import pickle
import signal
import subprocess
import sys

import pytest
from pool_tools import exit_code, fork, in_child, totals
from programs import run_command, run_python
from services import eventually

import scalable_counters as sc
from scalable_counters._os import IS_LINUX
from scalable_counters._os.files import anonymous_path

pytestmark = pytest.mark.skipif(IS_LINUX, reason="tests the POSIX back end")

PRINT_PATH = """
import os, scalable_counters as sc
from scalable_counters._os.files import anonymous_path
pool = sc.Pool.shared()
pool.gauge("busy", combine="sum").set(1)
print(anonymous_path(pool._mapping.id), flush=True)
"""


def path_of(pool):
    return anonymous_path(pool._mapping.id)


def test_an_anonymous_pools_file_is_private_sparse_and_deleted_with_it():
    pool = sc.Pool()
    pool.gauge("busy", combine="sum").set(1)
    path = path_of(pool)
    status = os.stat(path)
    assert (status.st_mode & 0o777, status.st_size) == (0o600, pool.max_bytes)
    assert status.st_blocks * 512 < 1 << 20
    pool.close()
    assert not os.path.exists(path)


def test_the_file_is_deleted_when_a_program_exits_with_the_pool_open():
    path = run_python(PRINT_PATH).stdout.strip()
    assert "anonymous" in path
    assert not os.path.exists(path)


def test_the_file_stays_until_a_forked_child_has_closed_it_too():
    pool, (wait, go) = sc.Pool(), os.pipe()
    path = path_of(pool)
    child = fork(lambda: (os.read(wait, 1), pool.close()))
    pool.close()
    assert os.path.exists(path)
    os.write(go, b".")
    assert exit_code(child) == 0
    assert not os.path.exists(path)
    os.close(wait), os.close(go)


def test_the_next_program_deletes_what_a_kill_left_and_nothing_that_is_in_use():
    pool = sc.Pool()
    pool.counter("jobs").inc(3)
    program = [sys.executable, "-c", PRINT_PATH + "os.kill(os.getpid(), 9)"]
    killed = subprocess.run(program, capture_output=True, text=True)
    assert killed.returncode == -signal.SIGKILL
    assert "anonymous" in killed.stdout
    code = "import pickle, sys, scalable_counters as sc; sc.Pool()\n"
    code += "print(pickle.loads(bytes.fromhex(sys.argv[1])).counter('jobs').value)"
    assert run_python(code, pickle.dumps(pool).hex()).stdout == "3\n"
    assert not os.path.exists(killed.stdout.strip())
    assert os.path.exists(path_of(pool))


def test_a_daemon_opens_an_anonymous_pool_again_by_its_path():
    pool = sc.Pool()

    def daemon():
        os.closerange(3, 4096)
        pool.gauge("busy", combine="sum").set(2)
        assert totals(pool) == {("busy",): 2}

    in_child(daemon)


def test_run_keeps_its_pool_while_the_command_lives_and_then_deletes_it():
    count = "import scalable_counters as sc; c = sc.Pool.shared().counter('jobs'); c.inc()\n"
    count += "print(c.value)"
    # The command closes its descriptor, and starts programs that come and go.
    command = "import os, subprocess, sys; os.closerange(3, 4096)\n"
    command += "for code in sys.argv[1:]: subprocess.run([sys.executable, '-c', code], check=True)"
    done = run_command("run", "--", sys.executable, "-c", command, count, count, PRINT_PATH)
    *counts, path = done.stdout.split()
    assert (counts, done.stderr) == (["1", "2"], "")
    eventually(lambda: not os.path.exists(path))


def test_what_needs_other_processes_says_so_in_one_line(command, pool_name):
    assert "--pid works only on Linux" in command("show", "--pid", os.getpid(), status=1)
    with sc.Pool(pool_name):
        assert command("list").splitlines()[-1].startswith("only on Linux")
