"""Shows a key counter to exporters as two ordinary metrics: a counter and a gauge."""

import collections
from typing import Any

from .._fast import GaugeReading
from .._instruments.key_counter_reading import KeyCounterReading
from .._instruments.key_decoding import Key, key_repr
from .._pool.snapshot import Group
from .._reading import Reading


def with_keys_expanded(groups: list[Group]) -> list[Group]:
    """Replaces each key counter `x` with the counter `x` and the gauge `x_top{key="..."}`.

    If the pool has another metric named `x_top`, underscores are added to the gauge's name.
    """
    if all(group.kind != "keys" for group in groups):
        return groups
    taken = {group.name for group in groups}
    expanded = []
    for group in groups:
        if group.kind != "keys":
            expanded.append(group)
            continue
        name = f"{group.name.removesuffix('_total')}_top"
        while name in taken:
            name += "_"
        taken.add(name)
        expanded += [_total(group), _top(group, name)]
    return expanded


def total_of(reading: KeyCounterReading) -> Reading:
    """Returns a key counter's total as a counter's reading."""
    return Reading(reading.total(), 0.0, True, False)


def _total(group: Group) -> Group:
    series: list[Any] = [
        ((), total_of(reading), line, made) for _, reading, line, made in group.series
    ]
    return group._replace(kind="counter", parameters=b"", series=series)


def _top(group: Group, name: str) -> Group:
    series: list[Any] = [
        ((label,), GaugeReading(estimate), line, made)
        for _, reading, line, made in group.series
        for label, estimate in _labelled(reading)
    ]
    help = f"Estimated counts of the most common keys of {group.name}."
    return group._replace(
        name=name, help=help, kind="gauge", label_names=("key",), parameters=b"", series=series
    )


def _labelled(reading: KeyCounterReading) -> list[tuple[str, int]]:
    """Returns each key's estimate, under a label that no other key has.

    Different keys can have the same text, such as 1 and "1", or long ones that start alike. Those
    get their digests as well. So does a key that looks as if it had, since strangers choose keys.
    """
    texts = [_text_of(row[0]) for row in reading._rows]
    uses = collections.Counter(texts)
    endings = tuple(f" #{row[4].hex()}" for row in reading._rows)
    return [
        (text + ending if uses[text] > 1 or text.endswith(endings) else text, row[1])
        for text, ending, row in zip(texts, endings, reading._rows, strict=True)
    ]


def _text_of(key: Key) -> str:
    if isinstance(key, bytes):
        return key.decode(errors="backslashreplace")
    return key if isinstance(key, str) else key_repr(key)
