"""Selecting, adding, subtracting and ranking series. What depends on their kind is in `kinds`."""

import fnmatch
import heapq
import itertools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any

from .._base.arguments import integer, type_error
from .kinds import kind_of
from .sample import Sample
from .text import series_text


def key_of(sample: Sample) -> Hashable:
    """Returns what identifies a series: its name, and its labels in any order."""
    return sample.name, frozenset(sample.labels.items())


def name_matcher(pattern: str) -> Callable[[str], bool]:
    """Returns a test of whether a name equals the shell pattern or matches it."""
    if not isinstance(pattern, str):
        raise type_error("name", "a str", pattern)
    return lambda name: name == pattern or fnmatch.fnmatchcase(name, pattern)


def select(
    samples: Sequence[Sample], matches: Callable[[str], bool], labels: Mapping[str, object]
) -> list[Sample]:
    names = set(filter(matches, {each.name for each in samples}))
    wanted = _as_text(labels).items()
    return [each for each in samples if each.name in names and wanted <= each.labels.items()]


def _as_text(labels: Mapping[str, object]) -> dict[str, str]:
    return {name: str(value) for name, value in labels.items()}


def total(samples: Iterable[Sample], by: Sequence[str]) -> list[Sample]:
    for label in by:
        if not isinstance(label, str):
            raise type_error("each label to keep", "a str", label)
    groups: dict[Hashable, list[Sample]] = {}
    for each in samples:
        groups.setdefault((each.name, *map(each.labels.get, by)), []).append(each)
    totals = []
    for group in groups.values():
        labels = group[0].labels
        kept = {label: labels[label] for label in by if label in labels}
        totals.append(_added(group, kept, across_pools=False))
    return totals


def merge(snapshots: Iterable[Iterable[Sample]]) -> list[Sample]:
    groups: dict[Hashable, list[Sample]] = {}
    for snapshot in snapshots:
        for each in _checked("each of snapshots", snapshot):
            groups.setdefault(key_of(each), []).append(each)
    return [
        group[0] if len(group) == 1 else _added(group, group[0].labels, across_pools=True)
        for group in groups.values()
    ]


def _checked(argument: str, snapshot: Any) -> list[Sample]:
    samples = list(snapshot) if isinstance(snapshot, Iterable) else [snapshot]
    if not all(map(isinstance, samples, itertools.repeat(Sample))):
        raise type_error(argument, "a Snapshot, or other iterable of samples", snapshot)
    return samples


def _added(group: list[Sample], labels: dict[str, str], *, across_pools: bool) -> Sample:
    """Adds up series of one name, and gives the result these labels."""
    name, _, help, reading = group[0]
    if len(group) > 1:
        readings = [each.reading for each in group]
        kind = kind_of(reading)
        try:
            for other in map(kind_of, readings):
                if other is not kind:
                    raise ValueError(f"one is a {kind.name} and another a {other.name}")
            reading = kind.merge(readings) if across_pools else kind.total(readings)
        except ValueError as error:
            raise ValueError(f"cannot add up {series_text(name, labels)}: {error}") from None
        help = help or next((each.help for each in group if each.help), "")
    return Sample(name, labels, help, reading)


def reading(samples: Sequence[Sample], name: str, labels: Mapping[str, object]) -> Any:
    if not isinstance(name, str):
        raise type_error("name", "a str", name)
    wanted = _as_text(labels)
    if found := select(samples, name.__eq__, wanted):
        return _added(found, wanted, across_pools=False).reading
    raise KeyError(f"the snapshot has no series {series_text(name, wanted)}")


def since(later: Sequence[Sample], earlier: Iterable[Sample]) -> list[Sample]:
    before = _by_key(_checked("earlier", earlier))
    changes = []
    for key, sample in _by_key(later).items():
        name, labels, help, now = sample
        old, kind = before.get(key), kind_of(now)
        if old is not None and kind_of(old.reading) is kind:
            sample = Sample(name, labels, help, kind.since(now, old.reading))
        changes.append(sample)
    return changes


def _by_key(samples: Sequence[Sample]) -> dict[Hashable, Sample]:
    found = {key_of(each): each for each in samples}
    # Snapshots that were joined as lists can hold a series twice.
    return found if len(found) == len(samples) else _by_key(merge([samples]))


def top(samples: Iterable[Sample], n: Any) -> list[Sample]:
    count = integer("n", n)
    if count < 0:
        raise ValueError(f"n must be at least 0, got {count}")
    return heapq.nlargest(count, samples, key=size_of)


def size_of(sample: Sample) -> float:
    """Returns what a series is ranked by. NaN, which has no order, ranks last."""
    size = kind_of(sample.reading).value(sample.reading)
    return -math.inf if math.isnan(size) else size


def with_labels(samples: Iterable[Sample], labels: Mapping[str, object]) -> list[Sample]:
    added = _as_text(labels)
    labelled = []
    for name, own, help, reading in samples:
        joined = own | added
        # Replacing a value could give two series the same labels.
        if len(joined) < len(own) + len(added) and not own.items() <= joined.items():
            label = next(label for label in own if own[label] != joined[label])
            raise ValueError(f"{series_text(name, own)} already has the label {label!r}")
        labelled.append(Sample(name, joined, help, reading))
    return labelled


def records(samples: Iterable[Sample]) -> list[dict[str, Any]]:
    found = []
    for name, labels, _, reading in samples:
        kind = kind_of(reading)
        identity = {"name": name, "kind": kind.name}
        figures = {"value": kind.value(reading), **kind.figures(reading)}
        record = {**identity, **labels, **figures}
        if len(record) < len(identity) + len(labels) + len(figures):
            record = {**identity, **_renamed(labels, {*identity, *figures}), **figures}
        found.append(record)
    return found


def _renamed(labels: dict[str, str], reserved: set[str]) -> dict[str, str]:
    """Puts `label_` before each reserved name, as many times as it takes to find a free one."""
    renamed = {}
    for name, value in labels.items():
        if name in reserved:
            while name in reserved or name in labels:
                name = f"label_{name}"
        renamed[name] = value
    return renamed
