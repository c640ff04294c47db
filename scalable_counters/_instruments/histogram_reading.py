"""What a histogram held at one moment."""

import builtins
import math
import operator
import warnings
from collections.abc import Iterable, Sequence
from typing import Any, Literal, Self, SupportsFloat, SupportsIndex

from .. import _fast
from .._base.arguments import integer, real
from .._base.values import Value
from .._reading import Origin
from .buckets import listed_bounds, parameters_of


@_fast.use_for_histogram_readings
class HistogramReading(Value):
    """Holds what a histogram had counted at one moment: a count for each bucket, and a sum.

    A reading is immutable. Readings with the same bounds add with `+` and `sum()`, and
    `later - earlier` gives what was observed in between.

    Args:
        bounds: The upper bound of each bucket, in rising order. The last one is infinite.
        counts: For each bucket `i`, how many values were above `bounds[i - 1]` and at most
            `bounds[i]`. The attribute `count` is their total.
        sum: The sum of the values.

    Raises:
        ValueError: If the bounds do not rise to infinity, or the counts do not fit them.

    Example:
        >>> import scalable_counters as sc
        >>> histogram = sc.Histogram(buckets=[1, 2, 4])
        >>> histogram.observe_many([0.5, 1.5, 1.5, 2.5])
        >>> reading = histogram.read()
        >>> reading.counts, reading.mean, reading.quantile_interval(0.5)
        ((1, 2, 1, 0), 1.5, (1.0, 2.0))
    """

    __slots__ = ("_first", "_origin", "_scale", "bounds", "count", "counts", "sum")
    __match_args__ = ("bounds", "counts", "sum")
    _kind = "histogram"

    bounds: tuple[float, ...]
    counts: tuple[int, ...]
    count: int
    sum: float
    # If the buckets are an Exponential, a finite bounds[i] is 2 ** ((_first + i) * 2 ** -_scale).
    # Otherwise _scale is None.
    _scale: int | None
    _first: int
    _origin: Origin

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
        origin: Origin = None,
    ) -> Self:
        """Makes a reading with few checks. Pickles name this method, so it must stay."""
        count = builtins.sum(counts)
        if count >= 1 << 64:
            raise ValueError("counts must total less than 2**64")
        self = object.__new__(cls)
        self._set(
            bounds=bounds,
            counts=counts,
            count=count,
            sum=sum,
            _scale=scale,
            _first=first,
            _origin=origin,
        )
        return self

    def _fields(self) -> tuple[Any, ...]:
        # Infinities of both signs make the sum NaN. Tuples take one NaN object as equal to itself.
        return self.bounds, self.counts, math.nan if math.isnan(self.sum) else self.sum

    def __reduce__(self) -> tuple[Any, ...]:
        # A bound method would be simpler, but cloudpickle stores one with its bytecode.
        fields = *self._fields(), self._scale, self._first, self._origin
        return operator.methodcaller("_make", *fields), (type(self),)

    @property
    def mean(self) -> float:
        """Returns the mean of the values, or NaN if there are none."""
        return self.sum / self.count if self.count else math.nan

    def quantile(self, q: float) -> float:
        """Returns an estimate of the ⌈q·count⌉-th smallest value, or NaN if there are no values.

        Inside the range of an `Exponential`, the estimate is within its relative `error`. The last
        bucket has no upper bound, so if the value lies there, this gives a `RuntimeWarning` and
        returns the bucket's lower bound.

        Args:
            q: A share of the values from 0 to 1, such as 0.99.

        Raises:
            ValueError: If `q` is out of range.
        """
        [(estimate, low, high)] = self._quantiles((q,))
        if high == math.inf:
            warnings.warn(
                f"quantile {q} is in the histogram's last bucket, so it may be any value above "
                f"{low:g}; give the histogram buckets that reach higher",
                RuntimeWarning,
                stacklevel=2,
            )
        return estimate

    def quantile_interval(self, q: float) -> tuple[float, float]:
        """Returns an interval that certainly holds the ⌈q·count⌉-th smallest value.

        Args:
            q: A share of the values from 0 to 1, such as 0.99.

        Returns:
            `(low, high)`, the bounds of that value's bucket. Both are NaN if there are no values.

        Raises:
            ValueError: If `q` is out of range.
        """
        return self._quantiles((q,))[0][1:]

    def _quantiles(self, qs: tuple[float, ...]) -> tuple[tuple[float, float, float], ...]:
        """Returns each quantile's estimate and the two bounds of its bucket, and never warns."""
        return _fast.quantiles_of(self.bounds, self.counts, self.sum, self._scale is not None, qs)

    def __add__(self, other: "HistogramReading") -> Self:
        if not isinstance(other, HistogramReading):
            return NotImplemented
        return self._sum_of((self, other))

    def __radd__(self, zero: Literal[0]) -> Self:
        """Accepts the 0 that `sum` starts from."""
        return self if type(zero) is int and zero == 0 else NotImplemented

    def __sub__(self, earlier: "HistogramReading") -> Self:
        if not isinstance(earlier, HistogramReading):
            return NotImplemented
        buckets = _common_buckets((self, earlier))
        counts = tuple(map(operator.sub, self.counts, earlier.counts))
        if min(counts) < 0:
            raise ValueError(
                "counts would fall below 0: subtract the earlier reading from the later, "
                "of a series that was not removed in between"
            )
        return self._make(self.bounds, counts, self.sum - earlier.sum, *buckets)

    @classmethod
    def _sum_of(cls, readings: Sequence["HistogramReading"]) -> Self:
        buckets = _common_buckets(readings)
        counts = tuple(map(sum, zip(*[each.counts for each in readings], strict=True)))
        total = sum([each.sum for each in readings])
        return cls._make(readings[0].bounds, counts, total, *buckets)

    def __repr__(self) -> str:
        return f"<HistogramReading: {self.count} in {len(self.bounds)} buckets, sum {self.sum!r}>"


def _common_buckets(readings: Sequence[HistogramReading]) -> tuple[int | None, int]:
    """Checks that all have the same bounds, and returns `_scale` and `_first` for a result."""
    bounds = readings[0].bounds
    # The readings of one family share their tuple, which saves comparing hundreds of bounds.
    if any(each.bounds is not bounds and each.bounds != bounds for each in readings):
        raise ValueError("readings must have the same bounds to be added or subtracted")
    model = next((each for each in readings if each._scale is not None), readings[0])
    return model._scale, model._first
