"""Our own metrics, which say how full the pool is, what it has dropped, and what overflows."""

import contextlib
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from prometheus_client.metrics_core import CounterMetricFamily, Metric

from ..._pool.limits import overflow_series_in
from .._store import DROPPED, DROPPED_HELP, TROUBLE, Store


def health_metrics(stores: Iterable[Store]) -> Iterator[Metric]:
    """Yields how much the pools have dropped, how full the fullest is, and what overflows."""
    from .._export.collector import overflow_metrics, used_ratio_metric

    dropped, ratios, overflow = 0.0, [], Counter[str]()
    for store in stores:
        dropped += store.dropped.value
        with contextlib.suppress(*TROUBLE):  # it could not be opened, and all is being dropped
            ratios.append(used_ratio_metric(store.pool))
            overflow.update(overflow_series_in(store.pool._mapping))
            store.check_file()
    yield CounterMetricFamily(DROPPED, DROPPED_HELP, dropped)
    if ratios:
        yield max(ratios, key=lambda metric: metric.samples[0].value)
    yield from overflow_metrics(overflow)


class HealthPage:
    """Chooses the one registry of a process that shows the health metrics.

    Programs join the pages of several registries, and a metric that a page holds twice makes it
    invalid. The first registry to be scraped shows them. Another takes over once it cannot be
    part of the same page: when it has been scraped twice with no scrape of that one in between, or
    when that one is gone and had a metric of the same name, as in a job that pushes each batch.
    """

    def __init__(self) -> None:
        self.has_collector = False  # a `MultiProcessCollector`, which always shows them
        self._clock = count(1)
        self._last_scraped: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self._chosen: Any = lambda: None
        self._chosen_names: set[str] = set()
        self._chosen_at = 0

    def is_on(self, registry: Any) -> bool:
        """Records a scrape of the registry, and returns whether its page shows the metrics."""
        chosen, names = self._chosen(), set(registry._names_to_collectors.copy())
        # This is also true of the chosen registry itself, and of the first ever to be scraped.
        is_repeated = self._last_scraped.get(registry, 0) >= self._chosen_at
        is_successor = chosen is None and not names.isdisjoint(self._chosen_names)
        self._last_scraped[registry] = now = next(self._clock)
        if is_repeated or is_successor:
            self._chosen, self._chosen_names, self._chosen_at = weakref.ref(registry), names, now
        return is_repeated or is_successor
