"""Everything that `install` replaces in prometheus_client. The table is in `replacements`.

Each function that it names with `by` takes the installation, the method that it replaces, and then
that method's own arguments. For a metric that is not in a pool, it calls the original.
"""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache, partial, wraps
from typing import Any

import prometheus_client

from ... import _fast
from ..._pool.folder import multiprocess_folder
from .._export import hooks
from .._export.hooks import Replacement
from .._store import DROPPED, HEALTH_NAMES
from .definition import PARENT
from .gauge import PoolTracker
from .health import health_metrics
from .state import SERVED_PORTS, Installation

_BASE = "metrics.MetricWrapperBase"
_REGISTRY = "registry.CollectorRegistry"
_COLLECTOR = "multiprocess.MultiProcessCollector"

# The private attributes whose assignment must reach the pool.
_WATCHED = frozenset({"_metrics", "_value", "_sum", "_count", "_buckets", "_child_samples"})


def replacements(get_installation: Callable[[], Installation]) -> list[Replacement]:
    """Returns the table, in the order in which its rows must be applied."""

    def by(function: Callable[..., Any]) -> Callable[[Any], Any]:
        return lambda original: hooks.wrapping(partial(function, get_installation()))(original)

    def in_c(name: str, *options: Any) -> Callable[[Any], Any]:
        return lambda original: _fast.prometheus_method(name, original, *options)

    def timing(method: str) -> Callable[[Any], Any]:
        return in_c("time", vars(hooks.find("context_managers")), sys.intern(method))

    def adding(path: str, value: object) -> Replacement:
        return Replacement(path, lambda _: value, is_new=True)

    return [
        *hooks.FOR_COLLECTORS,
        # Making a metric
        adding(f"{_BASE}._pool_is_placed", False),
        adding(f"{_BASE}._pool_definition", None),
        adding(f"{_BASE}._pool_series", None),
        adding(f"{_BASE}._pool_link", None),
        Replacement(f"{_BASE}.__init__", by(_init)),
        Replacement("metrics.Enum.__init__", by(_init_enum)),
        Replacement("metrics.Counter._metric_init", by(_metric_init)),
        Replacement("metrics.Gauge._metric_init", by(_metric_init)),
        Replacement("metrics.Summary._metric_init", by(_metric_init)),
        Replacement("metrics.Histogram._metric_init", by(_metric_init)),
        Replacement(f"{_BASE}.labels", by(_labels)),
        Replacement(f"{_BASE}.labels", in_c("labels")),
        # Writing. `info`, `state` and `set_function` work by assigning an attribute.
        Replacement(f"{_BASE}.__setattr__", _watching_assignments),
        Replacement(f"{_BASE}.__setattr__", in_c("setattr", dict.fromkeys(_WATCHED))),
        Replacement("metrics.Counter.inc", in_c("counter.inc")),
        Replacement("metrics.Counter.reset", by(_reset)),
        Replacement("metrics.Gauge.inc", in_c("gauge.inc")),
        Replacement("metrics.Gauge.dec", in_c("gauge.dec")),
        Replacement("metrics.Gauge.set", in_c("gauge.set")),
        Replacement("metrics.Gauge.time", timing("set")),
        Replacement("metrics.Gauge.track_inprogress", _tracking),
        Replacement("metrics.Summary.observe", in_c("summary.observe")),
        Replacement("metrics.Summary.time", timing("observe")),
        Replacement("metrics.Histogram.observe", in_c("histogram.observe")),
        Replacement("metrics.Histogram.time", timing("observe")),
        # Removal. The library's own methods would warn that multiprocess mode cannot do it.
        Replacement(f"{_BASE}.remove", by(_remove)),
        Replacement(f"{_BASE}.clear", by(_clear)),
        Replacement(f"{_BASE}.remove_by_labels", by(_remove_by_labels), is_optional=True),
        # Scraping
        Replacement(f"{_BASE}.collect", by(_collect)),
        Replacement(f"{_BASE}._samples", by(_samples)),
        Replacement(f"{_BASE}._multi_samples", by(_multi_samples)),
        Replacement(f"{_REGISTRY}.collect", by(_collect_registry)),
        Replacement(f"{_REGISTRY}.restricted_registry", by(_restricted_registry)),
        Replacement(f"{_COLLECTOR}.__init__", by(_init_collector)),
        Replacement(f"{_COLLECTOR}.collect", by(_collect_service)),
        adding(f"{_COLLECTOR}.describe", _describe_service),
        Replacement("exposition.make_server", _noting_port, is_optional=True),
        Replacement("multiprocess.mark_process_dead", _needing_no_folder),
    ]


# Making a metric


def _init(state: Installation, original: Any, self: Any, /, *arguments: Any, **named: Any) -> None:
    original(self, *arguments, **named)
    if state.library.type_of(self) not in ("", "enum"):
        state.open(self)


def _init_enum(state: Installation, original: Any, self: Any, /, *given: Any, **named: Any) -> None:
    """An `Enum` sets its states only after the base class's constructor has returned."""
    original(self, *given, **named)
    state.open(self)


def _metric_init(state: Installation, original: Any, self: Any) -> None:
    series = self._pool_series
    if series is None:
        if (self._labelnames and not self._labelvalues) or not state.attach(self):
            original(self)
    elif series.instrument is not None and not series.definition.is_multiprocess:
        series.zero()


def _labels(_: Installation, original: Any, self: Any, /, *values: object, **named: object) -> Any:
    if self._pool_definition is not None:
        return self._pool_definition.labels(values, named)
    before = PARENT.set(self)
    try:
        return original(self, *values, **named)
    finally:
        PARENT.reset(before)


# Writing


def _watching_assignments(original: Any) -> Any:
    def __setattr__(self: Any, name: str, value: Any) -> None:
        if name in _WATCHED:
            if self._pool_series is not None:
                value = self._pool_series.assigned(name, value)
            elif name == "_metrics" and _is_pooled_parent(self):
                value = self._pool_definition.assigned_children(value)
        # The next class may be a mixin with a `__setattr__` of its own.
        super(prometheus_client.metrics.MetricWrapperBase, self).__setattr__(name, value)

    return __setattr__


def _reset(_: Installation, original: Any, self: Any) -> None:
    """The library's own would set only this process's part to zero, in multiprocess mode."""
    series = self._pool_series
    is_pooled = series is not None and series.private is None
    if not is_pooled or self._value is not series.values.get("_value"):
        original(self)
    else:
        self._value.drop_exemplar_on_set()
        series.write(series.reset)


def _tracking(original: Any) -> Any:
    @wraps(original)
    def track_inprogress(self: Any) -> Any:
        return original(self) if self._pool_series is None else PoolTracker(self)

    return track_inprogress


# Removal


def _is_pooled_parent(metric: Any) -> bool:
    return metric._pool_definition is not None and bool(metric._labelnames)


def _remove(_: Installation, original: Any, self: Any, /, *values: object) -> None:
    if _is_pooled_parent(self) and len(values) == len(self._labelnames):
        self._pool_definition.remove(tuple(map(str, values)))
    else:
        original(self, *values)


def _clear(_: Installation, original: Any, self: Any, /) -> None:
    if _is_pooled_parent(self):
        self._pool_definition.clear()
    else:
        original(self)


def _remove_by_labels(_: Installation, original: Any, self: Any, /, labels: Any) -> None:
    names = self._labelnames
    if not (_is_pooled_parent(self) and isinstance(labels, dict) and labels.keys() <= set(names)):
        original(self, labels)
    elif wanted := [(names.index(name), str(value)) for name, value in labels.items()]:
        self._pool_definition.remove_where(
            lambda values: all(values[at] == value for at, value in wanted)
        )


# Scraping


@cache
def _scrape() -> Any:
    """Returns that module, which a worker imports only at its first scrape."""
    from . import scrape

    return scrape


def _collect(_: Installation, original: Any, self: Any) -> Any:
    base, kind = prometheus_client.metrics.MetricWrapperBase, type(self)
    is_usual = kind._samples is base._samples and kind._multi_samples is base._multi_samples
    if is_usual and self._pool_definition is not None:
        return [_scrape().own_metric(self._pool_definition)]
    return original(self)


def _multi_samples(_: Installation, original: Any, self: Any) -> Any:
    if self._pool_definition is None:
        return original(self)
    metric = _scrape().own_metric(self._pool_definition)
    return [each._replace(name=each.name[len(metric.name) :]) for each in metric.samples]


def _samples(state: Installation, original: Any, self: Any) -> Any:
    return original(self) if self._labelnames else _multi_samples(state, original, self)


def _definitions_in(registry: Any) -> list[Any]:
    base = prometheus_client.metrics.MetricWrapperBase
    return [
        each._pool_definition
        for each in list(registry._collector_to_names)
        if base in type(each).__mro__ and each._pool_definition is not None
    ]


def _stores_of(definitions: list[Any]) -> Iterable[Any]:
    return {each.store: None for each in definitions}


def _health_of(state: Installation, registry: Any) -> Iterable[Any]:
    stores = list({each.id: each for each in _stores_of(_definitions_in(registry))}.values())
    if not stores and registry is prometheus_client.REGISTRY:
        is_shown_elsewhere = state.health_page.has_collector or multiprocess_folder() is not None
        stores = [] if is_shown_elsewhere else [state.stores.current()]
    return health_metrics(stores) if stores and state.health_page.is_on(registry) else ()


def _collect_registry(state: Installation, original: Any, self: Any) -> Iterator[Any]:
    """Shows each of our metrics once, even if a collector in the registry returns it too."""
    definitions = _definitions_in(self)
    ids = {store: store.id for store in _stores_of(definitions)}
    seen: set[object] = {(ids[each.store], each.name) for each in definitions}
    for metric in original(self):
        if (key := hooks.key_of(metric)) is None or key not in seen:
            seen.add(key)
            yield metric
    if DROPPED not in seen:
        yield from (metric for metric in _health_of(state, self) if metric.name not in seen)


def _restricted_registry(state: Installation, original: Any, self: Any, /, names: Any) -> Any:
    found = original(self, wanted := set(names))
    if wanted.isdisjoint(HEALTH_NAMES):
        return found
    return hooks.Filtered(found, [(partial(_health_of, state, self), wanted)])


def _init_collector(
    state: Installation, original: Any, self: Any, /, registry: Any, path: Any = None
) -> None:
    """It needs no folder now, though one that is named must exist."""
    state.health_page.has_collector = True
    self._path = multiprocess_folder()
    if path is not None:
        original(self, None, path)
    if registry:
        registry.register(self)


def _collect_service(state: Installation, original: Any, self: Any) -> Any:
    hooks.names_may_grow()
    return _scrape().whole_service(state, self._path, self.merge)


def _describe_service(self: Any) -> list[Any]:
    """It claims no names, or those that an earlier release left would clash with this one's."""
    hooks.names_may_grow()
    return []


def _noting_port(original: Any) -> Any:
    @wraps(original)
    def make_server(*arguments: Any, **named: Any) -> Any:
        server = original(*arguments, **named)
        SERVED_PORTS.append(server.server_port)
        return server

    return make_server


def _needing_no_folder(original: Any) -> Any:
    """Older releases fail without a folder. Callers hold the function, so change its default."""
    if multiprocess_folder() is None:
        original.__defaults__ = (os.devnull,)
    return original
