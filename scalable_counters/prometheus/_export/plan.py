"""The second stage of a scrape: which groups make up each metric, and under what names."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from operator import attrgetter
from types import MappingProxyType
from typing import Any, NamedTuple

from prometheus_client.core import Metric

from ..._exporting.client_types import client_type_of, flattened
from ..._exporting.common import encodable
from ..._pool.snapshot import Group
from .names import Applicant, label_name, metric_names, sample_names

# promtool rejects a metric that has no help.
_DEFAULT_HELP = {
    "counter": "Events counted in a pool.",
    "gauge": "A value kept in a pool.",
    "histogram": "Values observed in a pool.",
}

_NOTHING: Mapping[Any, Any] = MappingProxyType({})


class LocalParts(NamedTuple):
    """What the process that answers a scrape knows about a group's series, and the pool does not.

    Attributes:
        samples: By a series' label values, a function whose samples replace the pool's reading.
            Their names are endings, such as "_total", as in prometheus_client's `_child_samples`.
        exemplars: By a series' line, the exemplar of each bucket. A counter's is at 0.
        order: Lines of series that come first on the page, in this order.
    """

    samples: Mapping[tuple[str, ...], Callable[[], Iterable[Any]]] = _NOTHING
    exemplars: Mapping[int, Mapping[int, object]] = _NOTHING
    order: Sequence[int] = ()


NO_LOCAL_PARTS = LocalParts()


class Table(NamedTuple):
    """One group, as the page shows it.

    Attributes:
        labels: For each label on the page, the position of its value in a series' label values.
        single_share_labels: If not None, the labels to use while only one process has shares.
    """

    group: Group
    labels: dict[str, int]
    single_share_labels: dict[str, int] | None = None
    local: LocalParts = NO_LOCAL_PARTS


class MetricPlan(NamedTuple):
    """One metric of a page. Its tables differ in their labels, and the newest comes first.

    Attributes:
        is_client: Whether prometheus_client defined it. It then has just the samples that the
            library would give it.
        gauges: The names of the gauges beside a counter, by their last words.
        has_created: Whether each series has a `_created` sample.
        has_sum: Whether a histogram has `_sum` samples.
    """

    name: str
    type: str
    help: str
    tables: list[Table]
    is_client: bool
    unit: str = ""
    gauges: Mapping[str, str] = _NOTHING
    has_created: bool = False
    has_sum: bool = True


def client_plan(
    described: Metric, tables: list[Table], has_created: bool, has_sum: bool
) -> MetricPlan:
    """Plans a metric that prometheus_client has described."""
    name, type, help, unit = described.name, described.type, described.documentation, described.unit
    # A scrape comes here for each metric, and this is quicker than the constructor.
    return tuple.__new__(
        MetricPlan, (name, type, help, tables, True, unit, _NOTHING, has_created, has_sum)
    )


def plan_page(
    groups: Iterable[Group], *, held: Collection[int] = (), beside_defaults: bool = False
) -> list[MetricPlan]:
    """Plans a metric for each name, oldest first.

    Args:
        groups: What `shown_groups` returns for a snapshot.
        held: The lines of the definitions that this process has metrics for. They win a clash.
        beside_defaults: Whether the page may also hold the library's `process_*` and `python_*`.
    """
    by_name: dict[str, list[Group]] = {}
    for group in groups:
        by_name.setdefault(group.name, []).extend(flattened(group))
    for name in _superseded(by_name, held):
        del by_name[name]
    applicants = tuple(
        Applicant(name, type_of(same[0]), any(map(_has_series, same)), bool(same[0].client_type))
        for name, same in by_name.items()
    )
    names = metric_names(applicants, beside_defaults)
    plans = []
    for (name, type, _, is_client), same in zip(applicants, by_name.values(), strict=True):
        stem, gauges = names[name]
        tables = [table_of(group) for group in same]
        if type == "stateset" and any(stem not in table.labels for table in tables):
            type = "gauge"  # OpenMetrics wants the states under the metric's own name
        help = same[0].help if is_client else same[0].help.strip() or _DEFAULT_HELP[same[0].kind]
        plans.append(MetricPlan(stem, type, encodable(help), tables, is_client, gauges=gauges))
    return plans


def type_of(group: Group) -> str:
    """Returns the type that Prometheus sees."""
    client_type = client_type_of(group)
    return "stateset" if client_type == "enum" else client_type or group.kind


def table_of(group: Group) -> Table:
    type, is_client = type_of(group), bool(group.client_type)
    names = [label_name(name, type, is_client) for name in group.label_names]
    return Table(group, {name: position for position, name in enumerate(names)})


def _has_series(group: Group) -> bool:
    return bool(group.series)


def _superseded(by_name: dict[str, list[Group]], held: Collection[int]) -> list[str]:
    """Returns the names of prometheus_client's metrics that a later release has replaced.

    A gauge `x_total` that becomes a counter changes its name to `x`, so the pool has both, and
    their samples would have one name. The page keeps the metric that this process holds, or else
    the one that was defined later.
    """

    def rank(groups: list[Group]) -> tuple[bool, int]:
        return max((line in held, line) for line in map(attrgetter("line"), groups))

    rivals = [same for same in by_name.values() if same[0].client_type]
    taken: set[str] = set()
    losers = []
    for same in sorted(rivals, key=rank, reverse=True):
        wanted = sample_names(same[0].name, type_of(same[0]))
        if not taken.isdisjoint(wanted):
            losers.append(same[0].name)
        elif any(map(_has_series, same)):
            taken.update(wanted)
    return losers
