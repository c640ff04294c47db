"""A metric's series, behind the objects that prometheus_client keeps its values in.

The library's own methods work on these. native/python/prometheus.c does the usual calls without.
"""

import weakref
from collections.abc import Callable, Sequence
from typing import Any

from .. import _fast
from ._store import TROUBLE, Store

_WITH_SHARES: "weakref.WeakValueDictionary[int, Series]" = weakref.WeakValueDictionary()


def _catch_up_with_fork() -> None:
    """In multiprocess mode, a child's first write gives it a 0 in every gauge that it inherited."""
    if _fast.take_fork():
        for held in _WITH_SHARES.valuerefs():
            if series := held():
                series.join()


class Series:
    """One series in the pool, or with no instrument, the reason that it has no place there."""

    def __init__(self, store: Store, name: str, open: Callable[[], Any], joins: bool) -> None:
        _catch_up_with_fork()
        self._store, self._name, self._open, self._joins = store, name, open, joins
        self.instrument: Any = None
        self._error: Exception | None = None
        self._is_paid = False  # a refusal counts as the loss of the first update
        try:
            self.instrument = store.attempt(open)
        except TROUBLE as error:
            self._error = error.with_traceback(None)
            self._refuse(error)
        else:
            if joins:
                _WITH_SHARES[id(self)] = self
                self.join()

    def _refuse(self, error: Exception) -> None:
        self._store.drop(self._name, error)
        self._is_paid = True

    def join(self) -> None:
        if self._joins and self.instrument is not None:
            try:
                self._store.attempt(self.instrument._join)
            except TROUBLE as error:
                self._refuse(error)

    def write(self, method: str, *arguments: float, is_update: bool = True) -> None:
        _catch_up_with_fork()
        problem = self._error
        if problem is None:
            try:
                self._store.attempt(getattr(self.instrument, method), *arguments)
                return
            except TROUBLE as error:
                problem = error
        if is_update:
            was_paid, self._is_paid = self._is_paid, False
            if not was_paid:
                self._store.drop(self._name, problem)

    def revive(self) -> None:
        """After a removal. The instrument stays as it is, for the series keeps its address."""
        try:
            self._store.attempt(self._open)
        except TROUBLE as error:
            self._refuse(error)


class Value:
    """What `prometheus_client.values.ValueClass` makes."""

    _multiprocess = True
    _exemplar: object = None

    def __init__(self, series: Series) -> None:
        self._series = series

    def _read(self, instrument: Any) -> float:
        raise NotImplementedError

    def inc(self, amount: float) -> None:
        raise NotImplementedError

    def get(self) -> float:
        instrument = self._series.instrument
        return 0.0 if instrument is None else float(self._read(instrument))

    def set(self, value: float, timestamp: float | None = None) -> None:
        self.inc(value - self.get())

    @property
    def _value(self) -> float:
        return self.get()

    def set_exemplar(self, exemplar: object) -> None:
        self._exemplar = exemplar

    def get_exemplar(self) -> object:
        return self._exemplar


def _number(amount: float) -> float:
    """Takes and refuses just what the library's own values do."""
    number = 0.0
    number += amount
    return float(number)


class CounterValue(Value):
    def __init__(self, series: Series, remove: Callable[[], None]) -> None:
        super().__init__(series)
        self._remove = remove

    def _read(self, instrument: Any) -> float:
        return float(instrument.value)

    def inc(self, amount: float) -> None:
        number = _number(amount)
        if number < 0:
            self.set(self.get() + number)
        else:
            self._series.write("inc" if number < float("inf") else "_add_unchecked", number)

    def set(self, value: float, timestamp: float | None = None) -> None:
        """A counter falls only by being made again, which every exporter takes for a restart."""
        rise = value - self.get()
        if not (value and rise >= 0):
            self._remove()
            self._series.revive()
            self._exemplar, rise = None, max(value, 0)
        self.inc(rise)


class GaugeValue(Value):
    def _read(self, instrument: Any) -> float:
        return float(instrument._own)

    def inc(self, amount: float) -> None:
        self._series.write("_add_any", _number(amount))

    def set(self, value: float, timestamp: float | None = None) -> None:
        self._series.write("_set_any", float(value))


class SumValue(Value):
    def _read(self, instrument: Any) -> float:
        return float(instrument.read().sum)

    def inc(self, amount: float) -> None:
        self._series.write("_add", 0, 0, _number(amount), is_update=False)


class BucketValue(Value):
    def __init__(self, series: Series, index: int) -> None:
        super().__init__(series)
        self._index = index

    def _read(self, instrument: Any) -> float:
        return float(instrument.read().counts[self._index])

    def inc(self, amount: float) -> None:
        self._series.write("_add", self._index, round(amount), 0.0)


class BucketValues(Sequence[BucketValue]):
    """Makes each when it is asked for, as few are."""

    def __init__(self, series: Series, indexes: Sequence[int]) -> None:
        self._series, self._indexes = series, indexes
        self.made: dict[int, BucketValue] = {}

    def __len__(self) -> int:
        return len(self._indexes)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[each] for each in range(len(self))[position]]
        index = self._indexes[position]
        return self.made.get(index) or self.made.setdefault(index, BucketValue(self._series, index))
