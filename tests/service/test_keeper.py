"""Processes under `run` that close their descriptors, with the keeper alive, stopped or dead."""

import contextlib
import os
import signal
import subprocess
import sys
import textwrap
import time
from pathlib import Path

import pytest
from programs import TIMEOUT
from services import eventually, has_ended, kill
from under_run import COUNT, RUN, counts, under_run

pytestmark = pytest.mark.usefixtures("as_deployed")
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")

CLOSE_ALL = "import os, subprocess, sys; os.closerange(3, 4096)\n"


def keeper_of(pid):
    for entry in Path("/proc").glob("[0-9]*/cmdline"):
        try:
            if entry.read_bytes().endswith(b"_keeper.py\x003\x004\x00%d\x00" % pid):
                return int(entry.parent.name)
        except OSError:
            continue
    raise LookupError("the command has no keeper")


def test_the_pool_outlasts_a_server_that_closes_its_descriptors():
    code = CLOSE_ALL + "for _ in 'ab': subprocess.run([sys.executable, '-c', sys.argv[1]])"
    assert counts(under_run(code)) == [1, 2]


@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
def test_a_daemon_that_closes_its_descriptors_after_counting_goes_on(options):
    code = f"""
        import prometheus_client as client
        gauge = client.Gauge("g", "", ["a"], multiprocess_mode="livesum")
        {CLOSE_ALL}
        for number in range(1000):
            gauge.labels(number).inc()
        print(int(sum(each.value for each in gauge.collect()[0].samples)))
    """
    assert counts(under_run(code, *options)) == [1000]


@pytest.mark.services
@pytest.mark.linux("a keeper that outlasts the command's first process")
def test_the_pool_lasts_as_long_as_the_commands_last_process_and_leaves_nothing(tmp_path):
    daemon = CLOSE_ALL + textwrap.dedent("""
        subprocess.run([sys.executable, "-c", sys.argv[1]])
        if os.fork() == 0:
            os.setsid()
            input()
            subprocess.run([sys.executable, "-c", sys.argv[1]])
    """)
    words = [*RUN, "--", sys.executable, "-c", daemon, COUNT]
    with subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as command:
        command.wait(TIMEOUT)
        keeper = keeper_of(command.pid)
        time.sleep(0.6)  # for it to see that the command has ended
        assert command.communicate(b"\n", TIMEOUT)[0].split() == [b"1", b"2"]
    eventually(lambda: has_ended(keeper))
    assert list(tmp_path.iterdir()) == []


@pytest.mark.linux("a keeper that is a program of its own")
def test_a_process_that_cannot_reach_the_pool_says_so_and_goes_on():
    words = [*RUN, "--", sys.executable, "-c", f"{CLOSE_ALL}print(flush=True); input(){COUNT}"]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(words, text=True, **pipes) as command:
        command.stdout.readline()
        kill(keeper_of(command.pid))
        output, errors = command.communicate("\n", TIMEOUT)
    assert (output, errors.count("\n")) == ("1\n", 1)
    assert "kept apart from the others'" in errors


@pytest.mark.services
@needs_root
@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
@pytest.mark.linux("a keeper that serves another user")
def test_workers_that_become_another_user_count_too(options):
    # They import first, since that user may be unable to read this Python's files.
    code = f"""
        import prometheus_client, _socket
        from scalable_counters.prometheus._client import scrape
        from scalable_counters.prometheus._export import collector
        {CLOSE_ALL}
        for _ in "ab":
            if os.fork() == 0:
                os.setuid(65534)
                prometheus_client.Gauge("g", "", multiprocess_mode="sum").inc(10)
                exec(sys.argv[1])
                print(int(prometheus_client.REGISTRY.get_sample_value("g")), flush=True)
                os._exit(0)
            os.wait()
    """
    assert counts(under_run(code, *options)) == [1, 10, 2, 20]


@needs_root
@pytest.mark.parametrize("options", [[], ["--pool", "./pool"]])
@pytest.mark.linux("a keeper that serves another user")
def test_another_user_that_closes_its_descriptors_gets_its_slot_back_and_can_grow(options):
    code = """
        import os, _socket, prometheus_client as client
        busy = client.Gauge("busy", "", ["n"], multiprocess_mode="livesum")
        (done, tell_done), (end, tell_end) = os.pipe(), os.pipe()
        if os.fork() == 0:
            os.close(tell_end)
            os.setuid(65534)
            busy.labels("first").inc()
            os.closerange(3, done)
            os.closerange(tell_end, 4096)
            for number in range(500):
                busy.labels(number).inc()
            os.write(tell_done, b"!")
            os._exit(len(os.read(end, 1)))
        os.close(tell_done)
        os.read(done, 1)
        print(int(sum(each.value for each in busy.collect()[0].samples)))
    """
    assert counts(under_run(code, *options)) == [501]


@contextlib.contextmanager
def paused(code, *options):
    """Runs the code until it calls `pause()`. Gives its process, its keeper, and `finish`."""
    code = (
        "import os, subprocess, sys\npause = lambda: (print(flush=True), input())\n"
        + textwrap.dedent(code)
    )
    words = [*RUN, *options, "--", sys.executable, "-c", code, COUNT]
    pipes = dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE)
    with subprocess.Popen(words, text=True, **pipes) as command:
        assert command.stdout.readline() == "\n", command.stderr.read()
        keeper = keeper_of(command.pid)

        def finish():
            output, errors = command.communicate("\n", TIMEOUT)
            assert errors == ""
            return output.split()

        try:
            yield command, keeper, finish
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.kill(keeper, signal.SIGCONT)


# Makes series and a worker with no descriptor. Each scrape prints the number of series and a gauge.
DAEMON = """
    import prometheus_client as client
    from prometheus_client.multiprocess import MultiProcessCollector

    jobs = client.Counter("jobs", "", ["n"])
    busy = client.Gauge("busy", "", multiprocess_mode="livesum")
    MultiProcessCollector(whole := client.CollectorRegistry())

    def scrape():
        for registry in client.REGISTRY, whole:
            found = [each for metric in registry.collect() for each in metric.samples]
            print(sum(each.name == "jobs_total" for each in found), flush=True)
            print(int(registry.get_sample_value("busy")), flush=True)

    os.closerange(3, 4096)
    pause()
    for number in range(500):
        jobs.labels(number).inc()
    if os.fork() == 0:
        busy.inc(7)
        scrape()
        os._exit(0)
    os.wait()
    scrape()
"""


WITH_A_KEEPER = [[], pytest.param(["--pool", "./pool"], marks=needs_root)]


@pytest.mark.parametrize("options", WITH_A_KEEPER)
@pytest.mark.linux("a keeper that is a program of its own")
def test_a_daemon_counts_and_scrapes_after_the_keeper_is_killed(options):
    with paused(DAEMON, *options) as (_, keeper, finish):
        kill(keeper)
        assert finish() == ["500", "7"] * 2 + ["500", "0"] * 2


@pytest.mark.parametrize("options", WITH_A_KEEPER)
@pytest.mark.linux("a keeper that is a program of its own")
def test_no_process_waits_for_a_keeper_that_is_stopped(options):
    # A process that asked the keeper would give up after a wait, and warn.
    code = """
        from prometheus_client import REGISTRY, Counter, Gauge
        sys.addaudithook(lambda event, _: event == "socket.connect" and os._exit(1))
        Counter("jobs", "").inc()
        os.closerange(3, 4096)
        pause()
        subprocess.run([sys.executable, "-c", sys.argv[1]])
        Gauge("busy", "", multiprocess_mode="livesum").inc(7)
        print(*(int(REGISTRY.get_sample_value(name)) for name in ("jobs_total", "busy")))
    """
    with paused(code, *options) as (_, keeper, finish):
        os.kill(keeper, signal.SIGSTOP)
        assert finish() == ["2", "2", "7"]


@needs_root
@pytest.mark.linux("a keeper that is a program of its own")
def test_another_user_does_not_wait_for_a_keeper_that_is_stopped():
    code = """
        import _socket, warnings, prometheus_client as client
        os.closerange(3, 4096)
        pause()
        os.setuid(65534)
        with warnings.catch_warnings(record=True) as said:
            client.Counter("jobs", "").inc()
        print("keeps the pool is stopped" in str(said[0].message))
    """
    with paused(code) as (_, keeper, finish):
        os.kill(keeper, signal.SIGSTOP)
        eventually(lambda: "State:\tT" in Path(f"/proc/{keeper}/status").read_text())
        assert finish() == ["True"]


@pytest.mark.parametrize("has_counted", [False, True])
@pytest.mark.linux("a keeper that outlasts the command's first process")
def test_the_keeper_stays_for_a_daemon_that_has_only_a_mapping(has_counted):
    code = f"""
        import ctypes, prometheus_client as client
        if {has_counted}:
            client.Counter("early", "").inc()
        environment = dict(os.environ)
        reader, writer = os.pipe()
        if os.fork():
            os.close(writer)
            os._exit(len(os.read(reader, 1)))
        # As setproctitle does, overwrite the environment that /proc shows.
        start, end = map(int, open("/proc/self/stat").read().split()[49:51])
        ctypes.memset(start, 0, end - start)
        os.closerange(writer + 1, 4096)
        os.closerange(3, writer + 1)
        pause()
        for _ in "ab":
            subprocess.run([sys.executable, "-c", sys.argv[1]], env=environment)
    """
    with paused(code) as (command, keeper, finish):
        command.wait(TIMEOUT)
        time.sleep(0.6)  # for the keeper to see that the command has ended
        assert finish() == ["1", "2"]
    eventually(lambda: has_ended(keeper))
