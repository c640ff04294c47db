"""A metric that is no other's child, and its family in the pool."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

from ... import _fast
from ..._base.binding import lib
from ..._pool import text
from ..._pool.entry import Entry
from ..._pool.family import Family
from ..._pool.limits import Protection, admit
from .._store import TROUBLE, Store, warn
from . import conflicts
from .children import Children
from .library import Library
from .series import Labels, PooledSeries, attach_link, set_attribute

# The library does not tell a child of its parent. While a metric makes a child, this is the parent.
PARENT: ContextVar[Any] = ContextVar("parent", default=None)

_FEWEST_TO_PRUNE = 256


class _ChildFamily(Family[Any]):
    """A family whose `labels` returns the metric's children, and so caches them in C."""

    definition: "MetricDefinition"

    def _series_found(self, values: Labels, address: int = 0) -> Any:
        return self.definition.child(self.definition.as_given(values))

    def _series_not_found(self, values: Labels) -> Any:
        """The child tries again to make the series, and reports the cause."""
        return self._series_found(values)

    def _misfit(self, values: tuple[object, ...], keywords: Labels) -> Any:
        by_position = len(values) - len(keywords)
        named = dict(zip(keywords, values[by_position:], strict=True))
        return self.definition.labels(values[:by_position], named)


class MetricDefinition:
    """Makes a metric's series, and removes them.

    Multiprocess mode ignores the order of label names, so the pool keeps them sorted. Label values
    are *given* in the program's order, and *stored* in the pool's.

    Attributes:
        family: The family in the pool, or None until it has been opened.
        exemplars: This process's exemplars, by a series' line and then by bucket.
        with_own_samples: The given values of children that may make their own samples, as after
            `set_function`.
        earlier_parts: What this process had counted in earlier counters of this definition.
        is_reordered: Whether the children's order differs from the pool's because of a removal.
    """

    family: Any = None
    line = 0
    is_reordered = is_swept = _has_removed = False
    last_informed = 0.0
    checked_by = 0
    _stored_name: str | None = None
    _last_line = 0
    _prune_at = _FEWEST_TO_PRUNE

    def __init__(
        self,
        store: Store,
        library: Library,
        metric: Any,
        series_class: type[PooledSeries],
        is_multiprocess: bool,
        max_series: int | None,
    ) -> None:
        self.store, self.library, self.metric = store, library, metric
        self.series_class, self.is_multiprocess = series_class, is_multiprocess
        self._protection = Protection(max_series, warn)
        self.name: str = metric._name
        self.given_names: Labels = tuple(metric._labelnames)
        self.exemplars: dict[int, dict[int, object]] = {}
        self.with_own_samples: dict[Labels, None] = {}
        self.info_texts: dict[Labels, Any] = {}
        self.earlier_parts: dict[Labels, Any] = {}

        positions = {name: position for position, name in enumerate(self.given_names)}
        self._sorted_names = tuple(sorted(positions))
        self._given_positions = [positions[name] for name in self._sorted_names]
        self.stored_positions = [self._sorted_names.index(name) for name in self.given_names]
        self.positions_by_name = dict(zip(self.given_names, self.stored_positions, strict=True))

        set_attribute(metric, "_pool_definition", self)
        if self.given_names:
            set_attribute(metric, "_metrics", Children(self))
            # Programs hold the lock while they empty the children by hand, and so do we.
            set_attribute(metric, "_lock", threading.RLock())

    def as_stored(self, given: Labels) -> Labels:
        return tuple([given[position] for position in self._given_positions])

    def as_given(self, stored: Labels) -> Labels:
        return tuple([stored[position] for position in self.stored_positions])

    # Opening

    def open(self) -> None:
        """Makes this the definition that its name stands for in the pool.

        It is not called for a metric that its registry refuses, which must displace nothing.
        """
        store, pool = self.store, self.store.pool
        store.definitions[id(self)] = store.latest[self.name] = self
        kind, client_type, names, scheme, parameters = self.series_class.storage(
            self.metric, self._sorted_names
        )
        if self._stored_name is None:
            # In multiprocess mode a name should mean the same to every process, whatever else each
            # has defined. But a second type or set of buckets in one process would look like a
            # rollback, and restart the first's counts whenever a worker started.
            shared = client_type, parameters if kind == "histogram" else None
            number = store.number_instance(self.name, shared if self.is_multiprocess else None)
            self._stored_name = conflicts.instance_name(self.name, number)
        help = str(self.metric._documentation)
        if len(help.encode("utf-8", "surrogatepass")) > lib.SC_MAX_TEXT:
            help = help.encode("utf-8", "replace")[: lib.SC_MAX_TEXT].decode(errors="ignore")
        options = {"scheme": scheme, "parameters": parameters, "client_type": client_type}
        options |= {"help": help, "redefine": True, "cls": _ChildFamily}
        # An `Info` with no labels still has one in the pool, for its text, and is not limited.
        options["protection"] = self._protection if self.given_names else None
        store.check_descriptor()
        displaced = None if kind == "gauge" else Entry.named(pool._mapping, self._stored_name)
        family = pool._family(kind, self._stored_name, names, **options)
        if self.family is None:
            family.definition = self
            self.family, self.line = family, lib.sc_impl_entry_line(family._owner.pointer)
            self._has_cache = len(names) == len(self._sorted_names)
            if self.given_names and self._has_cache:
                sources, count = bytes(self._given_positions), len(self.given_names)
                link = _fast.PrometheusLink(family, given=count, sources=sources)
                self._shortcut = attach_link(self.metric, link)
            conflicts.resolve(self, displaced)
            self.series_class.after_defining(self)

    def open_series(self, values: Labels) -> Any:
        """Finds, makes or revives the series with these stored values, and returns its handle.

        If the family is full, that is the handle of an overflow series.
        """
        return self.admit(values)[0]

    def admit(self, values: Labels) -> tuple[Any, bool, int]:
        """Returns what `open_series` does, whether it is an overflow series, and its line."""
        if self.family is None:
            self.open()
        entry = self.family._owner
        encoded = text.encode_list("a label's value", values, lib.SC_MAX_TEXT)
        self.store.check_descriptor()
        handle, has_overflowed = admit(entry, encoded)
        line = entry._line_of(handle._address)
        if line == 0 and self.store.may_restore():
            self.open()  # that was a placeholder, so the whole metric has been removed
            handle, has_overflowed = admit(entry, encoded)
            line = entry._line_of(handle._address)
        return handle, has_overflowed, line

    def restore(self) -> None:
        """Puts the definition and this process's series back, after the pool has been emptied."""
        with contextlib.suppress(*TROUBLE):  # each series reports it
            self.open()
        for child in self.children().values():
            if series := self.series_of(child):
                series.open()

    # Children

    def children(self) -> dict[Labels, Any]:
        """Returns this process's children by their given values, or else the metric itself."""
        return self.metric._metrics.copy() if self.given_names else {(): self.metric}

    def series_of(self, child: Any) -> Any:
        """Returns the child's series, or None if the child does not count in this family."""
        series = getattr(child, "_pool_series", None)
        is_ours = isinstance(series, PooledSeries) and series.definition is self
        return series if is_ours and series.private is None else None  # type: ignore[union-attr]

    def attach(self, metric: Any) -> None:
        """Gives a child, or a metric with no labels, a series that is yet to be opened."""
        stored = self.as_stored(tuple(map(str, metric._labelvalues)))
        set_attribute(metric, "_pool_series", self.series_class(self, metric, stored))

    def labels(self, values: tuple[object, ...], named: dict[str, object]) -> Any:
        """Handles the calls of `labels` that the C method does not take."""
        if named and not values and named.keys() == set(self.given_names):
            values = tuple([named[name] for name in self.given_names])
        elif named or not values or len(values) != len(self.given_names):
            return self.library.labels(self.metric, *values, **named)  # which raises
        given = tuple(map(str, values))
        if self.family is not None and self._has_cache:
            return self.family.labels(*self.as_stored(given))
        return self.child(given)

    def child(self, given: Labels) -> Any:
        is_new = given not in self.metric._metrics
        before = PARENT.set(self.metric)
        try:
            child = self.library.labels(self.metric, *given)
        finally:
            PARENT.reset(before)
        if series := self.series_of(child):
            if not is_new:
                series.open()  # another process may have removed it
            if series.instrument is None or series.has_overflowed:
                self._forget(given)  # whatever fills the pool must not go on to fill the process
                series.end_with_metric()
        if len(self.metric._metrics) >= self._prune_at:
            self.prune(self.children())
            self._prune_at = max(2 * len(self.metric._metrics), _FEWEST_TO_PRUNE)
        return child

    def adopt(self, given: Labels, child: Any) -> None:
        """Takes note of a new entry in `_metrics`. A test may have put anything there."""
        series = self.series_of(child)
        if series is None or series.stored != self.as_stored(given):
            self.with_own_samples[given] = None
        else:
            self.is_reordered |= self._has_removed and series.line < self._last_line
            self._last_line = max(self._last_line, series.line)

    def show_own_samples(self, series: PooledSeries) -> None:
        self.with_own_samples[self.as_given(series.stored)] = None
        if series.type == "gauge":
            # A `MultiProcessCollector` must find the function even if the program drops the gauge.
            self.store.kept[id(self)] = self

    def existing(self) -> list[Labels]:
        """Returns the given values of the series that any process has made."""
        if self.family is None:
            return []
        rows = self.family._group(without_readings=True).series
        return list({self.as_given(row[0]): None for row in rows})

    # Removal

    def prune(self, children: dict[Labels, Any]) -> None:
        """Forgets those of the children whose series another process has removed."""
        for given, child in children.items():
            series = self.series_of(child)
            if series and self.given_names and not series.is_live:
                self._forget(given)
                self.info_texts.pop(series.stored, None)

    def _forget(self, given: Labels) -> Any:
        with self.metric._lock:
            child = dict.pop(self.metric._metrics, given, None)
        self.with_own_samples.pop(given, None)
        if series := self.series_of(child):
            self.exemplars.pop(series.line, None)
        return series

    def _detach(self, series: Any) -> None:
        if series and not self.is_multiprocess:
            self._has_removed = True
            series.detach()
        elif series:
            series.is_removed_here = True

    @contextlib.contextmanager
    def _removing(self) -> Iterator[None]:
        try:
            yield
        except TROUBLE as error:
            self.store.warn_once("removal", f"a series of {self.name!r:.200} stays: {error}")

    def remove(self, given: Labels) -> None:
        self._detach(self._forget(given))
        # A value that is past its limit never had a series.
        with self._removing(), contextlib.suppress(ValueError):
            if self.family is not None:
                self.series_class.remove(self, self.as_stored(given))

    def remove_where(self, matches: Callable[[Labels], bool]) -> None:
        found = self.children()
        with self._removing():
            found |= dict.fromkeys(self.existing())
        for given in filter(matches, found):
            self.remove(given)

    def clear(self) -> None:
        # The library replaces the dict too, since a caller may be walking the old one.
        with self.metric._lock:
            children = self.children()
            set_attribute(self.metric, "_metrics", Children(self))
        self.exemplars, self.with_own_samples, self.info_texts = {}, {}, {}
        for child in children.values():
            self._detach(self.series_of(child))
        with self._removing():
            if self.family is not None:
                self.family.clear()

    def assigned_children(self, wanted: Any) -> Children:
        """Handles a program's assignment to `_metrics`, and returns what to store.

        Only this process's children are removed, and in multiprocess mode none are, because a
        subclass may assign an empty dict whenever a worker starts.
        """
        children, before = Children(self), self.metric._metrics
        # The old dict stays as it is, since a test may put it back.
        set_attribute(self.metric, "_metrics", Children(self))
        dict.update(self.metric._metrics, before)
        for given, child in before.copy().items():
            if wanted.get(given) is not child and not self.is_multiprocess:
                self.remove(given)
        children.update(wanted)
        self.is_reordered |= bool(children)
        return children
