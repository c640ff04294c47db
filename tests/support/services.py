"""A service of several processes that run what they are told, in multiprocess mode or on a pool."""

import contextlib
import os
import signal
import sys
import tempfile
import textwrap
import time
import traceback
import warnings
from multiprocessing import Pipe
from pathlib import Path

import prometheus_client
from programs import TIMEOUT
from prometheus_client import CollectorRegistry, generate_latest, values
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead
from scrapes import parsed

import scalable_counters as sc

# What the first scrape imports, or else each forked process would do so anew.
from scalable_counters.prometheus import install
from scalable_counters.prometheus._client import scrape  # noqa: F401

MOST_PROCESSES = 8


def without_health(samples):
    return {key: value for key, value in samples.items() if not key[0].startswith("scalable_")}


def whole_service():
    registry = CollectorRegistry()
    MultiProcessCollector(registry)
    return registry


def eventually(condition):
    deadline, pause = time.monotonic() + TIMEOUT, 0.001
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(pause := min(2 * pause, 0.05))


def has_ended(pid):
    """A zombie has, once its last thread has gone."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
    except (FileNotFoundError, ProcessLookupError):
        return True
    return "State:\tZ" in status and "Threads:\t1\n" in status


def kill(pid):
    os.kill(int(pid), signal.SIGKILL)
    eventually(lambda: has_ended(pid))


def fork():
    with warnings.catch_warnings(action="ignore"):  # pytest-xdist has a thread
        return os.fork()


def in_a_worker(action):
    """Calls `action` in a forked child, and waits for that to end."""
    if (pid := fork()) == 0:
        try:
            action()
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    assert os.waitpid(pid, 0)[1] == 0


class Service:
    """Processes are numbered as they are made. The first runs only what `do(0, ...)` says."""

    def __init__(self, on_pool, multiprocess=True):
        self.pids = []
        self.living = set()
        self._folder = tempfile.TemporaryDirectory()
        self._pipes = [Pipe() for _ in range(MOST_PROCESSES)]
        if (pid := fork()) == 0:
            try:
                for end, _ in self._pipes:  # so that they end if the test does
                    end.close()
                os.environ.pop("PROMETHEUS_MULTIPROC_DIR", None)
                if multiprocess:
                    os.environ["PROMETHEUS_MULTIPROC_DIR"] = self._folder.name
                values.ValueClass = values.get_value_class()
                warnings.simplefilter("error" if on_pool else "ignore")
                if on_pool:
                    install(sc.Pool(max_bytes=1 << 20))
                self._serve(0)
            except BaseException:
                traceback.print_exc()
                sys.stderr.flush()
            finally:
                os._exit(1)
        self._welcome(pid)

    def _welcome(self, pid):
        self.living.add(len(self.pids))
        self.pids.append(pid)
        return len(self.pids) - 1

    def _serve(self, number):
        signal.signal(signal.SIGCHLD, signal.SIG_IGN)
        names = {name: getattr(prometheus_client, name) for name in prometheus_client.__all__}
        names |= {"own": CollectorRegistry(), "whole_service": whole_service, "os": os}
        names |= {"mark_process_dead": mark_process_dead, "nan": float("nan"), "inf": float("inf")}
        while True:
            pipe = self._pipes[number][1]
            order = pipe.recv()
            if isinstance(order, int):
                if pid := fork():
                    pipe.send((pid, None))
                else:
                    number = order
                continue
            try:
                exec(order, names)
                pipe.send((names.pop("answer", None), None))
            except Exception as error:
                pipe.send((type(error), traceback.format_exc()))

    def _ask(self, number, order):
        pipe = self._pipes[number][0]
        pipe.send(order)
        pid, deadline = self.pids[number], time.monotonic() + TIMEOUT
        while not pipe.poll(1):
            assert not has_ended(pid), f"process {number} died, when told: {order}"
            if time.monotonic() > deadline:
                os.kill(pid, signal.SIGABRT)  # pytest's fault handler then prints its stack
                raise TimeoutError(f"process {number} hung, when told: {order}")
        return pipe.recv()

    def do(self, number, code):
        """Returns what the code calls `answer`."""
        answer, failure = self._ask(number, textwrap.dedent(code))
        assert failure is None, failure
        return answer

    def attempt(self, number, code):
        """Returns the type of what the code raises, or else what it calls `answer`."""
        return self._ask(number, code)[0]

    def fork(self, parent=0):
        return self._welcome(self._ask(parent, len(self.pids))[0])

    def kill(self, number):
        kill(self.pids[number])
        self.living.remove(number)

    def page(self, number, expression):
        """Returns the page that an expression gives, with processes' numbers for their pids."""
        page = self.do(number, f"answer = {expression}").decode()
        for each, pid in enumerate(self.pids):
            page = page.replace(f'pid="{pid}"', f'pid="{each}"')
        return page

    def scrape(self, number=0, registry="whole_service()"):
        """Returns the value of each series."""
        return without_health(parsed(self.page(number, f"generate_latest({registry})")))

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for number in list(self.living):
            self.kill(number)
        with contextlib.suppress(ChildProcessError):
            os.waitpid(self.pids[0], 0)
        for ends in self._pipes:
            for end in ends:
                end.close()
        self._folder.cleanup()


def page_of(registry):
    return without_health(parsed(generate_latest(registry).decode()))
