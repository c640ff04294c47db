"""Our own metrics, which say how full the pool is, what it has dropped, and what overflows."""

import contextlib
import weakref
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any

from prometheus_client.core import CounterMetricFamily, Metric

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
    invalid. The first registry to be scraped shows them. Another takes over when that one is gone,
    or when it has been scraped twice in a row with no scrape of that one in between.
    """

    def __init__(self) -> None:
        self.has_collector = False  # a `MultiProcessCollector`, which always shows them
        self._clock = count(1)
        self._last_scraped: weakref.WeakKeyDictionary[Any, int] = weakref.WeakKeyDictionary()
        self._chosen: Any = lambda: None

    def is_on(self, registry: Any) -> bool:
        """Records a scrape of the registry, and returns whether its page shows the metrics."""
        chosen = self._chosen()
        if chosen is None or self._last_scraped.get(registry, 0) > self._last_scraped[chosen]:
            chosen = registry
        self._last_scraped[registry] = next(self._clock)
        self._chosen = weakref.ref(chosen)
        return chosen is registry
