"""The first road to a scrape: a metric that a registry holds gives the whole service's samples.

The library's own code makes them, from readings, so that a lone process's scrape does not change.
"""

from collections.abc import Iterator
from types import SimpleNamespace
from typing import Any

from .._exporting.client_types import flattened, given_labels, without_old_modes
from .._exporting.common import encodable
from .._pool.snapshot import Group
from ._definition import Definition, Labels
from ._library import Still

# What tells a series from the metric's others, its labels, and its samples.
_Row = tuple[Labels, dict[str, str], Any]


def own_samples(definition: Definition) -> list[Any]:
    """Those of the metric, and of the same metric as other releases of the service label it."""
    if definition.family is None:
        return []
    own, store = definition.family._group(False), definition.store
    children = definition.children()
    ranks = {kept: rank for rank, kept in enumerate(children)}
    rows = sorted(_rows(definition, own, children), key=lambda row: ranks.get(row[0], len(ranks)))

    others = [
        group
        for group in without_old_modes(store.pool._groups(False, series=False, name=own.name))
        if group.client_type == own.client_type and given_labels(group) != given_labels(own)
    ]
    # One that this process holds too is another registry's.
    if others and (lines := {group.line for group in others} - store.lines_held()):
        for group in store.pool._groups(False, name=own.name):
            if group.line in lines:
                rows += _rows(definition, group, None)
    return [
        sample._replace(labels=labels | sample.labels)
        for _, labels, samples in rows
        for sample in samples
    ]


def _rows(
    definition: Definition, group: Group, children: dict[Labels, Any] | None
) -> Iterator[_Row]:
    """`children` is None for a group that is not the definition's own."""
    names = list(group.label_names[: -1 if group.share_label else None])
    count = len(names) - (definition.type == "info")
    has_pid = bool(group.share_label) and len({row[0][-1] for row in group.series}) > 1

    def labels_of(kept: Labels) -> dict[str, str]:
        if children is None or has_pid:
            return dict(zip(names, map(encodable, kept), strict=False))
        given = map(encodable, definition.as_given(kept))
        return dict(zip(definition.given_names, given, strict=True))

    if definition.type in ("info", "enum"):
        ending = "_info" if definition.type == "info" else ""
        for flat in flattened(group):
            for values, reading, *_ in flat.series:
                rest = dict(zip(flat.label_names[count:], values[count:], strict=True))
                sample = _sample(definition, ending, rest, reading.value)
                yield values[:count], labels_of(values[:count]), [sample]
        return

    asked = set()
    for values, reading, _, generation in group.series:
        kept, created = values[:count], (generation >> 12) / 1000
        child = None if children is None else _child_for(definition, children, kept)
        if child is not None and definition.has_own_samples(child):
            if kept not in asked:
                if hasattr(child, "_created"):
                    child._created = created
                yield kept, labels_of(kept), child._child_samples()
        elif definition.type == "gauge":
            share = {"pid": values[-1]} if has_pid else {}
            yield kept, labels_of(kept), [_sample(definition, "", share, reading.value)]
        else:
            stand_in = _stand_in(definition, reading, child, created)
            yield kept, labels_of(kept), definition.library.child_samples[definition.type](stand_in)
        asked.add(kept)

    # A `mostrecent` gauge that no one has set may have no reading.
    if children and definition.combine == "latest" and not asked.issuperset(children):
        for kept in definition.existing():
            if kept in children and kept not in asked:
                yield kept, labels_of(kept), children[kept]._child_samples()


def _sample(definition: Definition, ending: str, labels: dict[str, str], value: float) -> Any:
    return definition.library.package.samples.Sample(ending, labels, float(value))


def _child_for(definition: Definition, children: dict[Labels, Any], kept: Labels) -> Any:
    if kept not in children and definition.has_own_samples(definition.metric):
        children[kept] = definition.child(definition.as_given(kept))
    return children.get(kept)


def _stand_in(definition: Definition, reading: Any, child: Any, created: float) -> object:
    """It has the whole service's values, and this process's exemplars."""
    if definition.type == "counter":
        exemplar = None if child is None else child._value.get_exemplar()
        return SimpleNamespace(_value=Still(reading.value, exemplar), _created=created)
    made = getattr(getattr(child, "_buckets", None), "made", {})
    return SimpleNamespace(
        _created=created,
        _count=Still(float(reading.count)),
        _sum=Still(reading.sum),
        _upper_bounds=reading.bounds,
        _buckets=[
            Still(count, made[index].get_exemplar() if index in made else None)
            for index, count in enumerate(reading.counts)
        ],
    )
