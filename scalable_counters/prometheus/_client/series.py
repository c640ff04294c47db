"""What all types of metric have in common: a series in the pool, and the values that use it."""

import time
import weakref
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

from ... import _fast
from ..._base.binding import ffi, lib
from ..._snapshot.sample import Kind
from .._store import TROUBLE
from . import forks

Labels = tuple[str, ...]

# Sets an attribute of a metric without the check that `install` adds to `__setattr__`.
set_attribute = object.__setattr__


class Storage(NamedTuple):
    """How a pool keeps a metric: the arguments of its definition there."""

    kind: Kind
    client_type: str
    label_names: Labels
    scheme: Any = None
    parameters: bytes = b""


class PooledSeries:
    """The series of a child, or of a metric that has no labels.

    It is opened once the metric is complete. If the pool has no space for it then, each write tries
    again, and counts as dropped if that fails too.

    Attributes:
        stored: The label values, in the order that the pool keeps them.
        instrument: The pool's counter, gauge or histogram, or None if it is not open.
        values: The objects that replace the library's own, by the metric's attribute for each.
        private: Once the series is detached, the numbers that its values go on with.
        has_overflowed: Whether the instrument is that of an overflow series, and not its own.
        is_removed_here: Whether this process has removed it. If another did, a write revives it.
    """

    type: ClassVar[str]  # the library's class, in lower case
    has_created: ClassVar[bool] = False

    instrument: Any = None
    link: Any = None
    line = 0
    has_overflowed = is_removed_here = False
    private: list[float] | None = None
    _is_paid = False  # a failure to open has been counted, and stands for the first lost update

    def __init__(self, definition: Any, metric: Any, stored: Labels) -> None:
        self.definition, self.stored = definition, stored
        self.metric = weakref.ref(metric)
        self.values = self._make_values(metric)
        for name, value in self.values.items():
            set_attribute(metric, name, value)
        if self.has_created:
            set_attribute(metric, "_created", time.time())

    # What each type defines

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        raise NotImplementedError

    def _make_values(self, metric: Any) -> dict[str, Any]:
        return {}

    def numbers(self) -> list[float]:
        """Reads the open series, and returns what each value stands for."""
        return []

    def join(self) -> None:
        """Makes this process one of the series' writers, if the type keeps track of them."""

    def _make_link(self) -> Any:
        return _fast.PrometheusLink(self.instrument, family=self.definition.family)

    def _allow_fast_calls(self) -> None:
        self.link.allow(True, True)

    @classmethod
    def after_defining(cls, definition: Any) -> None:
        """Is called when a definition has first been opened."""

    @classmethod
    def before_scrape(cls, definition: Any) -> None:
        """Is called before each scrape of a definition."""

    @classmethod
    def remove(cls, definition: Any, stored: Labels) -> None:
        """Removes a child's series from the pool."""
        definition.family.remove(*stored)

    # Opening

    def open(self) -> None:
        """Opens the series, or revives it after a removal. A failure is counted and reported."""
        forks.catch_up()
        try:
            self._connect()
        except TROUBLE as error:
            self.refuse(error)

    def _connect(self) -> None:
        instrument, self.has_overflowed, self.line = self.definition.admit(self._key())
        self.is_removed_here = False
        if self.instrument is None or self.instrument._address != instrument._address:
            self.instrument = instrument
            if (link := self._make_link()) is not None and (metric := self.metric()) is not None:
                self.unlink()
                self.link, self._shortcut = link, attach_link(metric, link)
                self._allow_fast_calls()
        self.join()

    def _key(self) -> Labels:
        return self.stored

    def _needs_reviving(self) -> bool:
        return not (self.is_live or self.is_removed_here) and self.definition.store.may_restore()

    @property
    def _entry(self) -> Any:
        return self.definition.family._owner.pointer

    @property
    def pointer(self) -> Any:
        return ffi.cast("void *", self.instrument._address)

    @property
    def generation(self) -> int:
        """It is 0 if the series is not open, or if any process has removed it."""
        return 0 if self.instrument is None else generation_of(self.instrument)

    @property
    def is_live(self) -> bool:
        return bool(self.generation if self.link is None else self.link.is_live)

    def update_created(self) -> None:
        """A subclass that makes its own samples reads `_created`, on which workers must agree."""
        from ..._exporting.common import made_at

        if self.has_created and (metric := self.metric()) is not None:
            set_attribute(metric, "_created", (made_at(self.generation) or 0) // 10**6 / 1000)

    def refuse(self, error: Exception) -> None:
        self.definition.store.drop(self.definition.name, error)
        self._is_paid = True

    # Writing

    def write(self, action: Callable[..., object], *arguments: Any, is_update: bool = True) -> None:
        """Calls `action` once the series is open. The caller never sees a failure of the pool."""
        forks.catch_up()
        try:
            if self.instrument is None or self._needs_reviving():
                self._connect()
            action(*arguments)
        except TROUBLE as error:
            if isinstance(error, OSError) and self.definition.store.check_descriptor():
                self.write(action, *arguments, is_update=is_update)
            elif is_update:
                was_paid, self._is_paid = self._is_paid, False
                if not was_paid:
                    self.definition.store.drop(self.definition.name, error)

    def prepare(self) -> None:
        """Does what a write would do first: catches up with a fork, and opens or revives."""
        if self.private is None:
            self.write(lambda: None, is_update=False)

    def warn_cannot_hold(self, what: str) -> None:
        name = self.definition.name
        message = f"{name!r:.200} is in a pool, which cannot hold {what}, so it has the nearest"
        self.definition.store.warn_once(("value", name), message)

    def zero(self) -> None:
        """Starts again, as the library does when a test calls `_metric_init` a second time."""
        for value in self.values.values():
            value.set(0)
        if self.private is None:  # older releases keep an exemplar through `set`
            self.definition.exemplars.pop(self.line, None)

    def assigned(self, name: str, value: Any) -> Any:
        """Handles a program's assignment to a private attribute, and returns what to store."""
        ours = self.values.get(name)
        if ours is not None and value is not ours and ours.copy_from(value):
            return ours
        if ours is not None and self.link is not None and self.private is None:
            # Anything else is a mock, which only the library's own methods would call.
            self.unlink()
            if value is ours:
                self._allow_fast_calls()
        if name == "_child_samples" or (ours is not None and value is not ours):
            self.definition.show_own_samples(self)
        return value

    def unlink(self) -> None:
        if self.link is not None:
            self.link.allow(False, False)

    def end_with_metric(self) -> None:
        """Has the series freed as soon as its metric is, though it and its values form a cycle.

        Without the GIL, the collector runs so seldom that a flood's labels would pile up.
        """
        if (metric := self.metric()) is not None:
            values = self.values
            self.metric = weakref.ref(metric, lambda _: values.clear())

    def detach(self) -> None:
        """Lets a removed child go on by itself, as it would in the library, seen by no scrape."""
        if self.private is None and self.instrument is not None:
            self.unlink()
            self.private = self.numbers()


class PooledValue:
    """Replaces one of the objects that `prometheus_client.values.ValueClass` makes.

    It writes with its series' `add` and `set`. A histogram's values override that.
    """

    _multiprocess = True
    _exemplar: object = None

    def __init__(self, series: Any, index: int = 0) -> None:
        self._series, self._index = series, index

    def _add(self, amount: float) -> None:
        self._series.write(self._series.add, amount)

    def _set(self, value: float) -> None:
        self._series.write(self._series.set, value)

    def get(self) -> float:
        series = self._series
        if series.instrument is None:
            return 0.0
        forks.catch_up()
        return float((series.private or series.numbers())[self._index])

    def inc(self, amount: float) -> None:
        number = 0.0
        number += amount  # which takes and refuses just what the library's own values do
        if self._series.private:
            self._series.private[self._index] += float(number)
        else:
            self._add(float(number))

    def set(self, value: float, timestamp: float | None = None) -> None:
        self.drop_exemplar_on_set()
        self._assign(value)

    def _assign(self, value: float) -> None:
        if self._series.private:
            self._series.private[self._index] = float(value)
        else:
            self._set(float(value))

    _value = property(lambda self: self.get(), lambda self, value: self._assign(value))

    def copy_from(self, other: Any) -> bool:
        """Takes the number in one of the library's values, and returns whether `other` is one."""
        is_value = type(other).__module__ == "prometheus_client.values"
        if is_value:
            self.set(other.get())
        return is_value

    def set_exemplar(self, exemplar: object) -> None:
        self._exemplar = exemplar
        series = self._series
        if series.private is None:
            series.definition.exemplars.setdefault(series.line, {})[self._index] = exemplar

    def drop_exemplar_on_set(self) -> None:
        if self._exemplar is not None and self._series.definition.library.set_drops_exemplar:
            self.set_exemplar(None)

    def get_exemplar(self) -> object:
        return self._exemplar


def generation_of(instrument: Any) -> int:
    """Returns a number that changes whenever the instrument's series begins again."""
    series = ffi.cast("void *", instrument._address)
    return int(lib.sc_impl_series_generation(instrument._owner.pointer, series))


def attach_link(metric: Any, link: Any) -> object:
    """Lets the C methods find `link`. The caller must keep the result for as long as the link."""
    set_attribute(metric, "_pool_link", link)
    return weakref.ref(metric, link)
