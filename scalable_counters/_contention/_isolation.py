"""Runs a user's counter in a child process, so that a crash or a hang costs only its own rows.

The child runs the whole trial, and starts the workers itself, in the same way as for any other
counter. Workers that are processes die with it.
"""

import numbers
import os
from collections.abc import Callable
from functools import partial
from typing import TypeVar

from ._contender import Contender, Scenario, is_forked
from ._parallel_jobs import WorkerError, in_processes
from ._trial import Trial, run_trial, spins_for

_Result = TypeVar("_Result")

# How long past a trial's own length a child may take, to import a module and make its counters,
# before it is taken to have hung.
_GRACE_SECONDS = 10
_GRACE_SECONDS_PER_WORKER = 0.1
# No trial comes near this total. Far larger ones would overflow when their error is squared.
_LARGEST_TOTAL = 1e30


def in_child(job: Callable[[], _Result], seconds: float = 0) -> _Result:
    """Returns the result of a job that should take about `seconds`, or raises WorkerError."""

    def quiet_job() -> _Result:
        os.dup2(2, 1)  # what the counter prints must not spoil the JSON
        return job()

    return in_processes([quiet_job], seconds + _GRACE_SECONDS)[0]


def _checked_trial(contender: Contender, scenario: Scenario, seconds: float) -> Trial:
    trial = run_trial(contender, scenario, seconds)
    total = trial.counted
    if not abs(float(total)) < _LARGEST_TOTAL:
        raise WorkerError(f"its value was {float(total):g}, which is not a count")
    if total == 0 and trial.events > 0 and is_forked(scenario.kind):
        raise WorkerError("it counted nothing, so processes do not seem to share it")
    # The total may be of a type that only the child has imported, or that JSON cannot hold.
    return trial._replace(
        counted=int(total) if isinstance(total, numbers.Integral) else float(total)
    )


def run_isolated_trial(contender: Contender, scenario: Scenario, seconds: float) -> Trial:
    """Like `run_trial`, but raises WorkerError however the counter fails."""
    spins_for(scenario)  # calibrates here, so that every child inherits the same calibration
    job = partial(_checked_trial, contender, scenario, seconds)
    return in_child(job, seconds + scenario.workers * _GRACE_SECONDS_PER_WORKER)
