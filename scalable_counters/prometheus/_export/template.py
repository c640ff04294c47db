"""Learns from the library's own encoder how to write a metric.

Releases of prometheus_client differ in how they quote and escape names, order their lines, and
treat a negative bound. None of that is imitated here. The encoder is given the metric with one
made-up series, whose label values and numbers are markers. Its output, cut at the markers, is the
template that the C repeats for each real series. native/src/export/text_page.h has its form.
"""

import re
from functools import lru_cache
from itertools import groupby
from types import SimpleNamespace
from typing import Any, NamedTuple

from prometheus_client.core import Metric

from ..._base.binding import lib
from ..._pool.snapshot import Group
from .deferred import Recipe
from .encoder import MARKER, Encoder
from .plan import MetricPlan, Table
from .samples import without_text_only

_LABEL_MARKER = re.compile(f"{MARKER}_([0-9]+)".encode())

# The made-up series' numbers. Each of its buckets holds 1, so their lines show 1, 2, 3 and so on.
_VALUE, _STDDEV, _COUNT, _SUM, _CREATED = 0.125, 0.25, 0.375, 0.5, 0.625
_GENERATION = round(1000 * _CREATED) << 12
_SOURCES = {
    _VALUE: lib.SC_SOURCE_VALUE,
    _STDDEV: lib.SC_SOURCE_STDDEV,
    _COUNT: lib.SC_SOURCE_COUNT,
    _SUM: lib.SC_SOURCE_SUM,
    _CREATED: lib.SC_SOURCE_CREATED,
}


class Shape(NamedTuple):
    """Everything that decides a table's text, apart from its rows.

    Attributes:
        described: The metric's name, help, type and unit, which a wrapper may have changed.
        plan: The metric's plan, with no tables and no gauges.
    """

    described: tuple[str, str, str, str]
    plan: tuple[Any, ...]
    gauges: tuple[tuple[str, str], ...]
    names: frozenset[str] | None
    labels: tuple[tuple[str, int], ...]
    bounds: tuple[float, ...] = ()
    scale: int | None = None


class Block(NamedTuple):
    """Comment lines, and then the lines of each series. The text format has two for `_created`."""

    heading: bytes
    labels: tuple[tuple[int, bytes], ...] = ()
    first_run: int = 0
    lines: tuple[tuple[bytes, bytes, bytes, int, int, bool], ...] = ()


def shape_of(metric: Metric, recipe: Recipe, table: Table) -> tuple[Any, ...]:
    """Returns the fields of a `Shape`. Every scrape needs them, and a plain tuple is quicker."""
    plan = recipe.plan
    shape = (
        (metric.name, metric.documentation, metric.type, metric.unit),
        (plan.name, plan.type, plan.is_client, plan.has_created, plan.has_sum),
        tuple(plan.gauges.items()) if plan.gauges else (),
        recipe.names,
        tuple(table.labels.items()),
    )
    if table.group.kind != "histogram":
        return shape
    reading = table.group.series[0][1]
    return *shape, reading.bounds, reading._scale


@lru_cache(maxsize=1 << 16)  # a page with more metrics than this would miss every time
def template_of(fields: tuple[Any, ...], encoder: Encoder) -> tuple[Block, ...] | None:
    """Returns None if the encoder's output does not fit a template."""
    shape = Shape(*fields)
    name, _, _, unit = shape.described
    if "\n" in "".join([name, unit, shape.plan[0], *(label for label, _ in shape.labels)]):
        return None  # some releases would write it as it is, and so break the line
    try:
        metric = _made_up_metric(shape)
        text = encoder.text_of(without_text_only(metric) if encoder.is_openmetrics else metric)
        return tuple(_blocks(text, shape, encoder))
    except Exception:  # if the encoder refuses the metric, it will tell the caller so itself
        return None


def _made_up_metric(shape: Shape) -> Metric:
    reading = SimpleNamespace(value=_VALUE, stddev=_STDDEV, exact=False, saturated=True)
    vars(reading).update(bounds=shape.bounds, _scale=shape.scale, counts=[1] * len(shape.bounds))
    vars(reading).update(count=_COUNT, sum=_SUM)
    size = max((position + 1 for _, position in shape.labels), default=0)
    row = tuple(f"{MARKER}_{position}" for position in range(size)), reading, 0, _GENERATION
    table = Table(Group("", "", "counter", "", (), None, b"", b"", 0, [row]), dict(shape.labels))
    name, type, is_client, has_created, has_sum = shape.plan
    plan = MetricPlan(
        name, type, "", [table], is_client, "", dict(shape.gauges), has_created, has_sum
    )
    metric = Metric("x", "", "unknown")
    metric.name, metric.documentation, metric.type, metric.unit = shape.described
    metric.samples = Recipe(plan, shape.names).samples()
    return metric


def _blocks(text: bytes, shape: Shape, encoder: Encoder) -> list[Block]:
    blocks: list[Block] = []
    for is_comment, lines in groupby(text.split(b"\n")[:-1], lambda line: line.startswith(b"#")):
        if is_comment:
            blocks.append(Block(b"\n".join([*lines, b""])))
        else:
            blocks[-1] = _block(blocks[-1].heading, list(lines), shape, encoder)
    return blocks


def _block(heading: bytes, lines: list[bytes], shape: Shape, encoder: Encoder) -> Block:
    """Raises ValueError or LookupError if the lines are not of the form that the C writes."""
    starts, numbers = zip(*(line.rsplit(b" ", 1) for line in lines), strict=True)
    # Each line becomes fixed texts, with a label's position between each two.
    pieces = [_LABEL_MARKER.split(start + b" ") for start in starts]
    [positions] = {tuple(map(int, each[1::2])) for each in pieces}
    texts = [each[::2] for each in pieces]
    if sorted(positions) != sorted(position for _, position in shape.labels):
        raise ValueError("a label is missing")

    # The second run starts after the one text that differs from line to line, if there is one.
    count = len(positions)
    [first_run] = [at for at in range(1, count) if len({each[at] for each in texts}) > 1] or [count]
    labels = tuple(
        (position, b"" if at in (0, first_run) else texts[0][at])
        for at, position in enumerate(positions)
    )
    _, type, is_client, *_ = shape.plan
    found = []
    for each, number in zip(texts, map(float, numbers), strict=True):
        source, bucket = _source_of(number, type)
        is_strict = encoder.is_openmetrics and not is_client  # see samples.TextOnly
        needs_valid_sum = is_strict and source in (lib.SC_SOURCE_COUNT, lib.SC_SOURCE_SUM)
        middle, tail = each[first_run] if first_run < count else b"", each[-1] if count else b""
        found.append((each[0], middle, tail, source, bucket, needs_valid_sum))
    buckets = [line[4] for line in found if line[3] == lib.SC_SOURCE_BUCKET]
    if buckets != sorted(buckets):
        raise ValueError("the buckets are out of order")
    return Block(heading, labels, first_run, tuple(found))


def _source_of(number: float, type: str) -> tuple[int, int]:
    """Returns the `sc_sample_source` that a marker stands for, and which bucket."""
    if type == "histogram" and number >= 1:
        return lib.SC_SOURCE_BUCKET, int(number) - 1
    return lib.SC_SOURCE_ONE if number == 1 else _SOURCES[number], 0
