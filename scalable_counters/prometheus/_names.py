"""The names that Prometheus sees. They depend on the pool alone, so all its workers agree.

A counter's *stem* is its exported name without `_total`. Names keep to the classic character set:
prometheus_client turns anything else into `_` for older scrapers, which would join unlike names.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._base.binding import lib
from .._exporting import GAUGE_HELP, escaped
from .._pool.entry import Entry
from .._pool.mapping import Mapping

_UNSAFE = re.compile("[^a-zA-Z0-9]")
# Nothing that passes for an escaped name is plain, and `U_` would with a suffix.
_PLAIN_STEM = re.compile("(?!U__|U_$)[a-zA-Z_:][a-zA-Z0-9_:]*")
_PLAIN_LABEL = re.compile("(?!U__|__)[a-zA-Z_][a-zA-Z0-9_]*")

# OpenMetrics gives a counter its stem and these endings, whether it uses them or not.
_ENDINGS = ("_total", "_created")

# What prometheus_client's default registry exports of its own accord.
_STANDARD_STEMS = {
    "process_cpu_seconds",
    "process_max_fds",
    "process_open_fds",
    "process_resident_memory_bytes",
    "process_start_time_seconds",
    "process_virtual_memory_bytes",
    "python_gc_collections",
    "python_gc_objects_collected",
    "python_gc_objects_uncollectable",
    "python_info",
}


class MetricNames(NamedTuple):
    counter: str
    gauges: dict[str, str]


def label_name(name: str) -> str:
    return name if _PLAIN_LABEL.fullmatch(name) else escaped(name, _UNSAFE)


def metric_names(mapping: Mapping, names: Sequence[str]) -> dict[str, MetricNames]:
    """The exported names for the names in a snapshot, which come oldest first."""
    ranks = {name: rank for rank, name in enumerate(names)}

    def is_older(rival: str, name: str) -> bool:
        if rival in ranks:
            return ranks[rival] < ranks[name]
        # A family with no series is in no snapshot, and must find its name free when it has one.
        line = _line_of(mapping, rival)
        return line is not None and line < (_line_of(mapping, name) or 0)

    def stem_of(name: str) -> str:
        stem = name.removesuffix("_total")
        if _PLAIN_STEM.fullmatch(stem) and not any(
            rival in _STANDARD_STEMS or is_older(rival, name) for rival in _rivals(stem)
        ):
            return stem
        return escaped(name, _UNSAFE)

    stems = {name: stem_of(name) for name in names}
    taken = set(stems.values())

    def gauge_of(name: str, word: str) -> str:
        plain = f"{stems[name]}_{word}"
        return f"{escaped(name, _UNSAFE)}_{word}" if plain in taken else plain

    return {
        name: MetricNames(f"{stem}_total", {word: gauge_of(name, word) for word in GAUGE_HELP})
        for name, stem in stems.items()
    }


def _rivals(stem: str) -> Iterator[str]:
    """The names in a pool whose counters would clash with one of this stem."""
    longer = {stem + ending for ending in _ENDINGS}
    shorter = {stem.removesuffix(ending) for ending in _ENDINGS}
    for other in {stem, *longer, *shorter}:
        yield f"{other}_total"
        if not other.endswith("_total"):
            yield other


def _line_of(mapping: Mapping, name: str) -> int | None:
    """Where a counter or family lies in its pool. Later ones lie further on."""
    entry = Entry.named(mapping, name) if len(name) <= lib.SC_MAX_NAME else None
    if entry is None or entry.kind == lib.SC_ENTRY_ARRAY:
        return None
    return int(lib.sc_impl_entry_line(entry.pointer))
