"""A pool's series as rows of a table, and as JSON."""

import math
from typing import Any, NamedTuple

from .._exporting.client_types import full_name
from .._exporting.common import groups_by_name
from .._instruments.histogram_reading import HistogramReading
from .._pool.pool import Pool

VALUE_HEADINGS = ("series", "value", "stddev")
HISTOGRAM_HEADINGS = ("histogram", "count", "mean", "median", "p99")


class Series(NamedTuple):
    name: str
    labels: dict[str, str]
    help: str
    kind: str
    reading: Any
    generation: int
    key: object  # in this pool no other series has it, before or since


def read(pool: Pool, *, lifetime: bool = False) -> list[Series]:
    found = []
    for groups in groups_by_name(pool, lifetime=lifetime).values():
        for group in groups:
            name = full_name(group)
            for values, reading, line, generation in group.series:
                labels = dict(zip(group.label_names, values, strict=True))
                key = line, generation, values
                found.append(Series(name, labels, group.help, group.kind, reading, generation, key))
    return found


def value_of(series: Series) -> float:
    value: float = series.reading.count if series.kind == "histogram" else series.reading.value
    return value


def as_json(series: Series) -> dict[str, Any]:
    """Every kind has a counter's keys, for the sake of programs that know no other kind."""
    reading, is_counter = series.reading, series.kind == "counter"
    found = {
        "name": series.name,
        "labels": series.labels,
        "help": series.help,
        "kind": series.kind,
        "value": value_of(series),
        "stddev": reading.stddev if is_counter else 0.0,
        "exact": reading.exact if is_counter else True,
        "saturated": reading.saturated if is_counter else False,
    }
    if series.kind == "histogram":
        found |= {**distribution_json(reading), "bounds": reading.bounds}
    return found


def distribution_json(reading: HistogramReading) -> dict[str, Any]:
    mean, median, p99 = _statistics(reading)
    return {
        "count": reading.count,
        "sum": reading.sum,
        "mean": mean,
        "median": median,
        "p99": p99,
        "counts": reading.counts,
    }


def _statistics(reading: HistogramReading) -> tuple[float, float, float]:
    if len(reading.bounds) == 1:  # a summary, whose one bucket says nothing of quantiles
        return reading.mean, math.nan, math.nan
    return reading.mean, reading.quantile(0.5), reading.quantile(0.99)


def cells(series: Series) -> list[str]:
    """What goes under the headings of its kind."""
    reading = series.reading
    if series.kind == "histogram":
        figures = ("" if math.isnan(each) else number_text(each) for each in _statistics(reading))
        return [text(series), number_text(reading.count), *figures]
    if series.kind == "gauge":
        return [text(series), number_text(reading.value, digits=6), ""]
    value = number_text(reading.value, digits=6 if reading.exact else 3)
    if reading.saturated:
        return [text(series), value, "saturated"]
    return [text(series), value, "exact" if reading.exact else number_text(reading.stddev)]


def text(series: Series) -> str:
    """As Prometheus writes a series. Values are quoted, so that none can pass for two."""
    if not series.labels:
        return series.name or '""'
    labels = ", ".join(f'{name}="{_quoted(value)}"' for name, value in series.labels.items())
    return f"{series.name}{{{labels}}}"


def _quoted(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')


def number_text(number: float, digits: int = 3) -> str:
    """To so many significant digits, but with the whole part in full."""
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:,.{digits}g}"
