"""How each of prometheus_client's metrics is kept in a pool. flavours.py reads them back."""

import contextlib
import json
import math
import threading
import time
import weakref
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from functools import lru_cache, partial
from typing import Any

from .. import _fast
from .._base.binding import lib
from .._instruments import gauge, histogram
from .._pool import text
from .._pool.family import Family
from .._schemes import Exact, Real
from ._library import Library
from ._store import TROUBLE, Store
from ._values import BucketValue, BucketValues, CounterValue, GaugeValue, Series, SumValue

Labels = tuple[str, ...]

# A child is not told of its parent. While a metric makes one, this holds the parent.
PARENT: ContextVar[Any] = ContextVar("parent", default=None)

_COMBINE = {"all": "each", "sum": "sum", "min": "min", "max": "max", "mostrecent": "latest"}
_UNSET_INFO = "{}"
_REAL, _EXACT = Real(), Exact()


class _Family(Family[Any]):
    """Its `labels` returns the metric's children."""

    definition: "Definition"

    def _wrap(self, values: Labels, instrument: object = None) -> Any:
        return self.definition.child(self.definition.as_given(values))

    def _series_not_found(self, values: Labels) -> Any:
        """The series could not be made. The child tries again, and reports it."""
        return self._wrap(values)

    def _misfit(self, values: tuple[object, ...], keywords: Labels) -> Any:
        by_position = len(values) - len(keywords)
        named = dict(zip(keywords, values[by_position:], strict=True))
        return self.definition.labels(values[:by_position], named)


class _Children(dict[Labels, Any]):
    """A metric's `_metrics`, which libraries empty by hand."""

    def __init__(self, definition: "Definition") -> None:
        self._definition = definition

    def __delitem__(self, values: Labels) -> None:
        super().__delitem__(values)
        self._definition.remove(values)

    def pop(self, values: Labels, *default: Any) -> Any:
        child = super().pop(values, *default)
        if isinstance(values, tuple) and len(values) == len(self._definition.given_names):
            self._definition.remove(tuple(map(str, values)))
        return child

    def clear(self) -> None:
        super().clear()
        self._definition.clear()


class Definition:
    """A metric that is nobody's child, and its family in the pool.

    Label names are kept in sorted order, since multiprocess mode pays no heed to their order.
    """

    def __init__(self, store: Store, library: Library, metric: Any) -> None:
        self.store, self.library, self.metric = store, library, metric
        self.name: str = metric._name
        self.type = library.type_of(metric)
        self.given_names: Labels = tuple(metric._labelnames)
        self.mode: str = metric._multiprocess_mode if self.type == "gauge" else ""
        self.combine: Any = _COMBINE.get(self.mode.removeprefix("live"))

        positions = {name: position for position, name in enumerate(self.given_names)}
        names = sorted(positions)
        self._sources = [positions[name] for name in names]
        self._places = [names.index(name) for name in self.given_names]
        # A share's own label is `pid`. Prometheus settles such a clash in this way.
        pid = "pid"
        while self.combine == "each" and pid in names:
            pid = f"exported_{pid}"
        self.names = tuple(pid if each == "pid" else each for each in names)
        if self.type == "histogram":
            bounds = dict.fromkeys(metric._upper_bounds)
            indexes = {bound: index for index, bound in enumerate(bounds)}
            self._bounds = tuple(bounds)
            self._indexes = [indexes[bound] for bound in metric._upper_bounds]

        self.family: Any = None
        self.line = 0
        self._informed = 0.0
        self._error: Exception | None = None
        self.displaced = weakref.ref(store.latest.get(self.name, self))
        self.ask()
        store.definitions[id(self)] = self
        metric._pool_definition = self
        if self.given_names:
            # Callers hold the lock while they empty the children by hand.
            metric._metrics, metric._lock = _Children(self), threading.RLock()
            if self.family is not None and self.type != "info":
                _link(
                    metric, self.family, given=len(self.given_names), sources=bytes(self._sources)
                )

    def ask(self) -> None:
        """Makes this the definition that its name stands for."""
        self.store.latest[self.name] = self
        try:
            kind, names, options = self._request()
            help = str(self.metric._documentation)
            if len(help.encode("utf-8", "surrogatepass")) > lib.SC_MAX_TEXT:
                help = help.encode("utf-8", "replace")[: lib.SC_MAX_TEXT].decode(errors="ignore")
            options |= {"help": help, "redefine": True, "cls": _Family}
            ask = partial(self.store.pool._family, kind, self.name, names, **options)
            family = self.store.attempt(ask)
        except TROUBLE as error:
            self._error = error.with_traceback(None)
            return
        if self.family is None:
            family.definition = self
            self.family, self.line = family, lib.sc_impl_entry_line(family._owner.pointer)

    def _request(self) -> tuple[Any, Labels, dict[str, Any]]:
        options: dict[str, Any] = {"client_type": self.type}
        if self.type == "counter":
            return "counter", self.names, options | {"scheme": _REAL}
        if self.type in ("histogram", "summary"):
            parameters = _parameters_of(self._bounds if self.type == "histogram" else (math.inf,))
            return "histogram", self.names, options | {"scheme": _EXACT, "parameters": parameters}
        if self.type == "gauge":
            keep_dead = not self.mode.startswith("live")
            parameters = gauge.parameters_of(
                self.combine, keep_dead, vanishes=self.mode == "livesum"
            )
            return "gauge", self.names, options | {"parameters": parameters}
        options["parameters"] = gauge.parameters_of(None, False)
        if self.type == "info":
            return "gauge", (*self.names, "__info"), options
        states = json.dumps([str(state) for state in self.metric._states])
        return "gauge", self.names, options | {"client_type": f"enum{states}"}

    def as_kept(self, given: Labels) -> Labels:
        return tuple([given[source] for source in self._sources])

    def as_given(self, kept: Labels) -> Labels:
        return tuple([kept[place] for place in self._places])

    def labels(self, values: tuple[object, ...], named: dict[str, object]) -> Any:
        """For the calls that the family's own `labels` does not take."""
        if named and not values and named.keys() == set(self.given_names):
            values = tuple([named[name] for name in self.given_names])
        elif named or not values or len(values) != len(self.given_names):
            return self.library.labels(self.metric, *values, **named)  # which raises
        given = tuple(map(str, values))
        if self.family is not None and self.type != "info":
            return self.family.labels(*self.as_kept(given))
        with contextlib.suppress(*TROUBLE):  # the child reports it
            self._open(given)
        return self.child(given)

    def child(self, given: Labels) -> Any:
        is_new = given not in self.metric._metrics
        before = PARENT.set(self.metric)
        try:
            child = self.library.labels(self.metric, *given)
        finally:
            PARENT.reset(before)
        series = child._pool_series
        if series is not None and series.instrument is None:
            # Whatever fills the pool must not go on to fill the process.
            self._forget(given)
        elif series is not None and not is_new:
            series.join()  # another process may have removed it
        return child

    def _open(self, given: Labels, info: str = _UNSET_INFO) -> Any:
        if self.family is None:
            assert self._error is not None
            raise self._error.with_traceback(None)
        values = self.as_kept(given) + (info,) * (self.type == "info")
        encoded = text.encode_list("a label's value", values, lib.SC_MAX_TEXT)
        return self.family._owner.series(encoded)

    def attach(self, metric: Any) -> None:
        """Gives a child, or a metric with no labels, its series and its values."""
        given = tuple(map(str, metric._labelvalues))
        joins = self.type == "gauge" and (self.combine != "latest" or self.library.shows_unset)
        series = Series(self.store, self.name, partial(self._open, given), joins)
        metric._pool_series, metric._pool_owner = series, self
        if self.type == "counter":
            metric._value = CounterValue(series, partial(self._remove_kept, self.as_kept(given)))
        elif self.type == "gauge":
            metric._value = GaugeValue(series)
        elif self.type == "summary":
            metric._count, metric._sum = BucketValue(series, 0), SumValue(series)
        elif self.type == "histogram":
            if metric._upper_bounds != self.metric._upper_bounds:
                metric._upper_bounds = self.metric._upper_bounds
                message = f"a child of {self.name!r:.200} gets the metric's buckets, not its own"
                self.store.warn_once("buckets", message)
            metric._buckets, metric._sum = BucketValues(series, self._indexes), SumValue(series)
        else:
            return
        if self.type != "gauge":
            metric._created = time.time()
        if series.instrument is not None:
            _link(metric, series.instrument, may_add=self.combine != "latest")

    def set_info(self, metric: Any, info: dict[str, object]) -> None:
        """Each text is a series, whose value says when it was last given."""
        packed = json.dumps({str(name): str(value) for name, value in info.items()})
        given = tuple(map(str, metric._labelvalues))
        series = Series(self.store, self.name, partial(self._open, given, packed), False)
        # Tests freeze the clock, and it can be set back.
        self._informed = when = max(time.time(), math.nextafter(self._informed, math.inf))
        series.write("set", when)

    def children(self) -> dict[Labels, Any]:
        """Those in this process, by their values as they are kept."""
        if not self.given_names:
            return {(): self.metric}
        return {self.as_kept(given): child for given, child in self.metric._metrics.copy().items()}

    def has_own_samples(self, metric: Any) -> bool:
        """As after `set_function`, or in a subclass that adds quantiles."""
        method = getattr(metric._child_samples, "__func__", None)
        return method is not self.library.child_samples[self.type]

    def existing(self) -> list[Labels]:
        """The kept values of the series that any process has made."""
        if self.family is None:
            return []
        return [row[0] for row in self.family._group(without_readings=True).series]

    @contextlib.contextmanager
    def _removing(self) -> Iterator[None]:
        try:
            yield
        except TROUBLE as error:
            self.store.warn_once("removal", f"a series of {self.name!r:.200} stays: {error}")

    def _forget(self, given: Labels) -> None:
        with self.metric._lock:
            dict.pop(self.metric._metrics, given, None)

    def _remove_kept(self, kept: Labels) -> None:
        # A value that is past its limit never had a series.
        with self._removing(), contextlib.suppress(ValueError):
            if self.family is not None:
                self.family.remove(*kept)

    def remove(self, given: Labels) -> None:
        if self.type == "info":
            self.remove_where(given.__eq__)
        else:
            self._forget(given)
            self._remove_kept(self.as_kept(given))

    def remove_where(self, matches: Callable[[Labels], bool]) -> None:
        for given in filter(matches, list(self.metric._metrics)):
            self._forget(given)
        with self._removing():
            for kept in self.existing():
                if matches(self.as_given(kept)):
                    self._remove_kept(kept)

    def clear(self) -> None:
        # A new one, as in the library: a caller may be walking the old.
        with self.metric._lock:
            self.metric._metrics = _Children(self)
        with self._removing():
            if self.family is not None:
                self.family.clear()


@lru_cache(maxsize=32)
def _parameters_of(bounds: tuple[float, ...]) -> bytes:
    return histogram.parameters_of(bounds, repeats=True)


def _link(metric: Any, handle: Any, **options: Any) -> None:
    """The weak reference is how C finds the link without a look-up by name."""
    metric._pool_link = link = _fast.PrometheusLink(handle, **options)
    metric._pool_shortcut = weakref.ref(metric, link)
