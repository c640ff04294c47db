"""`install`. Libraries import prometheus_client's classes by name, so it changes them in place."""

import copy
import functools
import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from .. import _fast
from .._base.errors import PoolError
from .._exporting.common import own_handle
from .._pool.handover import VARIABLE, Handover, multiprocess_folder
from .._pool.pool import Pool
from ._definition import PARENT, Definition
from ._library import Library
from ._store import DROPPED, HEALTH_NAMES, Store

_LOCK = threading.RLock()
_library: Library | None = None
_store: Store

# A file's times come from a clock that lags by up to one tick.
_TICK_NANOSECONDS = 10_000_000


def install(pool: Pool) -> None:
    """Makes the metrics that prometheus_client creates from now on live in `pool`.

    Raises `RuntimeError`, and changes nothing, if its release is one that cannot be handled.
    """
    handle = own_handle(pool)
    if handle._mapping.readonly:
        raise PoolError(f"{handle._mapping.location} is open read-only, so it cannot take metrics")
    if _library is None or _store.id != handle._mapping.id:
        store = Store(lambda _: handle)
        _use(store)
        store.open()


def install_as_told() -> None:
    """For a process under `run`, as soon as it has imported prometheus_client."""
    if _library is None:
        handover = Handover.parse(os.environ.get(VARIABLE, ""))
        _use(Store(handover.pool, handover.started - _TICK_NANOSECONDS))
    elif _library.package.metrics is not sys.modules["prometheus_client.metrics"]:
        raise RuntimeError("prometheus_client was imported a second time")


def _use(store: Store) -> None:
    global _library, _store
    with _LOCK:
        library = _library or Library()
        _store = store
        if _library is None:
            _library = library
            _change_making(library)
            _change_writing(library)
            _change_removal(library)
            _change_scraping(library)


def _replace(owner: type, name: str = "") -> Callable[[Callable[..., Any]], None]:
    """Decorates a function that takes the method it replaces, and then that method's arguments."""

    def decorator(function: Callable[..., Any]) -> None:
        original = getattr(owner, name or function.__name__)

        @functools.wraps(original)
        def method(self: Any, /, *arguments: Any, **named: Any) -> Any:
            return function(original, self, *arguments, **named)

        setattr(owner, name or function.__name__, method)

    return decorator


def _settle(library: Library, metric: Any) -> bool:
    """Puts a new metric on the pool, and returns whether it has a series there."""
    if metric._pool_series is not None or metric._pool_definition is not None:
        return metric._pool_series is not None
    definition: Definition | None
    if not metric._labelvalues:
        definition = Definition(_store, library, metric)
        if metric._labelnames:
            return False
    elif (definition := _definition_of_child(library, metric)) is None:
        return False
    definition.attach(metric)
    return True


def _definition_of_child(library: Library, child: Any) -> Definition | None:
    """None for one that stays out of the pool, as its parent did."""
    parent, names = PARENT.get(), tuple(child._labelnames)
    definition: Definition | None = (
        _store.latest.get(child._name) if parent is None else parent._pool_definition
    )
    if (parent is not None and definition is None) or len(child._labelvalues) != len(names):
        return None
    if definition and (definition.given_names, definition.type) == (names, library.type_of(child)):
        return definition
    # It was given `_labelvalues` by hand, and multiprocess mode would show it with no parent.
    stand_in = copy.copy(child)
    stand_in._labelvalues = ()
    return Definition(_store, library, stand_in)


def _change_making(library: Library) -> None:
    base = library.package.metrics.MetricWrapperBase
    base._pool_definition = base._pool_owner = base._pool_series = base._pool_link = None

    @_replace(base)
    def __init__(original: Any, self: Any, /, *arguments: Any, **named: Any) -> None:
        try:
            original(self, *arguments, **named)
        except ValueError:
            # The registry has refused it, so it must not displace the metric that is there.
            if self._pool_definition and (displaced := self._pool_definition.displaced()):
                displaced.ask()
            raise
        if self._pool_series is None and library.type_of(self) not in ("", "enum"):
            _settle(library, self)

    @_replace(library.classes["enum"], "__init__")
    def once_states_are_known(original: Any, self: Any, /, *arguments: Any, **named: Any) -> None:
        original(self, *arguments, **named)
        _settle(library, self)

    def _metric_init(original: Any, self: Any) -> None:
        if (self._labelnames and not self._labelvalues) or not _settle(library, self):
            original(self)

    for name in ("counter", "gauge", "summary", "histogram"):
        _replace(library.classes[name])(_metric_init)

    @_replace(base)
    def labels(original: Any, self: Any, /, *values: object, **named: object) -> Any:
        if self._pool_definition is not None:
            return self._pool_definition.labels(values, named)
        before = PARENT.set(self)
        try:
            return original(self, *values, **named)
        finally:
            PARENT.reset(before)

    base.labels = _fast.PrometheusMethod("labels", base.labels)


def _change_writing(library: Library) -> None:
    classes, managers = library.classes, library.package.context_managers

    for name, methods in {
        "counter": ["inc"],
        "gauge": ["inc", "dec", "set"],
        "summary": ["observe"],
        "histogram": ["observe"],
    }.items():
        owner = classes[name]
        for method in methods:
            quick = _fast.PrometheusMethod(f"{name}.{method}", getattr(owner, method))
            setattr(owner, method, quick)
        if name != "counter":
            timing = sys.intern(methods[-1]), vars(managers)
            owner.time = _fast.PrometheusMethod("time", owner.time, *timing)

    @_replace(classes["gauge"])
    def set_function(original: Any, self: Any, /, *arguments: Any, **named: Any) -> None:
        original(self, *arguments, **named)
        if self._pool_series is not None:
            definition = self._pool_owner
            definition.store.with_functions[definition.line] = definition
            self._pool_series.write("_join")

    @_replace(classes["info"])
    def info(original: Any, self: Any, /, val: Any) -> None:
        original(self, val)
        if self._pool_series is not None:
            self._pool_owner.set_info(self, val)

    @_replace(classes["enum"])
    def state(original: Any, self: Any, /, state: str) -> None:
        original(self, state)
        if self._pool_series is not None:
            self._pool_series.write("set", self._states.index(state))


def _change_removal(library: Library) -> None:
    """The library's own would warn that multiprocess mode cannot do these."""
    base = library.package.metrics.MetricWrapperBase

    def is_parent(metric: Any) -> bool:
        return metric._pool_definition is not None and bool(metric._labelnames)

    @_replace(base)
    def remove(original: Any, self: Any, /, *values: object) -> None:
        if is_parent(self) and len(values) == len(self._labelnames):
            self._pool_definition.remove(tuple(map(str, values)))
        else:
            original(self, *values)

    @_replace(base)
    def clear(original: Any, self: Any, /) -> None:
        if is_parent(self):
            self._pool_definition.clear()
        else:
            original(self)

    def remove_by_labels(original: Any, self: Any, /, labels: Any) -> None:
        names = self._labelnames
        if not (is_parent(self) and isinstance(labels, dict) and labels.keys() <= set(names)):
            original(self, labels)
        elif wanted := [(names.index(name), str(value)) for name, value in labels.items()]:
            self._pool_definition.remove_where(
                lambda values: all(values[at] == value for at, value in wanted)
            )

    if hasattr(base, "remove_by_labels"):
        _replace(base)(remove_by_labels)


def _change_scraping(library: Library) -> None:
    """What makes a scrape is imported by the first one, so that workers start sooner."""
    package = library.package
    base, registries = package.metrics.MetricWrapperBase, package.registry.CollectorRegistry
    collectors = package.multiprocess.MultiProcessCollector

    def samples_of(definition: Definition) -> Any:
        from ._own_scrape import own_samples

        return definition.store.attempt(own_samples, definition)

    @_replace(base)
    def _samples(original: Any, self: Any) -> Any:
        if self._pool_definition is None or self._labelnames:
            return original(self)
        return samples_of(self._pool_definition)

    @_replace(base)
    def _multi_samples(original: Any, self: Any) -> Any:
        definition = self._pool_definition
        return original(self) if definition is None else samples_of(definition)

    def held_by(registry: Any) -> list[Definition]:
        return [
            each._pool_definition
            for each in list(registry._collector_to_names)
            if issubclass(type(each), base) and each._pool_definition is not None
        ]

    def health_of(registry: Any, held: list[Definition]) -> Iterable[Any]:
        from ._pool_scrape import health

        stores = list({each.store.id: each.store for each in held}.values())
        stores = stores or [_store] * (registry is package.REGISTRY)
        return health(stores) if stores else ()

    @_replace(registries, "collect")
    def each_metric_once(original: Any, self: Any) -> Iterator[Any]:
        from ._filtering import key_of

        held = held_by(self)
        seen: set[object] = {(each.store.id, each.name) for each in held}
        for metric in original(self):
            if (key := key_of(metric)) is None or key not in seen:
                seen.add(key)
                yield metric
        if DROPPED not in seen:
            yield from (metric for metric in health_of(self, held) if metric.name not in seen)

    @_replace(registries)
    def restricted_registry(original: Any, self: Any, /, names: Iterable[str]) -> Any:
        from ._filtering import Filtered

        found = original(self, wanted := set(names))
        if wanted.isdisjoint(HEALTH_NAMES):
            return found
        return Filtered(found, [(lambda: health_of(self, held_by(self)), wanted)])

    @_replace(registries)
    def _get_names(original: Any, self: Any, collector: Any) -> Any:
        """Registries may be registered in one another, and each has these."""
        return [name for name in original(self, collector) if name not in HEALTH_NAMES]

    @_replace(collectors)
    def __init__(original: Any, self: Any, /, registry: Any, path: Any = None) -> None:
        """It needs no folder now, though one that is named must be there."""
        from ._filtering import ask_about_unknown_names

        self._path = multiprocess_folder()
        if path is not None:
            original(self, None, path)
        if registry:
            registry.register(self)
            ask_about_unknown_names(registry, self)

    # It claims no names, or a pool that outlives a deploy would make the next one's clash.
    collectors.describe = lambda self: []

    @_replace(collectors)
    def collect(original: Any, self: Any) -> Any:
        from ._pool_scrape import whole_service

        return _store.attempt(whole_service, _store, self._path, self.merge)

    # Older releases fail without a folder. Callers hold the function itself, so change its default.
    if multiprocess_folder() is None:
        package.multiprocess.mark_process_dead.__defaults__ = (os.devnull,)
