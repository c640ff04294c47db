"""Writes Prometheus's protobuf format, in which an `Exponential` is a native histogram."""

import re
from array import array
from collections.abc import Collection, Iterable, Iterator
from itertools import compress
from typing import Any

from prometheus_client.core import Metric

from ... import _fast
from ..._base.binding import lib
from .deferred import metrics_of, settled_tables, untouched_recipe
from .names import sample_names
from .plan import MetricPlan, Table
from .samples import entries_of, shown_bounds

_TYPES = {
    "counter": lib.SC_PROTOBUF_COUNTER,
    "summary": lib.SC_PROTOBUF_SUMMARY,
    "histogram": lib.SC_PROTOBUF_HISTOGRAM,
}
_SOURCES = {"stddev": lib.SC_SOURCE_STDDEV, "saturated": lib.SC_SOURCE_ONE}
_NOT_CLASSIC_IN_METRIC = re.compile("^[0-9]|[^a-zA-Z0-9_:]")
_NOT_CLASSIC_IN_LABEL = re.compile("^[0-9]|[^a-zA-Z0-9_]")

# Some series for `_fast.write_protobuf`: their rows, the position of each label, and one reading.
_Part = tuple[Any, dict[str, int], Any]


class ProtobufPage:
    """Gathers the metrics of one page.

    Args:
        allows_utf8: Whether the scraper takes any name. If not, each character outside the classic
            set becomes `_`, as prometheus_client makes it in the text formats.
        names: If not None, a metric is shown only if it or one of its samples has such a name.
    """

    def __init__(self, allows_utf8: bool, names: Collection[str] | None = None) -> None:
        self._allows_utf8, self._names = allows_utf8, names
        self._families: list[tuple[Any, ...]] = []

    def add_plan(self, plan: MetricPlan) -> None:
        if plan.type not in ("histogram", "summary"):
            for metric in metrics_of(plan):
                self.add_metric(metric)
        elif (tables := settled_tables(plan)) is not None:
            self._add(plan.name, plan.type, plan.help, lib.SC_SOURCE_COUNT, _parts_of(tables))
        else:
            series = ((labels, row[1]) for labels, row, _ in entries_of(plan))
            self._add(plan.name, plan.type, plan.help, lib.SC_SOURCE_COUNT, _packed_parts(series))

    def add_metric(self, metric: Metric) -> None:
        """Adds a metric that has one sample for each series."""
        source = lib.SC_SOURCE_VALUE
        if recipe := untouched_recipe(metric):
            parts = _parts_of(recipe.plan.tables)
            source = _SOURCES.get(next(iter(recipe.plan.gauges), ""), source)
        else:
            parts = _packed_parts((each.labels, float(each.value)) for each in metric.samples)
        self._add(metric.name, metric.type, metric.documentation, source, parts)

    def encoded(self) -> bytes:
        return _fast.write_protobuf(tuple(self._families))

    def _add(self, stem: str, type: str, help: str, source: int, parts: list[_Part]) -> None:
        names = sample_names(stem, type)
        name = stem if source == lib.SC_SOURCE_COUNT else names[0]
        if not parts or (self._names is not None and {name, *names}.isdisjoint(self._names)):
            return
        # Prometheus takes every series of a family to be like the first.
        is_native = type == "histogram" and all(each._scale is not None for _, _, each in parts)
        tables = tuple(
            (
                rows,
                tuple(
                    (labels[each], self._name(each, _NOT_CLASSIC_IN_LABEL))
                    for each in sorted(labels)
                ),
                _classic_buckets(reading) if type == "histogram" else b"",
            )
            for rows, labels, reading in parts
        )
        heading = self._name(name, _NOT_CLASSIC_IN_METRIC), help.encode()
        kind = _TYPES.get(type, lib.SC_PROTOBUF_GAUGE)
        self._families.append((*heading, kind, source, is_native, tables))

    def _name(self, name: str, not_classic: re.Pattern[str]) -> bytes:
        return (name if self._allows_utf8 else not_classic.sub("_", name)).encode()


def _classic_buckets(reading: Any) -> bytes:
    """Returns the indexes of the buckets that the text formats show, except the implied last."""
    _, shown = shown_bounds(reading.bounds, reading._scale is not None)
    return array("I", compress(range(len(shown) - 1), shown)).tobytes()


def _parts_of(tables: list[Table]) -> list[_Part]:
    return [(each.group.series, each.labels, each.group.series[0][1]) for each in tables]


def _packed_parts(series: Iterable[tuple[dict[str, str], Any]]) -> list[_Part]:
    """Packs series that Python has made. Those with the same labels and bounds make one part."""
    found: dict[object, list[tuple[dict[str, str], Any]]] = {}
    for labels, reading in series:
        key = tuple(labels), getattr(reading, "bounds", None)
        found.setdefault(key, []).append((labels, reading))
    return [
        (tuple(_packed_rows(same)), {name: at for at, name in enumerate(same[0][0])}, same[0][1])
        for same in found.values()
    ]


def _packed_rows(series: list[tuple[dict[str, str], Any]]) -> Iterator[tuple[bytes, Any]]:
    for labels, reading in series:
        values = b"".join([value.encode() + b"\xff" for value in labels.values()])
        if isinstance(reading, float):
            yield values, reading
        else:
            buckets = array("d", reading.bounds).tobytes(), array("Q", reading.counts).tobytes()
            is_exponential = reading._scale is not None
            yield (
                values,
                (*buckets, reading.sum, is_exponential, reading._scale or 0, reading._first),
            )
