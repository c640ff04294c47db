"""Readings as prometheus_client's samples. Beside its encoder, this is most of a scrape's time."""

import math
from collections.abc import Callable, Iterable, Sequence
from functools import lru_cache, partial
from itertools import accumulate, compress
from typing import Any

from prometheus_client.core import GaugeMetricFamily, Metric, Sample
from prometheus_client.utils import floatToGoString

from .._exporting.client_types import client_type_of
from .._exporting.common import encodable
from .._instruments.histogram_reading import HistogramReading
from .._pool.pool import Pool
from .._pool.snapshot import Group

USED_RATIO = "scalable_counters_pool_used_ratio"

# Label values and a reading, and whatever else a group's series have after those.
Series = Iterable[tuple[Any, ...]]

_ENDINGS = {"counter": "_total", "info": "_info"}

# A named tuple's own constructor takes twice as long. Its optional fields vary by release.
_sample = partial(tuple.__new__, Sample)
_REST = tuple(Sample("", {}, 0)[3:])


def type_of(group: Group) -> str:
    client_type = client_type_of(group)
    return "stateset" if client_type == "enum" else client_type or group.kind


def encodable_series(series: list[Any]) -> list[Any]:
    if all("".join(each[0]).isascii() for each in series):
        return series
    return [(tuple(map(encodable, each[0])), each[1]) for each in series]


def add_samples(
    metric: Metric,
    label_names: Sequence[str],
    series: Series,
    has_sum: Callable[[HistogramReading], bool] | None = None,
) -> None:
    """Adds the samples that the metric's type calls for, with names and labels as they are."""
    if metric.type in ("histogram", "summary"):
        for each in series:
            labels = dict(zip(label_names, each[0], strict=True))
            _add_distribution(metric, labels, each[1], has_sum is None or has_sum(each[1]))
        return
    name = metric.name + _ENDINGS.get(metric.type, "")
    metric.samples += [
        _sample((name, dict(zip(label_names, each[0], strict=True)), each[1].value, *_REST))
        for each in series
    ]


def used_ratio_metric(pool: Pool) -> Metric:
    help = "How full the pool is. At 1, new series go uncounted."
    return GaugeMetricFamily(USED_RATIO, help, pool._mapping.used_ratio)


def _add_distribution(
    metric: Metric, labels: dict[str, str], reading: HistogramReading, has_sum: bool
) -> None:
    name, samples = metric.name, metric.samples
    if metric.type == "histogram":
        bucket = f"{name}_bucket"
        texts, shown = _shown_bounds(reading.bounds, reading._scale is not None)
        totals = compress(accumulate(reading.counts), shown)
        samples += [
            _sample((bucket, {**labels, "le": text}, total, *_REST))
            for text, total in zip(texts, totals, strict=True)
        ]
    if has_sum or metric.type == "summary":  # OpenMetrics lets a histogram have both or neither
        samples.append(_sample((f"{name}_count", dict(labels), reading.count, *_REST)))
    if has_sum:
        samples.append(_sample((f"{name}_sum", labels, reading.sum, *_REST)))


@lru_cache(maxsize=256)
def _shown_bounds(bounds: tuple[float, ...], exponential: bool) -> tuple[list[str], list[bool]]:
    """Each bucket is a series to Prometheus, so an `Exponential` shows only the powers of two, and
    a bound that prometheus_client was given twice shows once."""
    shown = [
        math.frexp(bound)[0] in (0.5, math.inf) if exponential else bound != following
        for bound, following in zip(bounds, (*bounds[1:], None), strict=True)
    ]
    return [floatToGoString(bound) for bound in compress(bounds, shown)], shown  # type: ignore[no-untyped-call]
