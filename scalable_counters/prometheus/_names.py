"""The names that Prometheus sees. They depend on the pool alone, so all its workers agree.

A metric's *stem* is its name without an ending such as `_total`. Names keep to the classic
character set: prometheus_client turns anything else into `_` for older scrapers, which would join
unlike names.
"""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from .._exporting.common import GAUGE_HELP, escaped

_UNSAFE = re.compile("[^a-zA-Z0-9]")
# Nothing that passes for an escaped name is plain, and `U_` would with a suffix.
_PLAIN_STEM = re.compile("(?!U__|U_$)[a-zA-Z_:][a-zA-Z0-9_:]*")
_PLAIN_LABEL = re.compile("(?!U__|__)[a-zA-Z_][a-zA-Z0-9_]*")

# OpenMetrics gives a metric its stem and these endings, whether it uses them or not.
_ENDINGS = {
    "counter": ("_total", "_created"),
    "histogram": ("_bucket", "_count", "_sum", "_created"),
    "summary": ("_count", "_sum", "_created"),
    "info": ("_info",),
}
_RESERVED_LABELS = {"histogram": "le", "summary": "quantile"}

# What prometheus_client's default registry exports of its own accord.
_STANDARD_COUNTERS = {
    "process_cpu_seconds",
    "python_gc_collections",
    "python_gc_objects_collected",
    "python_gc_objects_uncollectable",
}
_STANDARD_STEMS = _STANDARD_COUNTERS | {
    "process_max_fds",
    "process_open_fds",
    "process_resident_memory_bytes",
    "process_start_time_seconds",
    "process_virtual_memory_bytes",
    "python_info",
}


class Applicant(NamedTuple):
    """A name in a pool, with the type that Prometheus is to see."""

    name: str
    type: str
    has_series: bool


class MetricNames(NamedTuple):
    stem: str
    gauges: dict[str, str]  # beside a counter


def label_name(name: str, type: str) -> str:
    plain = _PLAIN_LABEL.fullmatch(name) and name != _RESERVED_LABELS.get(type)
    return name if plain else escaped(name, _UNSAFE)


def metric_names(applicants: Sequence[Applicant]) -> dict[str, MetricNames]:
    """Counters choose first, so that no other kind can move one; then the rest, oldest first."""
    names = _counter_names([each for each in applicants if each.type == "counter"])
    taken = {*_STANDARD_STEMS}
    for stem in _STANDARD_COUNTERS:
        taken.update(_claims(stem, "counter"))
    for stem, gauges in names.values():
        taken.update(_claims(stem, "counter"), gauges.values())
    for name, type, _ in applicants:
        if type != "counter":
            claims = _claims(name, type)
            free = _PLAIN_STEM.fullmatch(name) and taken.isdisjoint(claims)
            names[name] = MetricNames(name if free else escaped(name, _UNSAFE), {})
            if free:
                taken.update(claims)
    return names


def _claims(stem: str, type: str) -> list[str]:
    return [stem, *(stem + ending for ending in _ENDINGS.get(type, ()))]


def _counter_names(counters: Sequence[Applicant]) -> dict[str, MetricNames]:
    stems: dict[str, str] = {}
    for name, _, _ in counters:
        stem = name.removesuffix("_total")
        free = _PLAIN_STEM.fullmatch(stem) and not any(
            rival in _STANDARD_STEMS or rival in stems for rival in _rivals(stem)
        )
        stems[name] = stem if free else escaped(name, _UNSAFE)
    taken = {stems[each.name] for each in counters if each.has_series}

    def gauge_of(name: str, word: str) -> str:
        plain = f"{stems[name]}_{word}"
        return f"{escaped(name, _UNSAFE)}_{word}" if plain in taken else plain

    return {
        name: MetricNames(stem, {word: gauge_of(name, word) for word in GAUGE_HELP})
        for name, stem in stems.items()
    }


def _rivals(stem: str) -> Iterator[str]:
    """The names in a pool whose counters would clash with one of this stem."""
    shorter = {stem.removesuffix(ending) for ending in _ENDINGS["counter"]}
    for other in {*_claims(stem, "counter"), *shorter}:
        yield f"{other}_total"
        if not other.endswith("_total"):
            yield other
