"""What `install` has been told, and how it decides where a new metric goes."""

import contextlib
import copy
from fnmatch import fnmatchcase
from typing import Any

from ..._pool.folder import multiprocess_folder
from .._store import MOST_INSTANCES, TROUBLE
from .._stores import Stores
from .counter import CounterSeries
from .definition import PARENT, MetricDefinition
from .gauge import GaugeSeries
from .health import HealthPage
from .histogram import HistogramSeries, SummarySeries
from .library import Library
from .series import set_attribute
from .text import EnumSeries, InfoSeries

_SERIES_CLASSES = {
    each.type: each
    for each in (CounterSeries, GaugeSeries, SummarySeries, HistogramSeries, InfoSeries, EnumSeries)
}

# The ports on which this process has started the library's own server.
SERVED_PORTS: list[int] = []


class Installation:
    """There is one in a process. A later `install` gives it other stores."""

    def __init__(
        self, library: Library, stores: Stores, exclude: tuple[str, ...], max_series: int | None
    ) -> None:
        self.library = library
        self.use(stores, exclude, max_series)

    def use(self, stores: Stores, exclude: tuple[str, ...], max_series: int | None) -> None:
        self.stores, self.exclude, self.health_page = stores, exclude, HealthPage()
        self.max_series = max_series

    def excludes(self, name: str, type: str) -> bool:
        """Whether a pattern matches the metric's name, with or without `_total` or `_info`."""
        names = name, name + {"counter": "_total", "info": "_info"}.get(type, "")
        return any(fnmatchcase(each, pattern) for pattern in self.exclude for each in names)

    def attach(self, metric: Any) -> bool:
        """Decides once where a new metric goes, and returns whether it has a series in a pool.

        It leaves the pool alone, since the metric's registry may yet refuse it.
        """
        if not metric._pool_is_placed:
            set_attribute(metric, "_pool_is_placed", True)
            is_child = bool(metric._labelvalues)
            definition = self._definition_of_child(metric) if is_child else self._define(metric)
            if definition is not None and (is_child or not metric._labelnames):
                definition.attach(metric)
        return metric._pool_series is not None

    def open(self, metric: Any) -> None:
        """Puts a metric in the pool, once its constructor has succeeded."""
        if self.attach(metric):
            metric._pool_series.open()
        elif metric._pool_definition is not None:
            with contextlib.suppress(*TROUBLE):  # its first child tries again, and reports it
                metric._pool_definition.open()

    def _define(self, metric: Any) -> MetricDefinition | None:
        """Returns None for a metric that is left to the library."""
        type = self.library.type_of(metric)
        if self.excludes(metric._name, type):
            return None
        store, is_multiprocess = self.stores.current(), multiprocess_folder() is not None
        # A job or a test suite that keeps making one metric anew must not fill the pool.
        if not is_multiprocess and len(store.instances.get(metric._name, ())) >= MOST_INSTANCES:
            return None
        return MetricDefinition(
            store, self.library, metric, _SERIES_CLASSES[type], is_multiprocess, self.max_series
        )

    def _definition_of_child(self, child: Any) -> MetricDefinition | None:
        """Returns None for a child that stays out of the pool, as its parent did."""
        parent, names = PARENT.get(), tuple(child._labelnames)
        definition: MetricDefinition | None = (
            self.stores.current().latest.get(child._name)
            if parent is None
            else parent._pool_definition
        )
        if (parent is not None and definition is None) or len(child._labelvalues) != len(names):
            return None
        wanted = names, self.library.type_of(child)
        if definition and (definition.given_names, definition.series_class.type) == wanted:
            return definition
        # It was given `_labelvalues` by hand, and multiprocess mode would show it with no parent.
        made_up_parent = copy.copy(child)
        made_up_parent._labelvalues = ()
        if definition := self._define(made_up_parent):
            # Nothing else holds it, and the next such child must find it.
            definition.store.kept[id(definition)] = definition
        return definition
