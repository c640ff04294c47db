"""The demo of a kill: processes share a histogram and a gauge, and one is killed as it writes."""

import math
import mmap
import random
import signal
import time
from functools import partial
from typing import Any

from .._instruments.gauge import Gauge
from .._instruments.histogram import Histogram
from .._pool.pool import Pool
from ._parallel_jobs import WorkerError, forked

WORKERS = 4
QUANTILES = (0.5, 0.9, 0.99, 0.999)
# A survivor observes this many values before the kill, and as many again after it.
_VALUES_PER_PHASE = 15_000
# The victim goes on until its log is full, so it is still writing when it is killed.
_LOG_CAPACITY = 20 * _VALUES_PER_PHASE
_POLL_SECONDS = 0.001


class _Log:
    """The values that one worker has observed, against which the histogram is checked.

    The log is in shared memory, so it can still be read after the worker is killed.
    """

    def __init__(self) -> None:
        self.values = memoryview(mmap.mmap(-1, 8 * _LOG_CAPACITY)).cast("d")
        self._finished = memoryview(mmap.mmap(-1, 8)).cast("Q")

    @property
    def finished(self) -> int:
        return self._finished[0]

    def observe(self, histogram: Histogram, count: int) -> None:
        for index in range(self.finished, self.finished + count):
            # Simulated requests: most take about 20 ms, and 3 in 100 take twenty times as long.
            typical = 0.4 if random.random() < 0.03 else 0.02
            self.values[index] = value = typical * random.lognormvariate(0, 0.5)
            histogram.observe(value)
            self._finished[0] = index + 1


def _victim(log: _Log, histogram: Histogram, alive: Gauge) -> None:
    alive.set(1)
    log.observe(histogram, _LOG_CAPACITY)
    signal.pause()


def _survivor(log: _Log, histogram: Histogram, alive: Gauge, resume: mmap.mmap) -> None:
    alive.set(1)
    log.observe(histogram, _VALUES_PER_PHASE)
    while not resume[0]:
        time.sleep(_POLL_SECONDS)
    log.observe(histogram, _VALUES_PER_PHASE)


def _run(logs: list[_Log], histogram: Histogram, alive: Gauge) -> tuple[float, float]:
    """Runs the workers, and returns the gauge's value before the kill and after it."""
    resume = mmap.mmap(-1, 1)
    jobs = [partial(_survivor, log, histogram, alive, resume) for log in logs[:-1]]
    with forked([*jobs, partial(_victim, logs[-1], histogram, alive)]) as workers:
        *survivors, victim = workers
        while logs[-1].finished < _VALUES_PER_PHASE or not all(log.finished for log in logs):
            for worker in workers:
                # No worker has finished yet, so an answer is a failure, which `result` raises.
                if worker.answer.poll():
                    worker.result()
            time.sleep(_POLL_SECONDS)
        before = alive.value
        victim.process.kill()
        victim.process.join()
        after = alive.value
        resume[0] = 1
        for worker in survivors:
            worker.result()
    return before, after


def latencies() -> dict[str, Any]:
    """Runs the workers, kills one, and compares the histogram's quantiles with the true ones.

    Raises WorkerError if the histogram lacks a value that a worker finished observing.
    """
    logs = [_Log() for _ in range(WORKERS)]
    with Pool() as pool:
        histogram, alive = pool.histogram("request_seconds"), pool.gauge("workers", combine="sum")
        before, after = _run(logs, histogram, alive)
        reading = histogram.read()

    truth = [value for log in logs for value in log.values[: log.finished]]
    finished, killed = len(truth), logs[-1]
    if reading.count == finished + 1:  # killed after observing a value, but before logging that
        truth.append(killed.values[killed.finished])
    elif reading.count != finished:
        raise WorkerError(f"the histogram counted {reading.count} of {finished} values")
    truth.sort()
    return {
        "workers": WORKERS,
        "finished": finished,
        "finished_by_killed": killed.finished,
        "counted": reading.count,
        "alive_before": before,
        "alive_after": after,
        "quantiles": [
            {
                "q": q,
                "true": truth[math.ceil(q * len(truth)) - 1],
                "estimate": reading.quantile(q),
                "interval": reading.quantile_interval(q),
            }
            for q in QUANTILES
        ],
    }
