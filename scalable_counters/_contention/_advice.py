"""Chooses which of our counters to recommend from a benchmark's results."""

import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from ._contender import INSTRUMENTS, is_forked

# The order of preference: exact before sampled, and then small before large.
_SIMPLEST_FIRST = ("exact", "per-cpu", "local", "adaptive", "dlm-float", "dlm-probability")
NEARLY_AS_FAST = 0.8


def _best_of(results: Sequence[dict[str, Any]]) -> dict[str, Any] | None:
    contended = [result for result in results if result["workers"] > 1]
    by_key = defaultdict(list)
    for result in contended or results:
        by_key[result["counter"].removeprefix("histogram-")].append(result)
    if len(by_key) < 2:
        return None
    # A trial that did nothing but read has no events, and a geometric mean can take no zero.
    speeds = {
        key: statistics.geometric_mean(max(each["events_per_second"]["median"], 1) for each in runs)
        for key, runs in by_key.items()
    }
    enough = NEARLY_AS_FAST * max(speeds.values())
    return next(by_key[key][0] for key in _SIMPLEST_FIRST if speeds.get(key, 0) >= enough)


def advise(results: Sequence[dict[str, Any]]) -> Iterator[dict[str, str]]:
    """Recommends the simplest of our counters that was nearly as fast as the fastest of them.

    There is one recommendation for each instrument, for threads and for processes. Speed is the
    geometric mean over the scenarios that had several workers, or over all if none had.
    """
    for instrument in INSTRUMENTS:
        for between in ("threads", "processes"):
            rivals = [
                result
                for result in results
                if (result["origin"], result["instrument"]) == ("ours", instrument)
                and is_forked(result["kind"]) == (between == "processes")
            ]
            if best := _best_of(rivals):
                choice = {key: best[key] for key in ("counter", "label")}
                yield {"instrument": instrument, "between": between, **choice}
