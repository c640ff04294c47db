"""The snapshots behind a registry's own metrics, and behind a `MultiProcessCollector`.

Neither raises because of the pool. A worker imports this at its first scrape, to start sooner.
"""

import contextlib
import os
import re
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

from prometheus_client.core import Metric

from ... import _fast
from ..._exporting.client_types import flattened, given_labels, shown_groups, without_old_modes
from ..._pool.snapshot import Group
from .._export.deferred import has_samples, metrics_of, rows_of
from .._export.hooks import marked
from .._export.plan import (
    NO_LOCAL_PARTS,
    LocalParts,
    MetricPlan,
    Table,
    client_plan,
    plan_page,
    table_of,
)
from .._store import DROPPED, TROUBLE, Store
from . import forks
from .definition import MetricDefinition
from .health import health_metrics
from .programs import check_for_another_program
from .series import Labels
from .state import Installation

_PLAIN_TYPES = frozenset({"counter", "gauge", "summary", "histogram"})  # they need no flattening
_VALUE_FILE = re.compile(
    r"(counter|histogram|summary|gauge_(live)?(all|sum|min|max|mostrecent))_.+\.db"
)


def _prepare(definition: MetricDefinition) -> None:
    # In multiprocess mode, a process that only answers scrapes has no part in any gauge.
    if not definition.is_multiprocess and definition.series_class.type == "gauge":
        forks.catch_up()
        forks.replace_dead_ancestors()
    definition.series_class.before_scrape(definition)


def _warn_of(store: Store, what: str, error: Exception) -> None:
    store.warn_once("scrape", f"scrapes leave out {what}: {error}")


# A registry's own metrics


def own_metric(definition: MetricDefinition) -> Metric:
    """Returns the metric with the whole service's values, as the library would lay it out."""
    metric, library, series_class = definition.metric, definition.library, definition.series_class
    try:
        tables = _own_tables(definition)
    except TROUBLE as error:
        _warn_of(definition.store, f"{definition.name!r:.200}", error)
        tables = []
    described = metric._get_metric()
    has_created = series_class.has_created and library.package.metrics._use_created
    has_sum = library.shows_sum_below_zero or getattr(metric, "_upper_bounds", (0,))[0] >= 0
    plan = client_plan(described, tables, has_created, has_sum)
    return metrics_of(plan, described)[0]


def _own_tables(definition: MetricDefinition) -> list[Table]:
    """Returns the definition's own table, and those of other releases that label it otherwise."""
    series = definition.metric._pool_series
    if series is not None and series.instrument is None:
        series.prepare()  # the pool may have space by now
    if definition.family is None:
        return []
    _prepare(definition)
    if definition.series_class.has_created and not definition.is_multiprocess:
        check_for_another_program(definition)

    local = _local_parts(definition)
    groups = [own := definition.family._group(False)]
    if _fast.has_siblings(definition.family):
        groups = _with_other_releases(definition, own)
    elif own.client_type in _PLAIN_TYPES:
        return [_own_table(definition, own, local)]
    return [
        _own_table(definition, flat, local) if group is own else _single_share_table(table_of(flat))
        for group in groups
        # An enum's label is its name, which in the pool may end in an instance's number.
        for flat in flattened(group._replace(name=definition.name))
    ]


def _with_other_releases(definition: MetricDefinition, own: Group) -> list[Group]:
    pool = definition.store.pool
    shown = without_old_modes(pool._groups(False, series=False, name=own.name))
    if any(_is_other_release(group, own) for group in shown):
        # A definition that this process also holds is another registry's, not another release's.
        held = {each.line for each in definition.store.held_definitions()} - {own.line}
        shown = without_old_modes(pool._groups(False, name=own.name))
        shown = [group for group in shown if group.line not in held]
    groups = [
        group if _is_other_release(group, own) else own
        for group in shown
        if group.client_type == own.client_type
    ]
    return groups if any(each is own for each in groups) else [own, *groups]


def _is_other_release(group: Group, own: Group) -> bool:
    return group.client_type == own.client_type and given_labels(group) != given_labels(own)


def _single_share_table(table: Table) -> Table:
    """Leaves out the label `pid` while one process has all the shares, as the library does."""
    share = table.group.share_label
    labels = {name: position for name, position in table.labels.items() if name != share}
    return table._replace(single_share_labels=labels) if share else table


def _own_table(definition: MetricDefinition, group: Group, local: LocalParts) -> Table:
    given = definition.positions_by_name
    if not local.samples and (
        rows_of(group).has_one_share()  # The label `pid` is then left out.
        if group.share_label
        else len(group.label_names) == len(given)
    ):
        return tuple.__new__(Table, (group, given, None, local))  # quicker than the constructor
    stored = {name: position for position, name in enumerate(group.label_names)}
    if group.share_label:
        return Table(group, stored, given, local)
    added = {name: position for name, position in stored.items() if position >= len(given)}
    if local.samples:  # those have any labels that an `Enum` or an `Info` adds
        size = len(given)
        rows = [row for row in group.series if not added or row[0][:size] not in local.samples]
        group = group._replace(series=rows)
    return Table(group, given | added, None, local)


def _local_parts(definition: MetricDefinition) -> LocalParts:
    order: list[int] = []
    if definition.is_reordered:
        children = definition.children().values()
        order = [series.line for child in children if (series := definition.series_of(child))]
    samples, exemplars = _own_samples(definition), definition.exemplars
    return (
        LocalParts(samples, exemplars, order) if samples or exemplars or order else NO_LOCAL_PARTS
    )


def _own_samples(definition: MetricDefinition) -> dict[Labels, Callable[[], Any]]:
    """Returns the `_child_samples` of the children whose samples are not the pool's readings."""
    metric, usual = definition.metric, definition.library.child_samples
    if type(metric)._child_samples is not usual[definition.series_class.type]:
        # A subclass that adds samples, such as quantiles, has them for other workers' series too.
        found = definition.existing() if definition.given_names else []
        children = {given: definition.child(given) for given in found} or definition.children()
        for series in filter(None, map(definition.series_of, children.values())):
            series.update_created()
    elif definition.with_own_samples:
        all_children = metric._metrics if definition.given_names else {(): metric}
        wanted = definition.with_own_samples.copy()
        definition.prune({given: all_children.get(given) for given in wanted})
        children = {given: child for given in wanted if (child := all_children.get(given))}
    else:
        return {}
    return {definition.as_stored(given): each._child_samples for given, each in children.items()}


# A MultiProcessCollector


def whole_service(installation: Installation, folder: str | None, merge: Any) -> list[Metric]:
    """Returns the pool's metrics, and any others that are kept in multiprocess mode's files."""
    store = installation.stores.for_folder(folder)
    try:
        plans = _service_plans(installation, store)
    except TROUBLE as error:
        _warn_of(store, "the pool's metrics", error)
        plans = []
    found = [marked(metrics_of(plan)[0], store.id) for plan in plans]
    metrics = {metric.name: metric for metric in found if has_samples(metric)}
    since = installation.stores.cutoff_for(folder)
    for metric in _file_metrics(folder, since, merge) if folder else ():
        metrics.setdefault(metric.name, metric)
    return [*metrics.values(), *health_metrics([store])]


def _service_plans(installation: Installation, store: Store) -> list[MetricPlan]:
    held = {each.line: each for each in store.held_definitions() if each.family is not None}
    for definition in held.values():
        _prepare(definition)
    groups = [
        group
        for group in shown_groups(store.pool._groups(False))
        if group.client_type
        and group.name != DROPPED
        and not installation.excludes(group.name, group.client_type)
    ]
    functions: dict[int, dict[Labels, Any]] = {}
    for definition in store.kept.copy().values():
        if definition.series_class.type == "gauge":
            for stored, function in _own_samples(definition).items():
                call = partial(_call_function, definition, function)
                functions.setdefault(definition.line, {})[stored] = call
    plans = plan_page(groups, held=held)
    for plan in plans:
        for at, table in enumerate(plan.tables):
            if table.group.line in functions:
                plan.tables[at] = table._replace(local=LocalParts(functions[table.group.line]))
    return plans


def _call_function(definition: MetricDefinition, function: Callable[[], Any]) -> Any:
    """Multiprocess mode never called it, so its failure must not cost the whole scrape."""
    try:
        return function()
    except Exception as error:
        message = f"the function of {definition.name!r:.200} raised {error!r:.200}"
        definition.store.warn_once(definition.line, f"{message}, so that series is left out")
        return ()


def _file_metrics(folder: str, since: int, merge: Any) -> Iterable[Metric]:
    """Reads the files of excluded metrics, of earlier ones, and of Pythons without this package."""
    files = []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                if _VALUE_FILE.fullmatch(entry.name) and entry.stat().st_mtime_ns >= since:
                    files.append(entry.path)
    return merge(files, accumulate=True) if files else ()
