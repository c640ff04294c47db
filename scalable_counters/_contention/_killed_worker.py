"""Worker processes share a histogram and a gauge, and one of them is killed at its work."""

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
_STINT = 15_000  # values that a survivor observes before the kill, and again after it
_ROOM = 20 * _STINT  # so that the victim is still at work when the signal comes
_NAP_SECONDS = 0.001


class _Log:
    """One worker's own record of what it observed, which outlives it and is the truth."""

    def __init__(self) -> None:
        self.values = memoryview(mmap.mmap(-1, 8 * _ROOM)).cast("d")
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
    log.observe(histogram, _ROOM)
    signal.pause()


def _survivor(log: _Log, histogram: Histogram, alive: Gauge, go_on: mmap.mmap) -> None:
    alive.set(1)
    log.observe(histogram, _STINT)
    while not go_on[0]:
        time.sleep(_NAP_SECONDS)
    log.observe(histogram, _STINT)


def _run(logs: list[_Log], histogram: Histogram, alive: Gauge) -> tuple[float, float]:
    """Returns the gauge's value before the kill and after it."""
    go_on = mmap.mmap(-1, 1)
    jobs = [partial(_survivor, log, histogram, alive, go_on) for log in logs[:-1]]
    with forked([*jobs, partial(_victim, logs[-1], histogram, alive)]) as workers:
        *survivors, victim = workers
        while logs[-1].finished < _STINT or not all(log.finished for log in logs):
            for worker in workers:
                if worker.answer.poll():  # only a failure comes so early
                    worker.result()
            time.sleep(_NAP_SECONDS)
        before = alive.value
        victim.process.kill()
        victim.process.join()
        after = alive.value
        go_on[0] = 1
        for worker in survivors:
            worker.result()
    return before, after


def latencies() -> dict[str, Any]:
    """Raises WorkerError if the histogram lacks a value that a worker finished observing."""
    logs = [_Log() for _ in range(WORKERS)]
    with Pool() as pool:
        histogram, alive = pool.histogram("request_seconds"), pool.gauge("workers", combine="sum")
        before, after = _run(logs, histogram, alive)
        reading = histogram.read()

    truth = [value for log in logs for value in log.values[: log.finished]]
    finished, killed = len(truth), logs[-1]
    if reading.count == finished + 1:  # the kill came between an observation and its note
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
