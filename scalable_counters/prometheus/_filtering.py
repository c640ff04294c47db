"""Lets a scrape that is filtered by `name[]` find the names that a pool gains after registration.

A registry learns a collector's names once, and a filtered scrape asks only the collectors that it
knows to have one of those wanted. prometheus_client offers no way to tell it of more.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from prometheus_client.core import CollectorRegistry, Metric
from prometheus_client.registry import Collector

from ._store import HEALTH_NAMES


class Filtered(NamedTuple):
    """What the registry finds, and then the wanted names from each of some more sources."""

    found: Collector
    more: list[tuple[Callable[[], Iterable[Metric]], set[str]]]

    def collect(self) -> Iterator[Metric]:
        seen: set[object] = set()
        for metric in self.found.collect():
            seen.add(key_of(metric))
            yield metric
        for collect, names in self.more:
            for metric in collect():
                key, wanted = key_of(metric), metric._restricted_metric(names)  # type: ignore[no-untyped-call]
                if wanted and (key is None or key not in seen):
                    seen.add(key)
                    yield wanted


def key_of(metric: Metric) -> object:
    """Alike for one of `install`'s metrics, whichever collector gives it. None for any other."""
    if metric.name in HEALTH_NAMES:
        return metric.name
    pool_id = getattr(metric, "_pool_id", None)
    return None if pool_id is None else (pool_id, metric.name)


class _Filter:
    """Stands in for one registry's `restricted_registry`."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry
        self._original: Callable[[set[str]], Collector] = registry.restricted_registry
        self.collectors: frozenset[Collector] = frozenset()

    def __call__(self, names: Iterable[str]) -> Collector:
        wanted, registry = set(names), self._registry
        owners = registry._names_to_collectors
        ours = [each for each in list(registry._collector_to_names) if each in self.collectors]
        # The registry would ask these for every name.
        if nameless := getattr(registry, "_collectors_without_names", None):
            with registry._lock:
                nameless[:] = [each for each in nameless if each not in self.collectors]
        found = self._original({name for name in wanted if owners.get(name) not in ours})
        # Not for another's names: `install` puts those in the pool too.
        its = {each: {name for name in wanted if owners.get(name, each) is each} for each in ours}
        more = [(each.collect, names) for each, names in its.items() if names]
        return Filtered(found, more) if more else found


def ask_about_unknown_names(registry: object, collector: Collector) -> None:
    """Holds while `collector` is registered. Does nothing to a registry of another make."""
    tables = "_names_to_collectors", "_collector_to_names"
    if isinstance(registry, CollectorRegistry) and all(hasattr(registry, each) for each in tables):
        current: object = registry.restricted_registry
        filter = current if isinstance(current, _Filter) else _Filter(registry)
        registered = filter.collectors.intersection(registry._collector_to_names)
        filter.collectors = registered | {collector}
        vars(registry)["restricted_registry"] = filter
