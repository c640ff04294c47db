"""Runs jobs at once in threads or forked processes, and leaves none behind however that ends."""

import contextlib
import math
import multiprocessing
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple, TypeVar

from .._base.binding import lib

_Result = TypeVar("_Result")

# A Ctrl-C that comes just before a wait, or to another thread, is seen only when the wait ends.
_LONGEST_WAIT = 0.5


class WorkerError(RuntimeError):
    """A worker process raised an exception, died or hung."""


class WorkerTimeoutError(WorkerError):
    """A worker process hung."""


@contextlib.contextmanager
def _sigint_blocked() -> Iterator[None]:
    """Blocks SIGINT. Workers started meanwhile inherit that, so Ctrl-C reaches only the parent."""
    before = signal.pthread_sigmask(signal.SIG_BLOCK, [])
    try:
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def in_threads(jobs: Sequence[Callable[[], _Result]], cancel: Callable[[], None]) -> list[_Result]:
    """Runs each job in a thread, and returns the results in the order that they finish.

    A thread cannot be killed, so `cancel` must make every job return soon.
    """
    with futures.ThreadPoolExecutor(len(jobs)) as threads:
        try:
            with _sigint_blocked():
                running = {threads.submit(job) for job in jobs}
            results: list[_Result] = []
            while running:
                done, running = futures.wait(running, _LONGEST_WAIT, futures.FIRST_EXCEPTION)
                results += [future.result() for future in done]
            return results
        finally:
            cancel()


def one_line(error: BaseException) -> str:
    text = " ".join(str(error).split())
    return text if isinstance(error, WorkerError) else f"{type(error).__name__}: {text}"


def _report(job: Callable[[], object], answer: Connection, parent: int) -> None:
    """Runs in a child: does the job, and sends back `(result, failure)`."""
    lib.sc_impl_os_die_with_parent()
    if os.getppid() != parent:  # it died before the line above took effect
        return
    try:
        answer.send((job(), None))
    except BaseException as error:
        answer.send((None, one_line(error)))


class Worker(NamedTuple):
    process: BaseProcess
    answer: Connection

    def result(self) -> Any:
        try:
            result, failure = self.answer.recv()
        except EOFError:
            self.process.join()
            status = self.process.exitcode or 0
            failure = f"a worker died with status {status}"
            if status < 0:
                failure += f" ({signal.strsignal(-status)})"
        if failure is not None:
            raise WorkerError(failure)
        return result


@contextlib.contextmanager
def forked(jobs: Sequence[Callable[[], object]]) -> Iterator[list[Worker]]:
    """Starts a process for each job, and kills whichever are left at the end."""
    context = multiprocessing.get_context("fork")
    started: list[Worker] = []
    try:
        for job in jobs:
            with _sigint_blocked():
                ours, theirs = context.Pipe(duplex=False)
                with theirs:
                    process = context.Process(target=_report, args=(job, theirs, os.getpid()))
                    process.start()
                started.append(Worker(process, ours))
        yield started
    finally:
        with _sigint_blocked():
            for worker in started:
                worker.process.kill()
            for worker in started:
                worker.process.join()
                worker.process.close()
                worker.answer.close()


def in_processes(jobs: Sequence[Callable[[], _Result]], timeout: float = math.inf) -> list[_Result]:
    """Runs each job in a forked process, and returns the results in the order that they finish."""
    results, deadline = [], time.monotonic() + timeout
    with forked(jobs) as workers:
        waiting: dict[Any, Worker] = {worker.answer: worker for worker in workers}
        while waiting:
            if ready := wait(list(waiting), min(timeout, _LONGEST_WAIT)):
                results.append(waiting.pop(ready[0]).result())
            elif time.monotonic() >= deadline:
                raise WorkerTimeoutError(f"a worker hung, and gave no answer in {timeout:.3g} s")
    return results
