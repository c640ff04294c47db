"""The names that Prometheus sees. They depend on the pool alone, so all its workers agree.

A metric's *stem* is its name without an ending such as `_total`. The pool's own instruments get
names in the classic character set, because prometheus_client turns any other character into `_`
for older scrapers, which could give two metrics one name. A metric that prometheus_client defined
keeps any name that the library accepts, so that every kind of scrape shows it alike.
"""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import NamedTuple

from prometheus_client.core import Metric

from ..._exporting.common import GAUGE_HELP, encodable, escaped
from ..._exporting.common import PROMETHEUS_PLAIN_STEM as _PLAIN_STEM
from ..._exporting.common import PROMETHEUS_UNSAFE as _UNSAFE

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
    is_client: bool  # whether prometheus_client defined it


class MetricNames(NamedTuple):
    stem: str
    gauges: dict[str, str]  # the names of the gauges beside a counter, by their last words


def label_name(name: str, type: str, is_client: bool) -> str:
    is_plain = _PLAIN_LABEL.fullmatch(name) or (is_client and _is_utf8_name(name))
    return name if is_plain and name != _RESERVED_LABELS.get(type) else escaped(name, _UNSAFE)


def sample_names(stem: str, type: str) -> list[str]:
    """Returns the names that a metric's samples have in every scrape."""
    return [stem + ending for ending in _ENDINGS.get(type, ("",)) if ending != "_created"]


@lru_cache(maxsize=8)
def metric_names(applicants: Sequence[Applicant], beside_defaults: bool) -> dict[str, MetricNames]:
    """Names each metric, and escapes the name of one that loses a clash.

    Counters choose first, so that no other type can move one. The rest follow, oldest first.
    prometheus_client's metrics do not move each other, as they would not in multiprocess mode, and
    they give way to the default collectors only if those may be on the page.
    """
    names = _counter_names([each for each in applicants if each.type == "counter"], beside_defaults)
    standard = {*_STANDARD_STEMS}
    for stem in _STANDARD_COUNTERS:
        standard.update(_reserved_names(stem, "counter"))
    # What is taken from the pool's own instruments, and what from prometheus_client's metrics.
    taken = {False: standard, True: set(standard) if beside_defaults else set()}
    for name, type, _, is_client in sorted(applicants, key=lambda each: each.type != "counter"):
        if type == "counter":
            reserved = [*_reserved_names(names[name].stem, type), *names[name].gauges.values()]
        elif _is_usable(name, is_client) and taken[is_client].isdisjoint(
            _reserved_names(name, type)
        ):
            names[name], reserved = MetricNames(name, {}), _reserved_names(name, type)
        else:
            names[name], reserved = MetricNames(escaped(name, _UNSAFE), {}), []
        taken[False].update(reserved)
        if not is_client:
            taken[True].update(reserved)
    return names


def _is_usable(stem: str, is_client: bool) -> bool:
    return bool(_PLAIN_STEM.fullmatch(stem)) or (is_client and _is_utf8_name(stem))


def _is_utf8_name(name: str) -> bool:
    """Whether this release of the library takes any UTF-8 as a name, and this name is UTF-8."""
    try:
        Metric(f"{name}.", "", "gauge")
    except ValueError:
        return False
    return name == encodable(name) != ""


def _reserved_names(stem: str, type: str) -> list[str]:
    return [stem, *(stem + ending for ending in _ENDINGS.get(type, ()))]


def _counter_names(counters: Sequence[Applicant], beside_defaults: bool) -> dict[str, MetricNames]:
    stems: dict[str, str] = {}
    own_names: set[str] = set()  # of the pool's own counters so far
    for name, _, _, is_client in counters:
        stem = name if is_client else name.removesuffix("_total")
        standard = _STANDARD_STEMS if beside_defaults or not is_client else ()
        earlier = own_names if is_client else stems
        free = _is_usable(stem, is_client) and not any(
            rival in standard or rival in earlier for rival in _rivals(stem)
        )
        stems[name] = stem if free else escaped(name, _UNSAFE)
        if not is_client:
            own_names.add(name)
    taken = {stems[each.name] for each in counters if each.has_series}

    def gauge_of(name: str, word: str) -> str:
        plain = f"{stems[name]}_{word}"
        return f"{escaped(name, _UNSAFE)}_{word}" if plain in taken else plain

    return {
        name: MetricNames(stem, {word: gauge_of(name, word) for word in GAUGE_HELP})
        for name, stem in stems.items()
    }


def _rivals(stem: str) -> Iterator[str]:
    """Yields the names in a pool whose counters would clash with one of this stem."""
    shorter = {stem.removesuffix(ending) for ending in _ENDINGS["counter"]}
    for other in {*_reserved_names(stem, "counter"), *shorter}:
        yield f"{other}_total"
        if not other.endswith("_total"):
            yield other
