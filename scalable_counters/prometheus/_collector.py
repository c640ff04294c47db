"""Exports a pool through prometheus_client."""

import math
import sys
from collections.abc import Iterator
from types import FrameType
from typing import Any

from prometheus_client.core import Metric
from prometheus_client.openmetrics import exposition as openmetrics
from prometheus_client.registry import Collector

from .._exporting.client_types import Level
from .._exporting.common import GAUGE_HELP, encodable, groups_by_name, own_handle
from .._instruments.histogram_reading import HistogramReading
from .._pool.pool import Pool
from .._pool.snapshot import Group
from .._reading import Reading
from ._filtering import ask_about_unknown_names
from ._names import Applicant, MetricNames, label_name, metric_names
from ._samples import USED_RATIO, add_samples, encodable_series, type_of, used_ratio_metric

# promtool rejects a metric that has no help.
_DEFAULT_HELP = {
    "counter": "Events counted in a pool.",
    "gauge": "A value kept in a pool.",
    "histogram": "Values observed in a pool.",
}

_MARK = "scalable_counters_dropped"  # of a pool that `install` has filled

_Table = tuple[list[str], list[tuple[Any, ...]]]  # label names, and series with their values


class PoolCollector(Collector):
    """A collector for every series in a pool, whichever process made it, and whenever.

    `reset()` does not lower what it exports. Beside a counter `x_total`, the gauge `x_stddev`
    holds the series that are estimates, and `x_saturated` those that are losing events.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = own_handle(pool)
        self._named: tuple[list[Applicant], dict[str, MetricNames]] = [], {}

    def collect(self) -> Iterator[Metric]:
        """Reads the pool. Any number of threads may do so at once."""
        has_sum = _openmetrics_allows_sum if _is_for_openmetrics() else None
        for metric, tables in self._read():
            for label_names, series in tables:
                add_samples(metric, label_names, series, has_sum)
            if metric.samples:
                yield metric

    def describe(self) -> list[Metric]:
        """The metrics' names and types, also for families that have no series yet."""
        ask_about_unknown_names(sys._getframe(1).f_locals.get("self"), self)
        # To claim what `install` left in the pool would stop the program from defining it again.
        ours = (metric for metric, _ in self._read() if not hasattr(metric, "_pool_id"))
        return list({metric.name: metric for metric in ours}.values())

    def _read(self) -> Iterator[tuple[Metric, list[_Table]]]:
        found = groups_by_name(self._pool)
        applicants = [
            Applicant(name, type_of(groups[0]), any(group.series for group in groups))
            for name, groups in found.items()
        ]
        known, names = self._named
        if applicants != known:
            names = metric_names(applicants)
            self._named = applicants, names
        for (name, type, _), groups in zip(applicants, found.values(), strict=True):
            stem, gauges = names[name]
            tables = [_table(group, type) for group in groups]
            if len(tables) > 1:
                tables = _without_doubles(tables, groups[0].kind)
            if type == "stateset" and any(labels[-1] != stem for labels, _ in tables):
                type = "gauge"  # OpenMetrics wants the states under the metric's own name
            help = encodable(groups[0].help.strip()) or _DEFAULT_HELP[groups[0].kind]
            metric = Metric(stem, help, type)
            yield self._marked(metric) if groups[0].client_type else metric, tables
            if type == "counter":
                yield from _gauges_beside(f"{stem}_total", gauges, tables)
        if _MARK in found and found[_MARK][0].client_type and USED_RATIO not in found:
            yield self._marked(used_ratio_metric(self._pool)), []

    def _marked(self, metric: Metric) -> Metric:
        """`install` made it, so a registry may hold it already, and then leaves this one out."""
        vars(metric)["_pool_id"] = self._pool._mapping.id
        return metric


def _table(group: Group, type: str) -> _Table:
    return [label_name(name, type) for name in group.label_names], encodable_series(group.series)


def _without_doubles(tables: list[_Table], kind: str) -> list[_Table]:
    """To Prometheus an empty label is no label, so two definitions can hold one series."""
    places: dict[frozenset[tuple[str, str]], tuple[list[tuple[Any, ...]], int]] = {}
    merged: list[_Table] = []
    for label_names, series in tables:
        kept: list[tuple[Any, ...]] = []
        merged.append((label_names, kept))
        for values, reading, *_ in series:
            key = frozenset(pair for pair in zip(label_names, values, strict=True) if pair[1])
            home, at = places.setdefault(key, (kept, len(kept)))
            if at == len(home):
                kept.append((values, reading))
            else:
                home[at] = home[at][0], _combined(home[at][1], reading, kind)
    return merged


def _combined(newer: Any, older: Any, kind: str) -> Any:
    if kind == "counter":
        return Reading(
            min(newer.value + older.value, sys.float_info.max),
            math.hypot(newer.stddev, older.stddev),
            newer.exact and older.exact,
            newer.saturated or older.saturated,
        )
    return newer + older if kind == "histogram" and newer.bounds == older.bounds else newer


def _gauges_beside(
    counter: str, names: dict[str, str], tables: list[_Table]
) -> Iterator[tuple[Metric, list[_Table]]]:
    found: dict[str, list[_Table]] = {word: [] for word in names}
    for labels, series in tables:
        if rough := [(each[0], Level(each[1].stddev)) for each in series if not each[1].exact]:
            found["stddev"].append((labels, rough))
        if full := [(each[0], Level(1)) for each in series if each[1].saturated]:
            found["saturated"].append((labels, full))
    for word, name in names.items():
        if found[word]:
            yield Metric(name, GAUGE_HELP[word].format(counter), "gauge"), found[word]


def _is_for_openmetrics() -> bool:
    """A collector is not told the format, but it runs inside the encoder's loop."""
    frame: FrameType | None = sys._getframe()
    while frame is not None and frame.f_globals is not vars(openmetrics):
        frame = frame.f_back
    return frame is not None


def _openmetrics_allows_sum(reading: HistogramReading) -> bool:
    """It takes `_sum` for a counter. A strict parser refuses the whole page over one that is
    negative or NaN, or that lies beside a negative bound."""
    return reading.sum >= 0 and reading.bounds[0] >= 0
