"""A planned metric as prometheus_client's samples. This file defines what a page holds."""

import copy
import math
import os
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import accumulate, compress
from typing import Any

from prometheus_client.core import Metric, Sample
from prometheus_client.utils import floatToGoString

from ..._exporting.client_types import combined
from ..._exporting.common import GAUGE_HELP, encodable, made_at
from .plan import MetricPlan, Table

# A series on the page: its labels, its row in the snapshot, and its table. In place of a reading,
# a row may hold the function that gives its samples.
_Entry = tuple[dict[str, str], tuple[Any, ...], Table]

# A named tuple's own constructor takes twice as long. Its optional fields vary by release.
_sample = partial(tuple.__new__, Sample)
_REST = tuple(Sample("", {}, 0)[3:])


class TextOnly(float):
    """The value of a histogram's sample that the text format allows, and OpenMetrics does not."""

    __slots__ = ()


def without_text_only(metric: Metric) -> Metric:
    """Returns the metric as OpenMetrics may show it."""
    if metric.type == "histogram":
        allowed = [each for each in metric.samples if type(each.value) is not TextOnly]
        if len(allowed) < len(metric.samples):
            metric = copy.copy(metric)  # a wrapper may keep it for another scrape
            metric.samples = allowed
    return metric


def entries_of(plan: MetricPlan) -> list[_Entry]:
    """Returns the metric's series, in the page's order."""
    entries = [entry for table in plan.tables for entry in _entries(table)]
    if len(plan.tables) > 1:
        entries = _without_duplicates(entries)
    if (order := [line for table in plan.tables for line in table.local.order]) or (
        plan.type == "info"
    ):
        ranks = {line: rank for rank, line in enumerate(order)}
        entries.sort(key=lambda entry: (ranks.get(entry[1][2], len(ranks)), entry[1][2]))
    return entries


def metrics_of(plan: MetricPlan) -> list[Metric]:
    """Returns the metric, and after it any gauges that stand beside a counter."""
    entries = entries_of(plan)
    metric = Metric(plan.name, plan.help, plan.type, plan.unit)
    add = _distribution_adder if plan.type in ("histogram", "summary") else _value_adder
    add_reading, samples = add(plan, metric.samples), metric.samples
    for labels, row, table in entries:
        if callable(row[1]):
            samples += [
                each._replace(name=plan.name + each.name, labels=labels | each.labels)
                for each in row[1]()
            ]
            continue
        add_reading(labels, row[1], table.local.exemplars.get(row[2]))
        if plan.has_created:
            created = (made_at(row[3]) or 0) // 1_000_000 / 1000
            samples.append(_sample((f"{plan.name}_created", dict(labels), created, *_REST)))
    return [metric] if plan.is_client else [metric, *_gauges_beside(plan, entries)]


def _entries(table: Table) -> Iterator[_Entry]:
    rows: list[Any] = list(table.group.series)
    labels = table.labels
    if table.local.samples:
        rows = _with_functions(table)
    if table.single_share_labels is not None and len({row[0][-1] for row in rows}) <= 1:
        labels = table.single_share_labels
    names, positions = tuple(labels), tuple(labels.values())
    is_in_order = positions == tuple(range(len(positions)))
    for row in rows:
        values = row[0] if is_in_order else [row[0][position] for position in positions]
        if not "".join(values).isascii():
            values = map(encodable, values)
        yield dict(zip(names, values, strict=False)), row, table


def _with_functions(table: Table) -> list[Any]:
    """Returns the rows, with one for each local function in place of all that series' shares."""
    functions, group = table.local.samples, table.group
    size, share = len(next(iter(functions))), (str(os.getpid()),) * bool(group.share_label)
    rows: dict[tuple[str, ...], Any] = {}
    for row in group.series:
        if (values := row[0][:size]) in functions:
            rows[values] = (values + share, functions[values], *row[2:])
        else:
            rows[row[0]] = row
    for values, function in functions.items():
        rows.setdefault(values, (values + share, function, math.inf, 0))
    return list(rows.values())


def _without_duplicates(entries: list[_Entry]) -> list[_Entry]:
    """Prometheus takes an empty label for no label, so two definitions can hold one series."""
    found: dict[frozenset[tuple[str, str]], _Entry] = {}
    for entry in entries:
        key = frozenset(pair for pair in entry[0].items() if pair[1])
        labels, row, table = first = found.setdefault(key, entry)
        if first is not entry and not callable(row[1]) and not callable(entry[1][1]):
            reading = combined(row[1], entry[1][1], table.group.kind)
            found[key] = labels, (row[0], reading, *row[2:]), table
    return list(found.values())


def _value_adder(plan: MetricPlan, samples: list[Sample]) -> Callable[..., None]:
    name = plan.name + {"counter": "_total", "info": "_info"}.get(plan.type, "")

    def add(labels: dict[str, str], reading: Any, exemplars: Any) -> None:
        sample = _sample((name, labels, reading.value, *_REST))
        samples.append(sample._replace(exemplar=exemplars.get(0)) if exemplars else sample)

    return add


def _distribution_adder(plan: MetricPlan, samples: list[Sample]) -> Callable[..., None]:
    bucket, count, sum = (plan.name + ending for ending in ("_bucket", "_count", "_sum"))

    def add(labels: dict[str, str], reading: Any, exemplars: Any) -> None:
        if plan.type == "histogram":
            texts, shown = shown_bounds(reading.bounds, reading._scale is not None)
            totals, first = compress(accumulate(reading.counts), shown), len(samples)
            samples.extend(
                [
                    _sample((bucket, {**labels, "le": text}, float(total), *_REST))
                    for text, total in zip(texts, totals, strict=True)
                ]
            )
            for index, exemplar in exemplars.items() if exemplars else ():
                samples[first + index] = samples[first + index]._replace(exemplar=exemplar)
        # OpenMetrics takes `_sum` for a counter, and lets a histogram have `_count` only with it.
        # A strict parser refuses a whole page over a sum that is negative, NaN or beside a
        # negative bound.
        is_allowed = plan.is_client or (reading.sum >= 0 and reading.bounds[0] >= 0)
        number = float if is_allowed else TextOnly
        samples.append(_sample((count, dict(labels), number(reading.count), *_REST)))
        if plan.has_sum:
            samples.append(_sample((sum, labels, number(reading.sum), *_REST)))

    return add


@lru_cache(maxsize=256)
def shown_bounds(bounds: tuple[float, ...], exponential: bool) -> tuple[list[str], list[bool]]:
    """Returns the `le` of each bucket that is shown, and for each bound whether it is.

    Each bucket is a series to Prometheus, so an `Exponential` shows only the powers of two. A bound
    that is repeated shows once.
    """
    shown = [
        math.frexp(bound)[0] in (0.5, math.inf) if exponential else bound != following
        for bound, following in zip(bounds, (*bounds[1:], None), strict=True)
    ]
    return [floatToGoString(bound) for bound in compress(bounds, shown)], shown  # type: ignore[no-untyped-call]


def _gauges_beside(plan: MetricPlan, entries: Sequence[_Entry]) -> Iterator[Metric]:
    for word, name in plan.gauges.items():
        if word == "stddev":
            found = [(labels, row[1].stddev) for labels, row, _ in entries if not row[1].exact]
        else:
            found = [(labels, 1.0) for labels, row, _ in entries if row[1].saturated]
        if found:
            metric = Metric(name, GAUGE_HELP[word].format(f"{plan.name}_total"), "gauge")
            metric.samples = [_sample((name, dict(each), value, *_REST)) for each, value in found]
            yield metric
