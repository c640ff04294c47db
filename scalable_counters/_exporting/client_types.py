"""prometheus_client's types that are no kind of a pool's own, read back from how they are kept."""

import json
from typing import Any, NamedTuple

from .._pool.snapshot import Group

_KINDS = {"summary": "histogram", "enum": "gauge", "info": "gauge"}


class Level(NamedTuple):
    """Stands for a gauge's reading."""

    value: float


def client_type_of(group: Group) -> str:
    """One of "summary", "enum" and "info", or "" for a group that is just what its kind says."""
    for client_type, kind in _KINDS.items():
        if group.kind == kind and group.client_type.startswith(client_type):
            return client_type
    return ""


def full_name(group: Group) -> str:
    return f"{group.name}_info" if client_type_of(group) == "info" else group.name


def without_old_modes(groups: list[Group]) -> list[Group]:
    """A pool shows a gauge with a `pid` beside one without, since their labels differ. But if only
    its `multiprocess_mode` has changed, a sum over the name would count it twice."""
    found: dict[object, Group] = {}
    for group in groups:  # the last definition comes first
        key = (group.name, given_labels(group)) if group.client_type == "gauge" else group.line
        found.setdefault(key, group)
    return list(found.values())


def given_labels(group: Group) -> frozenset[str]:
    return frozenset(group.label_names) - {group.share_label}


def flattened(group: Group) -> list[Group]:
    """An enum as a gauge of 0 or 1 for each state, and an info as a gauge of 1 with its labels."""
    client_type = client_type_of(group)
    try:
        if client_type == "enum":
            return [_enum(group)]
        if client_type == "info":
            return _infos(group) or [group._replace(label_names=group.label_names[:-1])]
    except (ValueError, TypeError, AttributeError, IndexError, RecursionError):
        # Any process may have written it, and one odd metric must not cost the rest.
        return [group._replace(client_type="")]
    return [group]


def _enum(group: Group) -> Group:
    """The flavour goes on with the states as JSON, and the value is an index into them."""
    states = [str(state) for state in json.loads(group.client_type.removeprefix("enum"))]
    series: list[Any] = [
        ((*values, state), Level(int(reading.value == index)), *rest)
        for values, reading, *rest in group.series
        for index, state in enumerate(states)
    ]
    return group._replace(label_names=(*group.label_names, group.name), series=series)


def _infos(group: Group) -> list[Group]:
    """The last label is JSON, and of series that differ only there the greatest is the latest."""
    by_age = sorted(group.series, key=lambda each: each[1].value)
    latest = {each[0][:-1]: each for each in by_age}
    by_names: dict[tuple[str, ...], list[Any]] = {}
    for values, _, *rest in sorted(latest.values(), key=lambda each: each[0]):
        labels = dict(zip(group.label_names[:-1], values, strict=False))
        labels |= {name: str(value) for name, value in json.loads(values[-1]).items()}
        by_names.setdefault(tuple(labels), []).append((tuple(labels.values()), Level(1), *rest))
    return [group._replace(label_names=names, series=each) for names, each in by_names.items()]
