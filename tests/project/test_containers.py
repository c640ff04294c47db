"""Containers that lack something, or have too much of it."""

import os
import shutil
import sys
import textwrap

import pytest
from programs import run
from under_run import COUNTING, RUN, counts

from scalable_counters._os import IS_LINUX

pytestmark = pytest.mark.skipif(not IS_LINUX, reason="is about Linux containers")

COMMAND = [sys.executable, "-m", "scalable_counters"]
# Each runs in a mount namespace of its own, and may use the empty folder $0.
CHANGES = {
    "does not exist": """
        for device in null zero urandom; do
            touch "$0/$device" && mount --bind /dev/$device "$0/$device"
        done
        mount --rbind "$0" /dev
    """,
    "is read-only": "mount -t tmpfs -o ro none /dev/shm",
}


@pytest.fixture(params=CHANGES)
def problem(request):
    return request.param


@pytest.fixture
def without_shm(problem, tmp_path):
    """Returns the words that run a command where /dev/shm has that problem."""
    script = f'{CHANGES[problem]}\nexec "$@"'
    words = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-ec", script, tmp_path]
    if not shutil.which("unshare") or run(*words, "true", check=False).returncode:
        pytest.skip("needs a mount namespace")
    return words


def test_a_named_pools_error_names_the_cause(without_shm, problem):
    cause = f"Named pools are kept in /dev/shm, which {problem} here"
    code = "import scalable_counters as sc; sc.Pool('shop')"
    assert cause in run(*without_shm, sys.executable, "-c", code, check=False).stderr
    assert cause in run(*without_shm, *RUN, "--pool", "shop", "--", "true", check=False).stderr


def test_list_and_run_need_no_shm(without_shm):
    assert run(*without_shm, *COMMAND, "list").stderr == ""
    assert counts(run(*without_shm, *RUN, "--", "sh", "-c", '"$@"; "$@"', "sh", *COUNTING)) == [
        1,
        2,
    ]


@pytest.mark.services  # It takes several seconds.
def test_the_demo_leaves_out_only_what_needs_shm(without_shm):
    output = run(*without_shm, *COMMAND, "demo").stdout
    assert "pool, PerCPU()" in output
    assert "multiprocessing.Value is left out" in output


def test_run_does_not_try_every_descriptor_up_to_a_huge_limit():
    """Only the kernel's administrator could set such a limit, so the process is told of one."""
    code = """
        import os, resource, sys
        from scalable_counters.cli import main

        closerange, sysconf = os.closerange, os.sysconf

        def one_at_a_time(low, high):
            assert high - low < 10_000
            closerange(low, high)

        os.closerange = one_at_a_time
        os.sysconf = lambda name: 2**30 if name == "SC_OPEN_MAX" else sysconf(name)
        resource.getrlimit = lambda _: (2**30, 2**30)
        main(["run", "--", *sys.argv[1:]])
    """
    assert counts(run(sys.executable, "-c", textwrap.dedent(code), *COUNTING)) == [1]


@pytest.fixture
def in_gvisor(tmp_path):
    """Returns the words that run a command in gVisor, with no network and a private /tmp."""
    words = ["runsc", f"--root={tmp_path}", "--network=none", "--ignore-cgroups", "do"]
    if not shutil.which("runsc") or run(*words, "true", check=False).returncode:
        pytest.skip("needs gVisor's runsc, and a system that can run it")
    return words


@pytest.mark.services
def test_on_gvisor_a_process_of_another_user_gets_the_pool_from_the_keeper(in_gvisor):
    if os.geteuid() != 0:
        pytest.skip("only root can change its user")
    code = """
        import os, _socket, prometheus_client as client

        os.closerange(3, 4096)
        os.setuid(65534)
        (jobs := client.Counter("jobs", "")).inc()
        print(int(jobs._value.get()))
    """
    twice = "sh", "-c", '"$@"; "$@"', "sh", sys.executable, "-c", textwrap.dedent(code)
    assert counts(run(*in_gvisor, *RUN, "--", *twice)) == [1, 2]


@pytest.mark.services
def test_on_gvisor_a_forked_worker_of_another_user_counts_and_is_seen_to_end(in_gvisor):
    if os.geteuid() != 0:
        pytest.skip("only root can change its user")
    code = """
        import os, _socket, prometheus_client as client
        from scalable_counters.prometheus._client import scrape
        from scalable_counters.prometheus._export import collector

        def count():
            client.Counter("jobs", "").inc()
            client.Gauge("busy", "", multiprocess_mode="livesum").inc(10)
            show()

        def show():
            print(*(int(client.REGISTRY.get_sample_value(n)) for n in ("jobs_total", "busy")))

        os.closerange(3, 4096)
        (ready, tell_ready), (end, tell_end) = os.pipe(), os.pipe()
        if os.fork() == 0:
            os.setuid(65534)
            count()
            os.write(tell_ready, b"!")
            os._exit(len(os.read(end, 1)))
        os.close(tell_ready)
        os.read(ready, 1)
        count()
        os.write(tell_end, b"!")
        os.wait()
        show()
    """
    done = run(*in_gvisor, *RUN, "--", sys.executable, "-uc", textwrap.dedent(code))
    assert counts(done) == [1, 10, 2, 20, 2, 10]


@pytest.mark.services
def test_on_gvisor_a_worker_whose_slot_was_taken_counts_in_another(in_gvisor):
    if os.geteuid() != 0:
        pytest.skip("only root can change its user")
    code = """
        import multiprocessing, os, _socket, prometheus_client as client

        busy = client.Gauge("busy", "", multiprocess_mode="livesum")
        turn = multiprocessing.Barrier(3, timeout=20)

        def lose_the_slot():
            os.setuid(65534)
            busy.set(0)
            os.closerange(3, 4096)

        for steps in (
            [lose_the_slot, None, busy.inc, None],
            [None, lambda: busy.set(100), None, None],
            [None, None, None, lambda: print(int(client.REGISTRY.get_sample_value("busy")))],
        ):
            if os.fork() == 0:
                for step in steps:
                    if step:
                        step()
                    turn.wait()
                os._exit(0)
        for _ in range(3):
            os.wait()
    """
    done = run(*in_gvisor, *RUN, "--", sys.executable, "-uc", textwrap.dedent(code))
    assert counts(done) == [101]


@pytest.mark.services
def test_on_gvisor_a_pool_with_no_file_is_not_taken_for_the_folders(in_gvisor, tmp_path):
    script = 'mkdir "$PROMETHEUS_MULTIPROC_DIR"; "$@"; cd "$PROMETHEUS_MULTIPROC_DIR"; echo *'
    folder = f"PROMETHEUS_MULTIPROC_DIR={tmp_path / 'metrics'}"
    done = run(*in_gvisor, "env", folder, *RUN, "--", "sh", "-c", script, "sh", *COUNTING)
    assert "scalable_counters.pool" in done.stdout.split()
