"""The second road to a scrape: what a `MultiProcessCollector` shows of a pool."""

import contextlib
import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from typing import Any

from prometheus_client.core import CounterMetricFamily, Metric

from .._exporting.client_types import Level, flattened, without_old_modes
from .._exporting.common import encodable
from .._pool.handover import FILE_NAME, multiprocess_folder
from .._pool.pool import Pool
from .._pool.snapshot import Group
from ._samples import add_samples, encodable_series, type_of, used_ratio_metric
from ._store import DROPPED, DROPPED_HELP, TROUBLE, Store

_Merge = Callable[..., Iterable[Metric]]
_VALUE_FILE = re.compile(
    r"(counter|histogram|summary|gauge_(live)?(all|sum|min|max|mostrecent))_.+\.db"
)


def health(stores: Iterable[Store]) -> Iterator[Metric]:
    """How much the pools have dropped, and how full the fullest is."""
    dropped, ratios = 0.0, []
    for store in stores:
        dropped += store.dropped.value
        with contextlib.suppress(*TROUBLE):  # it could not be opened, and all is being dropped
            ratios.append(used_ratio_metric(store.pool))
            store.check_file()
    yield CounterMetricFamily(DROPPED, DROPPED_HELP, dropped)
    if ratios:
        yield max(ratios, key=lambda metric: metric.samples[0].value)


def whole_service(store: Store, folder: str | None, merge: _Merge) -> list[Metric]:
    """The pool's metrics, and any others that are still kept in multiprocess mode's files."""
    since, usual = store.started, multiprocess_folder()
    # An exporter that runs beside a service outlasts the wipe at each of the service's starts.
    if not store.lines_held() and store.is_replaced():
        name, file = store.pool._mapping.location
        store = Store(lambda _: Pool(name, path=None if name else file, readonly=True))
    if folder and not (usual and os.path.realpath(usual) == os.path.realpath(folder)):
        since, path = 0, os.path.join(folder, FILE_NAME)
        if os.path.exists(path):  # the folder of another service under `run`
            store = Store(lambda _: Pool(path=path, readonly=True))
    metrics = _pool_metrics(store)
    names = {metric.name for metric in metrics}
    from_files = _file_metrics(folder, since, merge) if folder else ()
    return [*metrics, *(each for each in from_files if each.name not in names), *health([store])]


def _pool_metrics(store: Store) -> list[Metric]:
    """Those that `install` made, in any process."""
    groups = [
        group
        for group in without_old_modes(store.pool._groups(False))
        if group.client_type and group.series and group.name != DROPPED
    ]
    found = []
    for name, same_name in groupby(groups, attrgetter("name")):
        # Prometheus takes an empty label for none, and keeps the first of two equal series.
        newest_first = sorted(same_name, key=attrgetter("line"), reverse=True)
        first = newest_first[0]
        metric = Metric(name, encodable(first.help), type_of(first))
        vars(metric)["_pool_id"] = store.pool._mapping.id
        for group in newest_first:
            for flat in flattened(group):
                add_samples(
                    metric, flat.label_names, encodable_series(_with_functions(store, flat))
                )
        found.append((metric, newest_first))
    return _without_clashes(store, found)


def _with_functions(store: Store, group: Group) -> list[Any]:
    """Where this process has called `set_function`, its answer stands for every share."""
    definition = store.with_functions.get(group.line)
    if definition is None:
        return group.series
    children = definition.children()
    asked = {kept for kept, child in children.items() if definition.has_own_samples(child)}
    count = len(definition.names)
    series: list[Any] = [row for row in group.series if row[0][:count] not in asked]
    share = (str(os.getpid()),) if group.share_label else ()
    for kept in {row[0][:count]: None for row in group.series if row[0][:count] in asked}:
        try:
            series += [
                (kept + share, Level(each.value)) for each in children[kept]._child_samples()
            ]
        except Exception as error:
            # Multiprocess mode never called it, so its failure must not cost the scrape.
            message = f"the function of {group.name!r:.200} raised {error!r:.200}"
            store.warn_once(group.line, f"{message}, so that series is left out")
    return series


def _without_clashes(store: Store, found: list[tuple[Metric, list[Group]]]) -> list[Metric]:
    """A gauge `x_total` that becomes a counter changes its name to `x`, so the pool shows both.

    The one that this process has is kept, or else the one that was defined later.
    """
    gauges = {metric.name: (metric, groups) for metric, groups in found if metric.type == "gauge"}
    hidden = set()
    for metric, groups in found:
        ending = {"counter": "_total", "info": "_info"}.get(metric.type)
        if ending and (rival := gauges.get(metric.name + ending)):
            held = store.lines_held()
            ranks = {
                each.name: max((group.line in held, group.line) for group in its)
                for each, its in ((metric, groups), rival)
            }
            hidden.add(min(ranks, key=ranks.__getitem__))
    return [metric for metric, _ in found if metric.name not in hidden]


def _file_metrics(folder: str, since: int, merge: _Merge) -> Iterable[Metric]:
    """A Python that lacks the package writes these, as does a metric made before `install`."""
    files = []
    with contextlib.suppress(FileNotFoundError, NotADirectoryError), os.scandir(folder) as entries:
        for entry in entries:
            with contextlib.suppress(FileNotFoundError):
                if _VALUE_FILE.fullmatch(entry.name) and entry.stat().st_mtime_ns >= since:
                    files.append(entry.path)
    return merge(files, accumulate=True) if files else ()
