"""`demo`: a few seconds of counting from each kind of worker."""

import argparse
import textwrap
from typing import Any

from .._contention import _machine
from .._contention._contender import KINDS, Kind, Scenario
from .._contention._contenders import ROSTER
from .._contention._sweep import Case
from .._contention._trial import Trial
from ._output import add_json_flag, console, print_json, table
from ._racing import millions, percent, sweep_with_progress

_REPEATS = 3
_SECONDS = 0.1
_MOST_WORKERS = 8
_CAST: dict[Kind, tuple[str, ...]] = {
    "native": ("adaptive", "dlm-float", "local", "fetch-add", "unsynchronised"),
    "python": ("adaptive", "local", "lock"),
    "processes": ("adaptive", "exact", "value"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    workers = min(max(_machine.core_count(), 2), _MOST_WORKERS)
    cases = [
        Case(Scenario(kind, workers), ROSTER[kind][key]) for kind in _CAST for key in _CAST[kind]
    ]
    outcome = sweep_with_progress(cases, _REPEATS, _SECONDS)
    results = [_result(case, trials) for case, trials in outcome.trials.items()]
    notes = _notes(results)
    if arguments.json:
        print_json({"machine": _machine.describe(), "results": results, "notes": notes})
        return

    print(textwrap.fill(_machine.headline(), 80), end="\n\n")
    rows: list[list[str]] = []
    for kind in _CAST:
        rows += [[]] * bool(rows) + [[str(Scenario(kind, workers))]]
        rows += [_row(result) for result in results if result["kind"] == kind]
    console().print(table([""], ["M events/s", "true total", "error", "it says"], rows))
    for note in notes:
        print(f"\n{textwrap.fill(note, 80)}")


def _result(case: Case, trials: list[Trial]) -> dict[str, Any]:
    middle = sorted(trials, key=lambda trial: trial.rate)[len(trials) // 2]
    return {
        "kind": case.scenario.kind,
        "workers": case.scenario.workers,
        "counter": case.contender.key,
        "label": case.contender.label,
        "events_per_second": middle.rate,
        "events": middle.events,
        "counted": middle.counted,
        "error": middle.error,
        "stddev": middle.stddev,
        "claims_exact": middle.claims_exact,
        "busy_cores": middle.busy_cores,
    }


def _row(result: dict[str, Any]) -> list[str]:
    if result["stddev"] is None:
        claim = ""
    elif result["claims_exact"]:
        claim = "exact"
    else:
        claim = f"sd {percent(result['stddev'] / result['events'])}"
    return [
        f"  {result['label']}",
        millions(result["events_per_second"]),
        f"{result['events']:,}",
        percent(result["error"], "+") if result["error"] else "0",
        claim,
    ]


def _notes(results: list[dict[str, Any]]) -> list[str]:
    """Says what the default counter did in this run, which need not be what it usually does."""
    adaptive = [result for result in results if result["counter"] == "adaptive"]

    def kinds_where(exact: bool) -> str:
        names = [KINDS[each["kind"]][1] for each in adaptive if each["claims_exact"] == exact]
        return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))

    story = "Counter() and a pool's counters are Adaptive: exact until writers contend."
    if calm := kinds_where(exact=True):
        story += f" It stayed exact under {calm}."
    if contended := kinds_where(exact=False):
        story += f" It switched to sampling under {contended}, and states its standard deviation."
    if _machine.gil_enabled():
        story += " Python threads take turns under the GIL, so they do not contend."

    notes = [story]
    if _machine.core_count() == 1:
        notes.append("Only one core is available, so workers take turns and nothing contends.")
    elif any(each["busy_cores"] < 1.5 for each in adaptive if each["kind"] != "python"):
        notes.append("The machine is busy: workers often took turns, which hides contention.")
    return notes
