"""`demo`: counting by each kind of worker, a worker killed as it writes, and counting by key."""

import argparse
import collections
import random
import textwrap
from typing import Any

from .._contention import _machine
from .._contention._contender import KINDS, Kind, Scenario
from .._contention._contenders import CONTENDERS
from .._contention._killed_worker import latencies
from .._contention._sweep import Case
from .._contention._trial import Trial
from .._instruments.key_counter import KeyCounter
from ._output import add_json_flag, console, print_json, table
from ._racing import millions, percent, sweep_with_progress

_REPEATS = 3
_SECONDS = 0.06
_MOST_WORKERS = 8
_CONTENDER_KEYS: dict[Kind, tuple[str, ...]] = {
    "native": ("adaptive", "per-cpu", "dlm-float", "local", "fetch-add", "unsynchronised"),
    "native-processes": ("per-cpu", "fetch-add"),
    "python": ("adaptive", "per-cpu", "local", "lock"),
    "processes": ("adaptive", "per-cpu", "exact", "value"),
}
# The speed-ups for each kind of worker are relative to the one of these that it runs.
_BASELINE_KEYS = ("fetch-add", "lock", "value")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    workers = min(max(_machine.core_count(), 2), _MOST_WORKERS)
    cases = [
        Case(Scenario(kind, workers), CONTENDERS[kind][key])
        for kind in _CONTENDER_KEYS
        for key in _CONTENDER_KEYS[kind]
    ]
    outcome = sweep_with_progress(cases, _REPEATS, _SECONDS)
    results = [_result(case, trials) for case, trials in outcome.trials.items()]
    notes, latency = _notes(results), latencies()
    notes += [f"{label} is left out, because {why}." for label, why in outcome.skipped.items()]
    keys = _counted_by_key()
    if arguments.json:
        report = {"results": results, "notes": notes, "latency": latency, "keys": keys}
        print_json({"machine": _machine.describe(), **report})
        return

    print(textwrap.fill(_machine.headline(), 80), end="\n\n")
    rows: list[list[str]] = []
    for kind in _CONTENDER_KEYS:
        own = [result for result in results if result["kind"] == kind]
        rates = (each["events_per_second"] for each in own if each["counter"] in _BASELINE_KEYS)
        baseline_rate = next(rates, None)
        rows += [[str(Scenario(kind, workers))], *(_row(result, baseline_rate) for result in own)]
    headings = ["M events/s", "speed-up", "true total", "error", "it says"]
    console().print(table([""], headings, rows))
    print("", *(textwrap.fill(note, 80) for note in notes), sep="\n")
    _print_latency(latency)
    _print_keys(keys)


def _counted_by_key() -> dict[str, Any]:
    """Counts simulated requests, whose paths follow Zipf's law, beside the true counts."""
    chance = random.Random(1)
    paths = [f"/page/{int(1e6 ** chance.random())}" for _ in range(200_000)]
    counter, truth = KeyCounter(1000, key_bytes=16), collections.Counter(paths)
    counter.update(paths)
    ranking = counter.read().ranking(300)
    ranked = [(rank, *ranking[rank - 1]) for rank in (1, 10, 100, 300)]
    return {
        "events": counter.total(),
        "distinct": len(truth),
        "bytes": counter.nbytes,
        "ranks": [
            {
                "rank": rank,
                "key": key,
                "true": truth[str(key)],
                "estimate": each,
                "interval": bounds,
            }
            for rank, key, each, *bounds in ranked
        ],
    }


def _print_keys(keys: dict[str, Any]) -> None:
    opening = (
        f"A KeyCounter of {keys['bytes'] / 1024:.0f} KiB counted {keys['events']:,} simulated "
        f"requests for {keys['distinct']:,} different paths, and kept the most common."
    )
    print(f"\n{textwrap.fill(opening, 80)}\n")
    rows = [
        [
            f"{each['rank']:>3}. {each['key']}",
            *(f"{each[field]:,}" for field in ("true", "estimate")),
            " to ".join(f"{bound:,}" for bound in each["interval"]),
        ]
        for each in keys["ranks"]
    ]
    console().print(table([""], ["true", "estimate", "certainly within"], rows))


def _print_latency(latency: dict[str, Any]) -> None:
    opening = (
        f"{latency['workers']} processes put simulated latencies in one histogram, and one of them "
        f"got kill -9 after {latency['finished_by_killed']:,} values. The others carried on."
    )
    print(f"\n{textwrap.fill(opening, 80)}\n")
    rows = [
        [
            f"p{100 * each['q']:g}",
            *(f"{1000 * each[key]:,.1f}" for key in ("true", "estimate")),
            f"{each['estimate'] / each['true'] - 1:+.1%}",
            " to ".join(f"{1000 * bound:,.1f}" for bound in each["interval"]),
        ]
        for each in latency["quantiles"]
    ]
    console().print(table([""], ["true, ms", "histogram", "error", "certainly within"], rows))
    closing = (
        f"It holds all {latency['finished']:,} finished observations"
        f"{', and one that was under way' * (latency['counted'] > latency['finished'])}. "
        f"A gauge of live workers fell from {latency['alive_before']:g} to "
        f"{latency['alive_after']:g} at the kill, with no hook to call."
    )
    print(f"\n{textwrap.fill(closing, 80)}")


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


def _row(result: dict[str, Any], baseline_rate: float | None) -> list[str]:
    if result["stddev"] is None:
        claim = ""
    elif result["claims_exact"]:
        claim = "exact"
    else:
        claim = f"sd {percent(result['stddev'] / result['events'])}"
    return [
        f"  {result['label']}",
        millions(result["events_per_second"]),
        f"{result['events_per_second'] / baseline_rate:.1f}x" if baseline_rate else "",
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

    story = "PerCPU() is always exact. The default, Adaptive(), is exact until writers contend"
    if contended := kinds_where(exact=False):
        story += f": it switched to sampling under {contended}, and states its standard deviation."
    else:
        story += ", as it was throughout."
    if _machine.gil_enabled():
        story += " Python threads take turns under the GIL."

    notes = [story]
    if _machine.core_count() == 1:
        notes.append("Only one core is available, so workers take turns and nothing contends.")
    elif any(each["busy_cores"] < 1.5 for each in adaptive if each["kind"] != "python"):
        notes.append("The machine is busy: workers often took turns, which hides contention.")
    return notes
