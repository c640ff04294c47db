"""Readings as the SDK's data points."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from opentelemetry.sdk.metrics.export import (
    AggregationTemporality,
    Buckets,
    ExponentialHistogram,
    ExponentialHistogramDataPoint,
    Gauge,
    Histogram,
    HistogramDataPoint,
    Metric,
    NumberDataPoint,
    ScopeMetrics,
    Sum,
)
from opentelemetry.sdk.util.instrumentation import InstrumentationScope

from .._exporting.client_types import full_name
from .._exporting.common import GAUGE_HELP, encodable, made_at
from .._pool.snapshot import Group
from ._names import InstrumentNames, attribute_keys, counters_first, exportable

_SCOPE = InstrumentationScope("scalable_counters")
_CUMULATIVE = AggregationTemporality.CUMULATIVE
_NONE = Buckets(0, ())


_Head = tuple[dict[str, str], int, int]  # how each point begins: attributes, start and time
_Level = tuple[_Head, float]


class _Series(NamedTuple):
    head: _Head
    reading: Any


def scopes_of(found: dict[str, list[Group]], now: int) -> list[ScopeMetrics]:
    # Names are given out afresh, so that they depend on the pool alone and all reporters agree.
    names = InstrumentNames()
    metrics = [
        metric
        for groups in counters_first(found.values())
        for metric in _metrics(groups, names, now)
        if metric.data.data_points
    ]
    return [ScopeMetrics(_SCOPE, metrics, "")] if metrics else []


def _metrics(groups: list[Group], names: InstrumentNames, now: int) -> Iterator[Metric]:
    name, gauge_names = names.claim(full_name(groups[0]))
    series = list(_series(groups, now))

    def metric(name: str, help: str, data: Any) -> Metric:
        return Metric(name.lower(), help, "", data)  # as the SDK names an instrument

    kind, help = groups[0].kind, encodable(groups[0].help)
    if kind == "histogram":
        yield metric(name, help, _histogram(series))
    elif kind == "gauge":
        # One definition's `pid` can be another's own label. The newer one's series stays.
        levels: dict[object, _Level] = {}
        for head, each in series:
            levels.setdefault(frozenset(head[0].items()), (head, each.value))
        yield metric(name, help, _gauge(list(levels.values())))
    else:
        totals = [NumberDataPoint(*head, exportable(each.value)) for head, each in series]
        yield metric(name, help, Sum(totals, _CUMULATIVE, is_monotonic=True))
        beside: dict[str, list[_Level]] = {
            "stddev": [(head, exportable(each.stddev)) for head, each in series if not each.exact],
            "saturated": [(head, 1) for head, each in series if each.saturated],
        }
        for word, flagged in beside.items():
            yield metric(gauge_names[word], GAUGE_HELP[word].format(name), _gauge(flagged))


def _series(groups: list[Group], now: int) -> Iterator[_Series]:
    for group in groups:
        keys = attribute_keys(group.label_names)
        for values, reading, _, generation in group.series:
            attributes = dict(zip(keys, map(encodable, values), strict=True))
            start = made_at(generation) or 0  # OTLP's word for unknown
            yield _Series((attributes, start, max(start, now)), reading)


def _gauge(levels: list[_Level]) -> Gauge:
    return Gauge([NumberDataPoint(*head, value) for head, value in levels])


def _histogram(series: list[_Series]) -> Histogram | ExponentialHistogram:
    """A metric has one type, so an `Exponential` beside other buckets goes out by its bounds."""
    if all(each.reading._scale is not None for each in series):
        return ExponentialHistogram([_exponential_point(each) for each in series], _CUMULATIVE)
    points = [
        HistogramDataPoint(*head, each.count, each.sum, each.counts, each.bounds[:-1], None, None)
        for head, each in series
    ]
    return Histogram(points, _CUMULATIVE)


def _exponential_point(series: _Series) -> ExponentialHistogramDataPoint:
    """OpenTelemetry numbers a bucket by its lower bound, which for our second is the first."""
    reading = series.reading
    counts = reading.counts[1:]
    used = [at for at, count in enumerate(counts) if count]
    positive = Buckets(reading._first + used[0], counts[used[0] : used[-1] + 1]) if used else _NONE
    return ExponentialHistogramDataPoint(
        *series.head,
        count=reading.count,
        sum=reading.sum,
        scale=reading._scale,
        zero_count=reading.counts[0],
        positive=positive,
        negative=_NONE,
        flags=0,
        min=None,
        max=None,
    )
