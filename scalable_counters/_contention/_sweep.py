"""Runs many cases with their repeats interleaved, so that a drift in speed touches all alike."""

import contextlib
import math
import statistics
import sys
import tracemalloc
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from ._contender import Contender, Scenario, is_native
from ._parallel_jobs import one_line
from ._peer_check import objection_to
from ._trial import Trial, run_trial


class Case(NamedTuple):
    scenario: Scenario
    contender: Contender


class Outcome(NamedTuple):
    trials: dict[Case, list[Trial]]
    skipped: dict[str, str]  # a peer's label, and why


def sweep(
    cases: Sequence[Case], repeats: int, seconds: float, starting: Callable[[Case], None]
) -> Outcome:
    """Runs every case `repeats` times, and calls `starting` before each trial.

    A peer that fails is left out of the results, and the outcome says why.
    """
    trials: dict[Case, list[Trial]] = {case: [] for case in cases}
    skipped = {}
    for repeat in range(repeats):
        for case in reversed(cases) if repeat % 2 else cases:
            starting(case)
            if case not in trials:
                continue
            reason = objection_to(case.contender) or _add_trial(trials[case], case, seconds)
            if reason is not None:
                skipped[case.contender.label] = reason
                del trials[case]
    return Outcome(trials, skipped)


def _add_trial(trials: list[Trial], case: Case, seconds: float) -> str | None:
    """Runs one more trial. If a peer fails in it, returns the reason."""
    try:
        # A peer that prints must not spoil the JSON.
        with contextlib.redirect_stdout(sys.stderr):
            trials.append(run_trial(case.contender, case.scenario, seconds))
    except Exception as error:
        if case.contender.origin != "peer":
            raise
        return f"under {case.scenario}: {one_line(error)}"
    return None


def spread(values: Sequence[float]) -> dict[str, float]:
    return {"median": statistics.median(values), "low": min(values), "high": max(values)}


def _bytes_per_counter(case: Case) -> int:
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
