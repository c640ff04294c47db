"""Histograms in a snapshot."""

import functools
import itertools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

from ..._base.binding import lib
from ..._instruments.histogram_reading import HistogramReading
from .. import stored
from ..text import number_text
from .base import SeriesKind, have_different_origins

_MEDIAN_AND_P99 = (0.5, 0.99)

# A reading's `bounds`, `_scale` and `_first`.
_Buckets = tuple[tuple[float, ...], int | None, int]


class HistogramKind(SeriesKind[HistogramReading]):
    name = "histogram"
    reading_class = HistogramReading
    headings = ("histogram", "count", "total", "mean", "median", "p99")
    scrape_endings = ("_bucket", "_count", "_sum", "_created")

    def value(self, reading: HistogramReading) -> float:
        return reading.count

    def total(self, readings: Sequence[HistogramReading]) -> HistogramReading:
        try:
            return HistogramReading._sum_of(readings)
        except ValueError:
            if any(each.bounds != readings[0].bounds for each in readings):
                raise ValueError("the histograms have different buckets") from None
            raise

    def since(self, later: HistogramReading, earlier: HistogramReading) -> HistogramReading:
        if have_different_origins(later, earlier):
            return later
        try:
            return later - earlier
        except ValueError:  # a bucket has fallen, or the buckets have changed
            return later

    def cells(self, reading: HistogramReading) -> tuple[str, ...]:
        count, total = reading.count, reading.sum
        if count == 0:
            return "0", "", "", "", ""
        middle, tail = reading._quantiles(_MEDIAN_AND_P99)
        if middle[1] > -math.inf and tail[2] < math.inf:  # both are in range, as is usual
            median, p99 = number_text(middle[0]), number_text(tail[0])
        else:
            median, p99 = _quantile_text(reading, middle), _quantile_text(reading, tail)
        return number_text(count), number_text(total), number_text(total / count), median, p99

    def figures(self, reading: HistogramReading) -> dict[str, Any]:
        below = reading.counts[0] if reading._scale is not None else 0
        above = 0 if _is_summary(reading) else reading.counts[-1]
        return {**_statistics(reading), "out_of_range": below + above}

    def json_figures(self, reading: HistogramReading) -> dict[str, Any]:
        return {**distribution(reading), "bounds": reading.bounds}

    def definition(self, reading: HistogramReading) -> _Buckets:
        return reading.bounds, reading._scale, reading._first

    def write_definition(self, definition: _Buckets) -> stored.JSONObject:
        bounds, scale, first = definition
        return {"bounds": list(map(stored.write_number, bounds)), "scale": scale, "first": first}

    def read_definition(self, metric: stored.JSONObject) -> _Buckets:
        listed = stored.read("bounds", metric["bounds"], list)
        if len(listed) > lib.SC_MAX_BUCKETS:
            raise ValueError(f"there may be at most {lib.SC_MAX_BUCKETS:,} bounds")
        bounds = tuple([float(stored.read_number("each of bounds", each)) for each in listed])
        # Bounds that came from prometheus_client may repeat.
        if bounds[-1:] != (math.inf,) or not all(a <= b for a, b in itertools.pairwise(bounds)):
            raise ValueError("bounds must rise, and end with infinity")
        scale = None if metric["scale"] is None else stored.read("scale", metric["scale"], int)
        return bounds, scale, stored.read("first", metric["first"], int)

    def write(self, reading: HistogramReading) -> stored.JSONObject:
        return {
            "counts": reading.counts,
            "sum": stored.write_number(reading.sum),
            "origin": stored.write_origin(reading._origin),
        }

    def read(self, series: stored.JSONObject, definition: _Buckets) -> HistogramReading:
        bounds, scale, first = definition
        counts = tuple(stored.read("counts", series["counts"], list))
        if len(counts) != len(bounds):
            raise ValueError(f"there are {len(counts)} counts for {len(bounds)} bounds")
        if set(map(type, counts)) != {int} or min(counts) < 0:
            raise ValueError("each of counts must be a whole number, and at least 0")
        total = float(stored.read_number("sum", series["sum"]))
        origin = stored.read_origin(series["origin"])
        return HistogramReading._make(bounds, counts, total, scale, first, origin)


def distribution(reading: HistogramReading) -> dict[str, Any]:
    """Returns a histogram's statistics, with the count of each bucket."""
    return {**_statistics(reading), "counts": reading.counts}


def _is_summary(reading: HistogramReading) -> bool:
    """A summary of prometheus_client is kept as one bucket, which says nothing of quantiles."""
    return len(reading.bounds) == 1


def _statistics(reading: HistogramReading) -> dict[str, Any]:
    median = p99 = math.nan
    if not _is_summary(reading):
        (median, _, _), (p99, _, _) = reading._quantiles(_MEDIAN_AND_P99)
    count, total, mean = reading.count, reading.sum, reading.mean
    return {"count": count, "sum": total, "mean": mean, "median": median, "p99": p99}


def _quantile_text(reading: HistogramReading, quantile: tuple[float, float, float]) -> str:
    """Outside the buckets' range only a bound is known, so that is shown, with `>` or `<=`."""
    if _is_summary(reading):
        return ""
    estimate, low, high = quantile
    if high == math.inf:
        return f">{_bound_text(low, operator.le)}"
    if low == -math.inf and (reading._scale is not None or high <= 0):
        return f"<={_bound_text(high, operator.ge)}"
    return number_text(estimate)


@functools.lru_cache(maxsize=64)
def _bound_text(bound: float, is_safe: Callable[[float, float], bool]) -> str:
    """Adds digits until `is_safe(rounded, bound)`, so that rounding makes no false claim."""
    texts = (number_text(bound, digits) for digits in range(3, 16))
    safe = (text for text in texts if is_safe(float(text.replace(",", "")), bound))
    return next(safe, f"{bound:,}")
