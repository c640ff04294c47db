"""What a histogram held at one moment."""

import builtins
import math
import operator
from collections.abc import Callable, Iterable
from typing import Any, Self, SupportsFloat, SupportsIndex

from .. import _fast
from .._base.arguments import integer, real
from .._base.values import Value
from .buckets import listed_bounds, parameters_of


@_fast.use_for_histogram_readings
class HistogramReading(Value):
    """A count for each bucket, and the sum of the values.

    `counts[i]` is how many values were above `bounds[i - 1]` and at most `bounds[i]`. The last
    bound is infinite, and `count` is the total of `counts`.
    """

    __slots__ = ("_first", "_scale", "bounds", "count", "counts", "sum")
    __match_args__ = ("bounds", "counts", "sum")

    bounds: tuple[float, ...]
    counts: tuple[int, ...]
    count: int
    sum: float
    # From an Exponential, a finite bounds[i] is 2 ** ((_first + i) * 2 ** -_scale).
    _scale: int | None
    _first: int

    def __new__(
        cls, bounds: Iterable[SupportsFloat], counts: Iterable[SupportsIndex], sum: float
    ) -> Self:
        bounds = tuple(listed_bounds("bounds", bounds))
        parameters_of(bounds)
        whole = tuple(integer("each of counts", count) for count in counts)
        if bounds[-1:] != (math.inf,) or len(whole) != len(bounds):
            raise ValueError("bounds must end with infinity, and counts be of the same length")
        if min(whole) < 0:
            raise ValueError(f"each of counts must be at least 0, got {min(whole)}")
        return cls._make(bounds, whole, real("sum", sum), None, 0)

    @classmethod
    def _make(
        cls,
        bounds: tuple[SupportsFloat, ...],
        counts: tuple[int, ...],
        sum: float,
        scale: int | None,
        first: int,
    ) -> Self:
        count = builtins.sum(counts)
        if count >= 1 << 64:
            raise ValueError("counts must total less than 2**64")
        self = object.__new__(cls)
        self._set(bounds=bounds, counts=counts, count=count, sum=sum, _scale=scale, _first=first)
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return self._make, (*self._fields(), self._scale, self._first)

    @property
    def mean(self) -> float:
        """NaN if there are no values."""
        return self.sum / self.count if self.count else math.nan

    def quantile(self, q: float) -> float:
        """An estimate of the ⌈q·count⌉-th smallest value, or NaN if there is none.

        Inside an `Exponential`'s range it is within that one's `error`.
        """
        return self._quantile(q)[0]

    def quantile_interval(self, q: float) -> tuple[float, float]:
        """Returns `(low, high)`, which certainly holds the ⌈q·count⌉-th smallest value.

        They are the bounds of its bucket, or NaN if there are no values.
        """
        return self._quantile(q)[1:]

    def _quantile(self, q: float) -> tuple[float, float, float]:
        return _fast.quantile_of(self.bounds, self.counts, self.sum, self._scale is not None, q)

    def __add__(self, other: "HistogramReading") -> Self:
        if not isinstance(other, HistogramReading):
            return NotImplemented
        return self._combined(operator.add, other)

    def __sub__(self, earlier: "HistogramReading") -> Self:
        if not isinstance(earlier, HistogramReading):
            return NotImplemented
        return self._combined(operator.sub, earlier)

    def _combined(self, operation: Callable[[Any, Any], Any], other: "HistogramReading") -> Self:
        if self.bounds != other.bounds:
            raise ValueError("readings must have the same bounds to be added or subtracted")
        counts = tuple(map(operation, self.counts, other.counts))
        if min(counts) < 0:
            raise ValueError(
                "counts would fall below 0: subtract the earlier reading from the later, "
                "of a series that was not removed in between"
            )
        like = other if self._scale is None else self
        total = operation(self.sum, other.sum)
        return self._make(self.bounds, counts, total, like._scale, like._first)

    def __repr__(self) -> str:
        return f"<HistogramReading: {self.count} in {len(self.bounds)} buckets, sum {self.sum!r}>"
