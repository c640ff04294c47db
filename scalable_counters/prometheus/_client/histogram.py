"""prometheus_client's `Histogram` and `Summary`. A pool keeps a summary as one bucket."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

from ..._base.binding import lib
from ..._instruments import histogram
from ..._schemes import Exact
from .series import Labels, PooledSeries, PooledValue, Storage, set_attribute

_EXACT = Exact()
_SUM = -1  # the position of the sum among a series' numbers, which start with the buckets
_LARGEST = 2.0**62  # more than a bucket holds, and less than the core's argument does


@lru_cache(maxsize=32)
def _parameters_of(bounds: tuple[float, ...]) -> bytes:
    """Old releases of the library allow a bound to be repeated. It gets one bucket."""
    return histogram.parameters_of(tuple(dict.fromkeys(bounds)), repeats=True)


class SummarySeries(PooledSeries):
    """Its value objects stand for the whole service's counts and sum."""

    type = "summary"
    has_created = True

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        return Storage("histogram", cls.type, label_names, _EXACT, _parameters_of((math.inf,)))

    def _make_values(self, metric: Any) -> dict[str, Any]:
        return {"_count": _BucketValue(self, 0), "_sum": _SumValue(self, _SUM)}

    def numbers(self) -> list[float]:
        reading = self.instrument.read()
        return [*reading.counts, reading.sum]

    def change_bucket(self, index: int, number: float, is_relative: bool) -> None:
        if is_relative and number == 1:  # as for an exemplar; this call keeps the GIL
            self.instrument._add(index, 1, 0.0)
            return
        whole = 0 if math.isnan(number) else round(max(-_LARGEST, min(number, _LARGEST)))
        fits = lib.sc_impl_histogram_change_bucket(self.pointer, index, whole, is_relative)
        if whole != number or not fits:
            self.warn_cannot_hold("a count that is negative, fractional or past 2**56")

    def add_to_sum(self, amount: float) -> None:
        self.instrument._add(0, 0, amount)

    def set_sum(self, value: float) -> None:
        lib.sc_impl_histogram_set_sum(self.pointer, value)


class HistogramSeries(SummarySeries):
    type = "histogram"

    @classmethod
    def storage(cls, metric: Any, label_names: Labels) -> Storage:
        parameters = _parameters_of(tuple(metric._upper_bounds))
        return Storage("histogram", cls.type, label_names, _EXACT, parameters)

    def _make_values(self, metric: Any) -> dict[str, Any]:
        definition = self.definition
        bounds = definition.metric._upper_bounds
        if metric._upper_bounds != bounds:
            set_attribute(metric, "_upper_bounds", bounds)
            message = f"a child of {definition.name!r:.200} gets the metric's buckets, not its own"
            definition.store.warn_once("buckets", message)
        return {"_buckets": _BucketValues(self, bounds), "_sum": _SumValue(self, _SUM)}


class _SumValue(PooledValue):
    def _add(self, amount: float) -> None:
        # An observation also adds to a bucket, and only that counts as a dropped update.
        self._series.write(self._series.add_to_sum, amount, is_update=False)

    def _set(self, value: float) -> None:
        self._series.write(self._series.set_sum, value)


class _BucketValue(PooledValue):
    def _add(self, amount: float) -> None:
        self._series.write(self._series.change_bucket, self._index, amount, True)

    def _set(self, value: float) -> None:
        self._series.write(self._series.change_bucket, self._index, value, False)


class _BucketValues(Sequence[_BucketValue]):
    """A histogram's `_buckets`. It makes each value when it is asked for, as few ever are."""

    def __init__(self, series: HistogramSeries, bounds: Sequence[float]) -> None:
        self._series, self._bounds = series, bounds
        self._made: dict[int, _BucketValue] = {}

    def __len__(self) -> int:
        return len(self._bounds)

    def __getitem__(self, position: Any) -> Any:
        if isinstance(position, slice):
            return [self[each] for each in range(len(self))[position]]
        if position not in self._made:
            index = len(set(self._bounds[: range(len(self))[position] + 1])) - 1
            self._made.setdefault(position, _BucketValue(self._series, index))
        return self._made[position]

    def set(self, value: float) -> None:
        for bucket in self:
            bucket.set(value)

    def copy_from(self, other: Any) -> bool:
        is_alike = isinstance(other, list) and len(other) == len(self)
        return is_alike and all(map(_BucketValue.copy_from, self, other))
