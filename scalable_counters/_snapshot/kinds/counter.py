"""Counters in a snapshot."""

import math
from collections.abc import Sequence
from typing import Any

from ..._reading import Reading, sum_of
from .. import stored
from ..text import number_text
from .base import VALUE_HEADINGS, SeriesKind, have_different_origins


class CounterKind(SeriesKind[Reading]):
    name = "counter"
    reading_class = Reading
    headings = VALUE_HEADINGS
    scrape_endings = ("_total", "_created")

    def value(self, reading: Reading) -> float:
        return reading.value

    def total(self, readings: Sequence[Reading]) -> Reading:
        return sum_of(readings)

    def since(self, later: Reading, earlier: Reading) -> Reading:
        # No scheme's estimate ever falls, so a fall is a restart, even where origins are unknown.
        if later.value < earlier.value or have_different_origins(later, earlier):
            return later
        value = later.value - earlier.value
        if later.exact and earlier.exact:
            return Reading._make(value, 0.0, True, later.saturated, 1.0)
        gap = max(later._gap, earlier._gap)
        stddev = _stddev_between(later, earlier, gap)
        return Reading._make(value, stddev, False, later.saturated, gap)

    def cells(self, reading: Reading) -> tuple[str, ...]:
        value = number_text(reading.value, 6 if reading.exact else 3)
        if reading.saturated:
            return value, "saturated"
        return value, "exact" if reading.exact else number_text(reading.stddev)

    def figures(self, reading: Reading) -> dict[str, Any]:
        return {"stddev": reading.stddev, "exact": reading.exact, "saturated": reading.saturated}

    def write(self, reading: Reading) -> stored.JSONObject:
        return {
            "value": stored.write_number(reading.value),
            "stddev": stored.write_number(reading.stddev),
            "exact": reading.exact,
            "saturated": reading.saturated,
            "gap": stored.write_number(reading._gap),
            "origin": stored.write_origin(reading._origin),
        }

    def read(self, series: stored.JSONObject, definition: None) -> Reading:
        exact = stored.read("exact", series["exact"], bool)
        # prometheus_client lets a program add NaN or infinity to a counter.
        value = (
            math.nan
            if series["value"] == "nan"
            else stored.read_number("value", series["value"], 0)
        )
        if exact and not math.isfinite(value):
            raise ValueError(f"a value of {value} cannot be exact")
        return Reading._make(
            value,
            float(stored.read_number("stddev", series["stddev"], 0)),
            exact,
            stored.read("saturated", series["saturated"], bool),
            float(stored.read_number("gap", series["gap"], 1)),
            stored.read_origin(series["origin"]),
        )


def _stddev_between(later: Reading, earlier: Reading, gap: float) -> float:
    """Returns the standard deviation of the difference between two readings of one count.

    The readings are not independent: the later one contains the earlier one's error, which cancels.
    What is left is the variance that the events in between have added. docs/accuracy.md has the
    argument.
    """
    new, old = later.stddev, earlier.stddev
    if math.inf in (new, old, gap):
        return math.inf
    # Each product of roots below stands for the root of a product that could overflow.
    added = math.sqrt(max(new - old, 0)) * math.sqrt(new + old)
    # Events may have been skipped since the last advance, so allow for the variance of one more.
    one_advance = math.sqrt(gap) * math.sqrt(gap - 1)
    if later._origin is None or earlier._origin is None:
        # These may be sums. A part that has yet to advance reports the variance of one advance, so
        # the earlier sum can overstate what there is to subtract. But no event adds more than
        # gap - 1, and together they add no more than the later sum has.
        at_most = math.sqrt(later.value - earlier.value) * math.sqrt(gap - 1)
        added = max(added, min(at_most, max(new, old)))
    return math.hypot(added, one_advance)
