"""Runs many cases with their repeats interleaved, so that a drift in speed touches all alike."""

import contextlib
import math
import statistics
import sys
import tracemalloc
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

from ._contender import Contender, Scenario, is_native
from ._isolation import in_child, run_isolated_trial
from ._parallel_jobs import WorkerError, WorkerTimeoutError, one_line
from ._peer_check import objection_to
from ._trial import Trial, run_trial


class Case(NamedTuple):
    scenario: Scenario
    contender: Contender


class Outcome(NamedTuple):
    trials: dict[Case, list[Trial]]
    skipped: dict[str, str]  # the label of a counter that was left out of some cases, and why


def sweep(
    cases: Sequence[Case], repeats: int, seconds: float, starting: Callable[[Case], None]
) -> Outcome:
    """Runs every case `repeats` times, and calls `starting` before each trial.

    If a peer or a user's counter fails, that case is left out, and the outcome says why.
    """
    trials: dict[Case, list[Trial]] = {case: [] for case in cases}
    # For each label, each distinct failure with the first report of it.
    reasons: dict[str, dict[str, str]] = {}

    def leave_out(case: Case, failure: str, where: str = "") -> None:
        reasons.setdefault(case.contender.label, {}).setdefault(failure, where + failure)
        del trials[case]

    for repeat in range(repeats):
        for case in reversed(cases) if repeat % 2 else cases:
            starting(case)
            if case not in trials:
                continue
            if objection := objection_to(case.contender):
                leave_out(case, objection)
                continue
            try:
                trials[case].append(_run_case(case, seconds))
            except Exception as error:
                if case.contender.origin != "peer" and not case.contender.isolated:
                    raise
                leave_out(case, one_line(error), f"under {case.scenario}: ")
                if isinstance(error, WorkerTimeoutError):
                    for other in _likely_to_hang_too(case, trials):
                        del trials[other]
    return Outcome(trials, {label: "; ".join(each.values()) for label, each in reasons.items()})


def _run_case(case: Case, seconds: float) -> Trial:
    run = run_isolated_trial if case.contender.isolated else run_trial
    # A peer that prints must not spoil the JSON.
    with contextlib.redirect_stdout(sys.stderr):
        return run(case.contender, case.scenario, seconds)


def _likely_to_hang_too(hung: Case, trials: dict[Case, list[Trial]]) -> list[Case]:
    """Returns the untried cases that are not worth another wait, now that this one has hung."""
    return [
        case
        for case, done in trials.items()
        if case.contender is hung.contender
        and case.scenario.workers >= hung.scenario.workers
        and not done
    ]


def spread(values: Sequence[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "low": min(values), "high": max(values)}


def _measure_bytes(case: Case) -> int:
    with case.contender.kit(case.scenario.workers) as kit:
        if is_native(case.scenario.kind):
            return kit.native_bytes
        counters = [kit.make()] * 64  # made before tracing, as the first may fill a cache
        was_tracing = tracemalloc.is_tracing()
        tracemalloc.start()
        try:
            before = tracemalloc.get_traced_memory()[0]
            for index in range(len(counters)):
                counters[index] = kit.make()
            grown = tracemalloc.get_traced_memory()[0] - before
        finally:
            if not was_tracing:
                tracemalloc.stop()
        return kit.native_bytes + round(grown / len(counters))


def _bytes_per_counter(case: Case) -> int | None:
    if not case.contender.isolated:
        return _measure_bytes(case)
    # A user's factory may make one counter and fail to make many. Its trials are still good.
    with contextlib.suppress(WorkerError), contextlib.redirect_stdout(sys.stderr):
        return in_child(partial(_measure_bytes, case))
    return None


def summarise(case: Case, trials: Sequence[Trial]) -> dict[str, Any]:
    """Sums up a case's trials as one of the `results` that docs/bench.md describes."""
    events = max(sum(trial.events for trial in trials), 1)
    collisions = [trial.collisions for trial in trials if trial.collisions is not None]
    return {
        **case.scenario._asdict(),
        "counter": case.contender.key,
        "label": case.contender.label,
        "origin": case.contender.origin,
        "events_per_second": spread([trial.rate for trial in trials]),
        "reads_per_second": statistics.median(trial.reads / trial.seconds for trial in trials),
        "error": math.sqrt(statistics.fmean(trial.error**2 for trial in trials)),
        "exact": all(trial.counted == trial.events for trial in trials),
        "failed_swaps_per_event": sum(collisions) / events if collisions else None,
        "bytes_per_counter": _bytes_per_counter(case),
        "busy_cores": statistics.median(trial.busy_cores for trial in trials),
        "trials": [
            {name: getattr(trial, name) for name in ("events", "counted", "stddev", "seconds")}
            for trial in trials
        ],
    }
