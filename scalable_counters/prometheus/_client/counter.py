"""prometheus_client's `Counter`, which a pool keeps as a `Real` counter."""

from typing import Any

from ..._base.binding import lib
from ..._schemes import Real
from .series import Labels, PooledSeries, PooledValue, Storage

_REAL = Real()


class CounterSeries(PooledSeries):
    """In multiprocess mode, its value object stands for this process's part of the count."""

    type = "counter"
    has_created = True
    _mark: int | None = None

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        return Storage("counter", cls.type, label_names, _REAL)

    @classmethod
    def after_defining(cls, definition: Any) -> None:
        """A counter that is defined again goes on from this process's part, as in the library.

        Otherwise an exporter that makes a counter and sets its total, at every scrape, would add
        that total each time.
        """
        if not definition.is_multiprocess:
            return
        last = definition.store.last_counters.get(definition.line)
        definition.store.last_counters[definition.line] = definition
        if last is not None:
            definition.earlier_parts, last.earlier_parts = last.earlier_parts, {}
            for child in last.children().values():
                if (series := last.series_of(child)) and series.link is not None:
                    definition.earlier_parts[series.stored] = series._mark, series.link

    def _make_values(self, metric: Any) -> dict[str, Any]:
        return {"_value": PooledValue(self)}

    def join(self) -> None:
        """Forgets this process's part, if any process has reset or removed the series since."""
        if self.definition.is_multiprocess and self.link is not None:
            if earlier := self.definition.earlier_parts.pop(self.stored, None):
                self._mark, link = earlier
                self.link.exchange_own(link.exchange_own(0))
            mark = lib.sc_impl_counter_mark(self.pointer)
            if mark != self._mark:
                self._mark = mark
                self.link.exchange_own(0)

    def numbers(self) -> list[float]:
        self.join()
        return [self.link.own if self.definition.is_multiprocess else self.instrument.value]

    def add(self, amount: float) -> None:
        if not amount < 0:
            self.link.add(amount)
        elif self.definition.is_multiprocess:
            self.set(self.numbers()[0] + amount)
        else:
            self._check_sign(self.instrument.value + amount)
            lib.sc_impl_counter_replace_part(self.pointer, -amount, 0)
            self._renew()

    def set(self, value: float) -> None:
        value = self._check_sign(value)
        if not self.definition.is_multiprocess:
            if lib.sc_impl_counter_set(self.pointer, value):
                self._renew()
            return
        self.join()
        before = self.link.exchange_own(value)
        lib.sc_impl_counter_replace_part(self.pointer, before, value)
        if value < before:
            self._renew()

    def reset(self) -> None:
        """Sets the whole service's count to zero."""
        lib.sc_impl_counter_set(self.pointer, 0)
        self._renew()
        self.join()

    def _renew(self) -> None:
        """Gives the series a new start time, by which exporters tell that it has fallen."""
        lib.sc_impl_series_renew(self._entry, self.pointer)
        self.update_created()

    def _check_sign(self, value: float) -> float:
        if value < 0:
            self.warn_cannot_hold("a negative count")
            return 0.0
        return value
