"""Reads back prometheus_client's metrics from the way that a pool keeps them.

A definition's *client type* says which of the library's types it stands for. prometheus/_client
writes these, and every exporter and command reads them through this file.
"""

import json
import re
from typing import Any, NamedTuple

from .._pool.limits import OVERFLOW_VALUE
from .._pool.snapshot import Group
from .keys import with_keys_expanded

# The types that are no kind of a pool's own, and the kind that holds each.
_KINDS = {"summary": "histogram", "enum": "gauge", "info": "gauge"}

_INSTANCE_NAME = re.compile(r"(.+)__instance_([0-9]{1,9})", re.DOTALL)


class Level(NamedTuple):
    """Stands for a gauge's reading."""

    value: float


def client_type_of(group: Group) -> str:
    """Returns "summary", "enum" or "info", or "" for a group that is just what its kind says."""
    for client_type, kind in _KINDS.items():
        if group.kind == kind and group.client_type.startswith(client_type):
            return client_type
    return ""


def full_name(group: Group) -> str:
    return f"{group.name}_info" if client_type_of(group) == "info" else group.name


def given_labels(group: Group) -> frozenset[str]:
    return frozenset(group.label_names) - {group.share_label}


def shown_groups(groups: list[Group]) -> list[Group]:
    """Returns the groups of a snapshot that exporters show, under the names that they show."""
    return with_keys_expanded(without_old_modes(_with_instances_joined(groups)))


def without_old_modes(groups: list[Group]) -> list[Group]:
    """Leaves out a gauge whose `multiprocess_mode` has since been changed.

    A pool shows a gauge with a `pid` label beside one without, since their labels differ, but a
    sum over the name would then count it twice.
    """
    found: dict[object, Group] = {}
    for group in groups:  # the last definition comes first
        key = (group.name, given_labels(group)) if group.client_type == "gauge" else group.line
        found.setdefault(key, group)
    return list(found.values())


def _with_instances_joined(groups: list[Group]) -> list[Group]:
    """Shows the instances of a name as one metric: counts add up, and otherwise the last wins."""
    if not any(group.client_type and "__instance_" in group.name for group in groups):
        return groups
    by_name: dict[str, list[tuple[int, Group]]] = {}
    for group in groups:
        found = _INSTANCE_NAME.fullmatch(group.name) if group.client_type else None
        name, number = (found[1], int(found[2])) if found else (group.name, 1)
        by_name.setdefault(name, []).append((-number, group._replace(name=name)))
    joined: dict[object, Group] = {}
    for name, numbered in by_name.items():
        same = [group for _, group in sorted(numbered, key=lambda pair: pair[0])]
        for group in same:
            if (group.kind, group.client_type) == (same[0].kind, same[0].client_type):
                newer = joined.setdefault(key := (name, frozenset(group.label_names)), group)
                is_alike = group is not newer and group.parameters == newer.parameters
                if is_alike and group.kind != "gauge":
                    joined[key] = _added(newer, group)
    return list(joined.values())


def _added(newer: Group, older: Group) -> Group:
    rows = {row[0]: row for row in newer.series}
    for row in older.series:
        if (first := rows.setdefault(row[0], row)) is not row:
            # It keeps the older series' line and start time, from which the total has risen.
            rows[row[0]] = row[0], combined(first[1], row[1], newer.kind), row[2], row[3]
    return newer._replace(series=list(rows.values()))


def combined(newer: Any, older: Any, kind: str) -> Any:
    """Returns one reading for two series that are shown as one: their sum, or else the newer."""
    can_add = kind == "counter" or (kind == "histogram" and newer.bounds == older.bounds)
    return newer + older if can_add else newer


def flattened(group: Group) -> list[Group]:
    """Returns an enum as a gauge of 0 or 1 for each state, and an info as gauges of 1.

    Their overflow series are left out, since those ignore every state or text that they are given.
    """
    client_type = client_type_of(group)
    if client_type in ("enum", "info"):
        group = group._replace(series=[row for row in group.series if OVERFLOW_VALUE not in row[0]])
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
    """The client type ends with the states as JSON, and a series' value is an index into them."""
    states = [str(state) for state in json.loads(group.client_type.removeprefix("enum"))]
    series: list[Any] = [
        ((*values, state), Level(int(reading.value == index)), *rest)
        for values, reading, *rest in group.series
        for index, state in enumerate(states)
    ]
    return group._replace(label_names=(*group.label_names, group.name), series=series)


def _infos(group: Group) -> list[Group]:
    """The last label is JSON. Of series that differ only there, the greatest value is the latest.

    Each row gets the line of the child's first series, which stays the same as its text changes.
    """
    children: dict[tuple[str, ...], list[Any]] = {}
    for row in group.series:
        children.setdefault(row[0][:-1], []).append(row)
    by_names: dict[tuple[str, ...], list[Any]] = {}
    for values, rows in children.items():
        latest = max(rows, key=lambda row: row[1].value)
        labels = dict(zip(group.label_names[:-1], values, strict=True))
        labels |= {name: str(value) for name, value in json.loads(latest[0][-1]).items()}
        shown = tuple(labels.values()), Level(1.0), *rows[0][2:]
        by_names.setdefault(tuple(labels), []).append(shown)
    return [group._replace(label_names=names, series=each) for names, each in by_names.items()]
