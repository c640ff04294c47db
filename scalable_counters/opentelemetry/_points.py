"""Converts a pool's readings to the SDK's data points."""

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

_CUMULATIVE = AggregationTemporality.CUMULATIVE
_NONE = Buckets(0, ())


_PointFields = tuple[dict[str, str], int, int]  # a point's attributes, start time and time
_GaugeValue = tuple[_PointFields, float]


class _PointSource(NamedTuple):
    fields: _PointFields
    reading: Any


def scopes_of(found: dict[str, list[Group]], scope: str, now: int) -> list[ScopeMetrics]:
    # Names are given out afresh, so that they depend on the pool alone and all reporters agree.
    names = InstrumentNames()
    metrics = [
        metric
        for groups in counters_first(found.values())
        for metric in _metrics(groups, names, now)
        if metric.data.data_points
    ]
    return [ScopeMetrics(InstrumentationScope(scope), metrics, "")] if metrics else []


def _metrics(groups: list[Group], names: InstrumentNames, now: int) -> Iterator[Metric]:
    name, gauge_names = names.reserve(full_name(groups[0]))
    series = list(_series(groups, now))

    def metric(name: str, help: str, data: Any) -> Metric:
        return Metric(name.lower(), help, "", data)  # as the SDK names an instrument

    kind, help = groups[0].kind, encodable(groups[0].help)
    if kind == "histogram":
        yield metric(name, help, _histogram(series))
    elif kind == "gauge":
        # Two definitions can give the same attributes, if one has shares by `pid` and the other
        # has a label of that name. The newer definition's series is kept.
        levels: dict[object, _GaugeValue] = {}
        for fields, each in series:
            levels.setdefault(frozenset(fields[0].items()), (fields, each.value))
        yield metric(name, help, _gauge(list(levels.values())))
    else:
        totals = [NumberDataPoint(*fields, exportable(each.value)) for fields, each in series]
        yield metric(name, help, Sum(totals, _CUMULATIVE, is_monotonic=True))
        accuracy_gauges: dict[str, list[_GaugeValue]] = {
            "stddev": [
                (fields, exportable(each.stddev)) for fields, each in series if not each.exact
            ],
            "saturated": [(fields, 1) for fields, each in series if each.saturated],
        }
        for word, flagged in accuracy_gauges.items():
            yield metric(gauge_names[word], GAUGE_HELP[word].format(name), _gauge(flagged))


def _series(groups: list[Group], now: int) -> Iterator[_PointSource]:
    for group in groups:
        keys = attribute_keys(group.label_names)
        for values, reading, _, generation in group.series:
            attributes = dict(zip(keys, map(encodable, values), strict=True))
            start = made_at(generation) or 0  # in OTLP, 0 means unknown
            yield _PointSource((attributes, start, max(start, now)), reading)


def _gauge(levels: list[_GaugeValue]) -> Gauge:
    return Gauge([NumberDataPoint(*fields, value) for fields, value in levels])


def _histogram(series: list[_PointSource]) -> Histogram | ExponentialHistogram:
    """Returns exponential points if every series has them, since a metric has only one type."""
    if all(each.reading._scale is not None for each in series):
        return ExponentialHistogram([_exponential_point(each) for each in series], _CUMULATIVE)
    points = [
        HistogramDataPoint(*fields, each.count, each.sum, each.counts, each.bounds[:-1], None, None)
        for fields, each in series
    ]
    return Histogram(points, _CUMULATIVE)


def _exponential_point(series: _PointSource) -> ExponentialHistogramDataPoint:
    """Converts a reading of `Exponential` buckets.

    Our first bucket becomes the zero bucket. OpenTelemetry numbers a bucket by its lower bound, so
    our second bucket has the number of our first bound, `_first`.
    """
    reading = series.reading
    counts = reading.counts[1:]
    used = [at for at, count in enumerate(counts) if count]
    positive = Buckets(reading._first + used[0], counts[used[0] : used[-1] + 1]) if used else _NONE
    return ExponentialHistogramDataPoint(
        *series.fields,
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
