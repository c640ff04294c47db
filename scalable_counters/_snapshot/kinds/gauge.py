"""Gauges in a snapshot. A reading remembers how its gauge combines, and is added up likewise."""

import math
from collections.abc import Sequence

from ..._base.binding import lib
from ..._fast import GaugeReading
from ..._instruments.gauge import combine_of
from .. import stored
from ..text import number_text
from .base import VALUE_HEADINGS, SeriesKind

# The argument `combine` of `Pool.gauge`, by the core's number for it.
_COMBINES = [combine_of(bytes([number, 0]))[0] for number in range(lib.SC_COMBINE_EACH + 1)]
_EXTREMES = {lib.SC_COMBINE_MIN: min, lib.SC_COMBINE_MAX: max}


class GaugeKind(SeriesKind[GaugeReading]):
    name = "gauge"
    reading_class = GaugeReading
    headings = VALUE_HEADINGS
    scrape_endings = ()

    def value(self, reading: GaugeReading) -> float:
        return reading.value

    def total(self, readings: Sequence[GaugeReading]) -> GaugeReading:
        combine = _common_combine(readings, {*_EXTREMES})
        values = [each.value for each in readings]
        if combine not in _EXTREMES:
            return GaugeReading(sum(values), combine)
        numbers = [each for each in values if not math.isnan(each)]
        return GaugeReading(_EXTREMES[combine](numbers, default=math.nan), combine)

    def merge(self, readings: Sequence[GaugeReading]) -> GaugeReading:
        additive = {lib.SC_COMBINE_SUM, *_EXTREMES}
        if _common_combine(readings, additive) in additive:
            return self.total(readings)
        return readings[-1]

    def cells(self, reading: GaugeReading) -> tuple[str, ...]:
        return number_text(reading.value, 6), ""

    def definition(self, reading: GaugeReading) -> int:
        return reading._combine

    def write_definition(self, definition: int) -> stored.JSONObject:
        return {"combine": _COMBINES[definition]}

    def read_definition(self, metric: stored.JSONObject) -> int:
        if metric["combine"] not in _COMBINES:
            wanted = f"null or one of {', '.join(filter(None, _COMBINES))}"
            raise stored.wrong("combine", wanted, metric["combine"])
        return _COMBINES.index(metric["combine"])

    def write(self, reading: GaugeReading) -> stored.JSONObject:
        return {"value": stored.write_number(reading.value)}

    def read(self, series: stored.JSONObject, definition: int) -> GaugeReading:
        return GaugeReading(stored.read_number("value", series["value"]), definition)


def _common_combine(readings: Sequence[GaugeReading], exclusive: set[int]) -> int:
    """Returns how the gauges combine. The ways in `exclusive` cannot be mixed with any other."""
    found = {each._combine for each in readings}
    if len(found) > 1 and found & exclusive:
        ways = " and ".join(repr(_COMBINES[each]) for each in sorted(found))
        raise ValueError(f"the gauges combine in different ways: {ways}")
    return readings[0]._combine
