"""Finding pools by the processes that have them open: `--pid` and `list`."""

import contextlib
import importlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from pool_tools import become_nobody, in_child
from programs import run
from scrapes import get
from services import eventually

import scalable_counters as sc
from scalable_counters._os.processes import command_of
from scalable_counters.cli import _processes, main

pytestmark = pytest.mark.linux("a way to see what other processes have open")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to change user")
COUNT = "pool.family('jobs', ['queue']).labels('mail').inc(3)"
CLOSE_DESCRIPTORS = "os.closerange(3, 1024)"
# A process that has changed its user is hidden from that user, until it asks to be dumpable.
BECOME_NOBODY = "os.setgid(65534); os.setuid(65534); ctypes.CDLL(None).prctl(4, 1, 0, 0, 0)"


@contextlib.contextmanager
def process(*statements, before=()):
    """Starts a Python that runs the statements, prints a line, and waits. Yields its number."""
    lines = ["import ctypes, os, sys, scalable_counters as sc", *statements, "input('ready\\n')"]
    command = [*map(str, before), sys.executable, "-c", "\n".join(lines)]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as started:
        try:
            assert started.stdout.readline() == b"ready\n"
            yield started.pid
        finally:
            started.kill()


def shown(command, pid):
    return {
        each["name"]: each["value"] for each in json.loads(command("show", "--pid", pid, "--json"))
    }


@pytest.fixture
def listed(command, monkeypatch):
    """Lists the pools of these processes alone, so that no other test's pool is opened."""
    listdir = os.listdir

    def call(*pids, as_json=True):
        folders = {"/proc": [str(pid) for pid in pids], b"/dev/shm": []}
        with monkeypatch.context() as patch:
            patch.setattr(os, "listdir", lambda at: folders[at] if at in folders else listdir(at))
            return json.loads(command("list", "--json")) if as_json else command("list")

    return call


def test_each_command_that_reads_a_pool_takes_a_process_whose_pool_has_no_file(command):
    with process("pool = sc.Pool()", COUNT) as pid:
        assert shown(command, pid) == {"jobs": 3}
        assert 'jobs{queue="mail"}' in command("watch", "--pid", pid, "--frames", "1")
        assert json.loads(command("usage", "--json", "--pid", pid))[0]["series"] == 1
        serve = [sys.executable, "-m", "scalable_counters", "serve", f"--pid={pid}", "--port=0"]
        with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as server:
            try:
                assert 'jobs_total{queue="mail"} 3' in get(server.stdout.readline().strip())[1]
            finally:
                server.kill()
        assert "in use" in command("compact", "--pid", pid, status=1)
        assert "no series" in command("drop", "jobs", "--pid", pid, "--where", "queue=x", status=1)
        assert "dropped 1 series" in command("drop", "--pid", pid, "jobs_total")
        assert shown(command, pid) == {}


def test_show_adds_up_the_pools_of_several_processes_but_none_twice(command):
    with process("pool = sc.Pool()", COUNT) as one, process("pool = sc.Pool()", COUNT) as other:
        assert json.loads(command("show", "--pid", one, "--pid", other, "--json"))[0]["value"] == 6
        assert "twice" in command("show", "--pid", one, "--pid", one, status=2)


@pytest.mark.parametrize("closes", [False, True], ids=["descriptor", "mapping alone"])
@pytest.mark.parametrize("place", ["anonymous", "named", "path", "deleted"])
def test_a_pool_is_found_wherever_it_is(command, listed, pool_name, tmp_path, place, closes):
    if closes and place in ("anonymous", "deleted") and os.geteuid() != 0:
        pytest.skip("needs root, to open another process's mapping")
    path = str(tmp_path / "odd name\n")
    arguments = {"anonymous": "", "named": repr(pool_name)}.get(place, f"path={path!r}")
    statements = [f"pool = sc.Pool({arguments})", COUNT]
    statements += ["pool.unlink()"] * (place == "deleted") + [CLOSE_DESCRIPTORS] * closes
    with process(*statements) as pid:
        assert shown(command, pid) == {"jobs": 3}
        [found] = listed(pid)
        assert (found["pid"], found["pids"], found["error"]) == (pid, [pid], None)
        assert found["name"] == (pool_name if place == "named" else None)
        assert found["command"].startswith(f"{sys.executable} -c import")
        assert "jobs" in command("show", found["path"])
        assert str(pid) in listed(pid, as_json=False).splitlines()[2]


@pytest.mark.parametrize("has_file", [False, True])
def test_a_command_under_run_is_found_before_it_makes_a_metric(command, listed, tmp_path, has_file):
    words = [sys.executable, "-m", "scalable_counters", "run"]
    words += ["--pool", str(tmp_path / "pool")] * has_file + ["--", "cat"]
    with subprocess.Popen(words, stdin=subprocess.PIPE) as cat:
        eventually(lambda: command_of(cat.pid) == "cat")
        assert "has no series" in command("show", "--pid", cat.pid)
        assert [each["command"] for each in listed(cat.pid)] == ["cat"]


def test_a_pool_is_listed_once_with_all_its_processes(listed, pool_name):
    opening = f"pool = sc.Pool({pool_name!r})"
    with process(opening) as one, process(opening) as other, process() as idle:
        assert [each["pids"] for each in listed(one, other, idle)] == [sorted([one, other])]


def test_list_reads_no_file_of_an_unrelated_program(listed, tmp_path, monkeypatch):
    (tmp_path / "notes").write_text("dear diary")
    monkeypatch.setattr(_processes, "_starts_like_a_pool", pytest.fail)
    with (
        open(tmp_path / "notes", "r+") as notes,
        subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=notes) as cat,
    ):
        assert listed(cat.pid) == []


def test_a_pool_in_a_containers_own_dev_shm_is_not_taken_for_ours(command, pool_name):
    mount = 'mount -t tmpfs none /dev/shm && exec "$@"'
    private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or run(*private, "true", check=False).returncode:
        pytest.skip("needs a private mount namespace")
    sc.Pool(pool_name).counter("ours").inc()
    for more in [], [CLOSE_DESCRIPTORS]:
        with process(f"pool = sc.Pool({pool_name!r})", COUNT, *more, before=private) as pid:
            assert shown(command, pid) == {"jobs": 3}
            theirs = f"/proc/{pid}/root{_processes.NAMED_PREFIX}{pool_name}"
            assert "in use" in command("remove", theirs, status=1)
    assert "ours" in command("show", pool_name)


def test_a_process_with_no_pool_or_several_gets_one_clear_line(command, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with process(f"pipe = os.open({str(tmp_path / 'pipe')!r}, os.O_RDWR)") as pid:
        assert f"process {pid} has no pool" in command("usage", "--pid", pid, status=1)
    assert f"there is no process {pid}" in command("drop", "--pid", pid, "*", status=1)
    with process("unused = sc.Pool()", "pool = sc.Pool()", COUNT) as pid:
        assert shown(command, pid) == {"jobs": 3}
    with process("first = pool = sc.Pool()", COUNT, "pool = sc.Pool()", COUNT) as pid:
        message = command("show", "--pid", pid, status=1)
        assert "has 2 pools open" in message
        assert "jobs" in command("show", message.split()[-1])


@pytest.mark.parametrize("name", ["show", "watch", "serve", "usage", "compact"])
def test_a_mistake_in_pid_exits_with_2(command, name):
    for word in "0", "-1", "self", "1/../2", "9" * 30:
        command(name, "--pid", word, status=2)


def test_a_pool_and_a_pid_together_are_a_mistake(command):
    with process("pool = sc.Pool()") as pid:
        assert "not allowed with" in command("usage", "shop", "--pid", pid, status=2)


def as_nobody(capfd, *words, status):
    def work():
        # Another user may be unable to read this checkout, so everything is imported first.
        importlib.import_module(f"scalable_counters.cli._{words[0]}")
        become_nobody()
        result = main([str(word) for word in words])
        sys.stdout.flush()
        assert result == status

    in_child(work)
    output, errors = capfd.readouterr()
    assert errors.count("\n") == status
    return errors or output


@needs_root
def test_a_lack_of_permission_gets_one_clear_line(capfd, pool_name):
    with process("pool = sc.Pool()", COUNT) as pid:
        assert "permission denied" in as_nobody(capfd, "usage", "--pid", pid, status=1)
    sc.Pool(pool_name, mode=0o644).counter("jobs")
    assert "read and write" in as_nobody(capfd, "drop", pool_name, "jobs", status=1)


@needs_root
def test_an_ordinary_user_reaches_a_mapping_through_another_process(capfd, monkeypatch):
    # The child keeps the descriptor, and ends when the pipe of its input is closed.
    child = "if os.fork() == 0: os.read(0, 1); os._exit(0)"
    with process(BECOME_NOBODY, "pool = sc.Pool()", COUNT, child, CLOSE_DESCRIPTORS) as pid:
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        monkeypatch.setattr(_processes, "process_ids", lambda: [pid])
        assert "only as a mapping" in as_nobody(capfd, "drop", "--pid", pid, "jobs", status=1)
        monkeypatch.setattr(_processes, "process_ids", lambda: [pid, *map(int, children)])
        assert "dropped 1" in as_nobody(capfd, "drop", "--pid", pid, "jobs", status=0)
