"""Metrics whose samples are made only if something asks for them.

`collect()` must return prometheus_client's `Metric` objects, since programs read and edit their
samples. Most scrapes only pass them to an encoder, though. A `DeferredMetric` keeps its plan until
`samples` is first used, and one that reaches the encoder untouched is written in C.
"""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from prometheus_client.core import Metric, Sample

from ..._exporting.common import GAUGE_HELP
from ..._fast import SeriesRows
from ..._pool.snapshot import Group
from . import samples
from .names import sample_names
from .plan import NO_LOCAL_PARTS, LocalParts, MetricPlan, Table


class Recipe(NamedTuple):
    """How to make the samples of one metric.

    Attributes:
        plan: Each of its tables has some `SeriesRows`, in the page's order, and final labels. If
            it names a gauge beside a counter, then that gauge is the metric.
        names: If not None, only the samples with these names are wanted.
    """

    plan: MetricPlan
    names: frozenset[str] | None = None

    def samples(self) -> list[Sample]:
        found = samples.metrics_of(self.plan)[-1].samples
        return found if self.names is None else [each for each in found if each.name in self.names]

    def sample_names(self) -> set[str]:
        plan = self.plan
        found = set(plan.gauges.values() or sample_names(plan.name, plan.type))
        if plan.has_created:
            found.add(f"{plan.name}_created")
        if not plan.has_sum:
            found.discard(f"{plan.name}_sum")
        return found if self.names is None else found & self.names


class DeferredMetric(Metric):
    """A metric with at least one series. It has no attribute `samples` until that is used."""

    __slots__ = ("_recipe",)
    _pool_id = None  # see hooks.marked; without this, each look for it would raise an exception

    def __init__(self, described: Metric, recipe: Recipe) -> None:
        self.name, self.documentation = described.name, described.documentation
        self.unit, self.type = described.unit, described.type
        self._recipe = recipe

    def __getattr__(self, name: str) -> Any:
        if name != "samples":
            raise AttributeError(f"'Metric' object has no attribute {name!r}")
        return vars(self).setdefault("samples", self._recipe.samples())

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy or a pickle is an ordinary metric."""
        state = {**vars(self), "samples": self.samples}
        return Metric, ("placeholder", "", "unknown"), state

    def _restricted_metric(self, names: Collection[str]) -> Any:
        if (recipe := untouched_recipe(self)) is None:
            return super()._restricted_metric(names)  # type: ignore[no-untyped-call]
        wanted = frozenset(name for name in recipe.sample_names() if name in names)
        return DeferredMetric(self, Recipe(recipe.plan, wanted)) if wanted else None


def untouched_recipe(metric: Metric) -> Recipe | None:
    """Returns the recipe of a deferred metric whose samples have been neither read nor set."""
    is_untouched = type(metric) is DeferredMetric and "samples" not in vars(metric)
    return metric._recipe if is_untouched else None  # type: ignore[attr-defined]


def has_samples(metric: Metric) -> bool:
    return untouched_recipe(metric) is not None or bool(metric.samples)


def metrics_of(plan: MetricPlan, described: Metric | None = None) -> list[Metric]:
    """Returns what `samples.metrics_of` does, but defers the samples wherever it can.

    A caller that already has a `Metric` with the plan's name, help, type and unit may give it.
    """
    tables = settled_tables(plan)
    if not tables:
        return samples.metrics_of(plan)
    described = described or Metric(plan.name, plan.help, plan.type, plan.unit)
    is_settled = tables is plan.tables and not plan.gauges
    settled = plan if is_settled else plan._replace(tables=tables, gauges={})
    recipe = tuple.__new__(Recipe, (settled, None))  # quicker than the constructor
    metric = DeferredMetric(described, recipe)
    return [metric] if plan.is_client else [metric, *_gauges_beside(plan, tables)]


def settled_tables(plan: MetricPlan) -> list[Table] | None:
    """Returns the tables that have series, or None if some series need work in Python.

    Those are an enum's, an info's, any whose samples come from a function, and any that may have
    to be added to another.
    """
    if len(plan.tables) == 1:  # the usual case, in which there is nothing to settle
        group, _, single_share_labels, local = plan.tables[0]
        rows = group.series
        if (
            local is NO_LOCAL_PARTS
            and single_share_labels is None
            and type(rows) is SeriesRows
            and rows
        ):
            return plan.tables
    tables = []
    for group, labels, single_share_labels, local in plan.tables:
        if local.samples or (group.series and type(group.series) is not SeriesRows):
            return None
        if rows := rows_of(group):
            if single_share_labels is not None and rows.has_one_share():
                labels = single_share_labels
            if local.order:
                group = group._replace(series=rows.starting_with(tuple(local.order)))
            # The process goes on setting exemplars, and the metric must not change.
            exemplars = {line: dict(each) for line, each in dict(local.exemplars).items()}
            tables.append(Table(group, labels, None, LocalParts(exemplars=exemplars)))
    if len(tables) > 1 and (any(each.local.order for each in plan.tables) or _may_overlap(tables)):
        return None
    return tables


def rows_of(group: Group) -> SeriesRows:
    """Returns the series of a group that is known to be straight from a snapshot."""
    return group.series  # type: ignore[return-value]


def _may_overlap(tables: list[Table]) -> bool:
    """Whether two tables may hold one series, given that an empty label counts as no label."""
    names = [frozenset(table.labels) for table in tables]
    common = frozenset.intersection(*names)
    return len(set(names)) < len(names) or any(
        rows_of(table.group).has_empty_value(position)
        for table in tables
        for name, position in table.labels.items()
        if name not in common
    )


def _gauges_beside(plan: MetricPlan, tables: list[Table]) -> Iterator[Metric]:
    for word, name in plan.gauges.items():
        select = SeriesRows.estimates if word == "stddev" else SeriesRows.saturated
        selected = [
            table._replace(group=table.group._replace(series=rows))
            for table in tables
            if (rows := select(rows_of(table.group)))
        ]
        if selected:
            described = Metric(name, GAUGE_HELP[word].format(f"{plan.name}_total"), "gauge")
            recipe = Recipe(plan._replace(tables=selected, gauges={word: name}))
            yield DeferredMetric(described, recipe)
