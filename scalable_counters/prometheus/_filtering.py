"""Lets a scrape that is filtered by `name[]` find the names that a pool gains after registration.

A registry learns a collector's names once, and a filtered scrape asks only the collectors that it
knows to have one of those wanted. prometheus_client offers no way to tell it of more.
"""

from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

from prometheus_client.core import CollectorRegistry, Metric
from prometheus_client.registry import Collector


class _WithCollector(NamedTuple):
    others: Collector
    collector: Collector
    names: set[str]

    def collect(self) -> Iterator[Metric]:
        yield from self.others.collect()
        for metric in self.collector.collect():
            if wanted := metric._restricted_metric(self.names):  # type: ignore[no-untyped-call]
                yield wanted


class _Filter:
    """Stands in for one registry's `restricted_registry`."""

    def __init__(self, registry: CollectorRegistry) -> None:
        self._registry = registry
        self._original: Callable[[set[str]], Collector] = registry.restricted_registry
        self.collectors: frozenset[Collector] = frozenset()

    def __call__(self, names: Iterable[str]) -> Collector:
        wanted, registry = set(names), self._registry
        owners = registry._names_to_collectors
        asked_anyway = getattr(registry, "_collectors_without_names", ())
        ours = [each for each in self.collectors if each in registry._collector_to_names]
        found = self._original({name for name in wanted if owners.get(name) not in ours})
        for collector in ours:
            # Not for another's names: `install` puts those in the pool too.
            its = {name for name in wanted if owners.get(name, collector) is collector}
            if its and collector not in asked_anyway:
                found = _WithCollector(found, collector, its)
        return found


def ask_about_unknown_names(registry: object, collector: Collector) -> None:
    """Holds while `collector` is registered. Does nothing to a registry of another make."""
    tables = "_names_to_collectors", "_collector_to_names"
    if isinstance(registry, CollectorRegistry) and all(hasattr(registry, each) for each in tables):
        current: object = registry.restricted_registry
        filter = current if isinstance(current, _Filter) else _Filter(registry)
        registered = filter.collectors.intersection(registry._collector_to_names)
        filter.collectors = registered | {collector}
        vars(registry)["restricted_registry"] = filter
