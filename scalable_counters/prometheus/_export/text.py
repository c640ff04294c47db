"""Writes the text format and OpenMetrics: in C where it can, and otherwise by the library."""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from prometheus_client.core import Metric, Sample

from ... import _fast
from .deferred import untouched_recipe
from .encoder import PLACEHOLDER, Encoder, Listed
from .plan import Table
from .samples import without_text_only
from .template import shape_of, template_of

# An argument of `_fast.write_text`.
_Section = tuple[Any, ...]


def text_page(registry: Any, encoder: Encoder) -> bytes:
    """Returns the bytes that the library's encoder would return for the registry.

    The library still encodes the page, but gets a placeholder for each run of metrics that the C
    can write. The C then copies that page, with those metrics in their places.
    """
    written: list[list[_Section]] = []

    def for_the_library() -> Iterator[Metric]:
        is_in_run = False
        for metric in registry.collect():
            if not (sections := _sections_of(metric, encoder)):
                yield without_text_only(metric) if encoder.is_openmetrics else metric
            elif is_in_run:
                written[-1] += sections
            else:
                written.append(sections)
                yield PLACEHOLDER
            is_in_run = bool(sections)

    page = encoder.generate(Listed(for_the_library()))
    if not written:
        return page
    all_sections: list[_Section] = []
    for text, sections in zip(page.split(encoder.placeholder_text), [*written, []], strict=True):
        all_sections += [(text, (), (), 0, (), ()), *sections] if text else sections
    return _fast.write_text(tuple(all_sections), encoder.long_exponents)


def _sections_of(metric: Metric, encoder: Encoder) -> list[_Section] | None:
    """Returns None or an empty list for a metric that must be left to the library."""
    recipe = untouched_recipe(metric)
    # Help that is no string, such as a lazy translation, may read differently at each scrape.
    if recipe is None or not encoder.is_understood or type(metric.documentation) is not str:
        return None
    tables = recipe.plan.tables
    if len(tables) == 1 and not (table := tables[0]).local.exemplars:  # the usual case
        template, rows = template_of(shape_of(metric, recipe, table), encoder), table.group.series
        return [
            (heading, rows, labels, first_run, lines, ())
            for heading, labels, first_run, lines in template or ()
        ]
    templates, exemplars = [], []
    for table in tables:
        template = template_of(shape_of(metric, recipe, table), encoder)
        texts = _exemplars_of(table, metric, encoder) if table.local.exemplars else ()
        if template is None or texts is None:
            return None
        templates.append(template)
        exemplars.append(texts)
    if len({tuple(block.heading for block in template) for template in templates}) > 1:
        return None
    return [
        (b"" if at else block.heading, tables[at].group.series, *block[1:], exemplars[at])
        for blocks in zip(*templates, strict=True)
        for at, block in enumerate(blocks)
    ]


def _exemplars_of(table: Table, metric: Metric, encoder: Encoder) -> tuple[Any, ...] | None:
    """Has the library write the table's exemplars. Returns None if it might refuse one."""
    if not encoder.is_openmetrics:
        return ()
    found = sorted(_each_exemplar(table.local.exemplars), key=lambda each: each[:2])
    if (
        metric.type != table.group.kind
        or metric.type == "gauge"
        or any(each[1] < 0 for each in found)
    ):
        return None
    try:
        samples = [Sample("x_total", {}, 0, None, exemplar) for _, _, exemplar in found]
        return tuple(
            (series, bucket, line.partition(b" 0.0")[2])
            for (series, bucket, _), line in zip(
                found, encoder.sample_lines("counter", samples), strict=True
            )
        )
    except Exception:
        return None


def _each_exemplar(exemplars: Mapping[int, Mapping[int, Any]]) -> Iterable[tuple[int, int, Any]]:
    for series, by_bucket in exemplars.items():
        yield from ((series, bucket, each) for bucket, each in by_bucket.items() if each)
