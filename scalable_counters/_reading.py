"""What a counter held at one moment, and how far that can be trusted."""

import math
import operator
import sys
from collections.abc import Sequence
from typing import Any, Literal, Self

from . import _fast
from ._base.arguments import real
from ._base.binding import ffi
from ._base.values import Value

# The point from which a series in a snapshot has counted: its generation, which changes when it is
# removed, and its reset total, which changes when it is reset. Any other reading has None.
Origin = tuple[int, float] | None


@_fast.use_for_readings
class Reading(Value):
    """Holds what a counter had counted at one moment, with the error of that estimate.

    A reading is immutable. `a + b` and `sum(readings)` add the readings of independent counters,
    with their errors. `int()`, `float()` and `format()` give the value.

    Args:
        value: The estimate of the count.
        stddev: The standard deviation of that estimate.
        exact: Whether `value` is certainly the true count.
        saturated: Whether events may have been lost above the scheme's `max_count`.

    Raises:
        ValueError: If `value` is not finite, or if it or `stddev` is negative.

    Example:
        >>> import scalable_counters as sc
        >>> counter = sc.Counter()
        >>> counter.inc(1500)
        >>> counter.read()
        Reading(value=1500, stddev=0.0, exact=True, saturated=False)
        >>> total = counter.read() + sc.Reading(1000, 30, exact=False, saturated=False)
        >>> f"{total:,} ± {total.stddev}"
        '2,500 ± 30.0'
    """

    __slots__ = ("_gap", "_origin", "exact", "saturated", "stddev", "value")
    __match_args__ = ("value", "stddev", "exact", "saturated")
    _kind = "counter"

    value: float
    stddev: float
    exact: bool
    saturated: bool
    _gap: float  # the most that one event may have moved the estimate
    _origin: Origin

    def __new__(cls, value: float, stddev: float, exact: bool, saturated: bool) -> Self:
        size, spread = real("value", value), real("stddev", stddev)
        if not (0 <= size < math.inf and spread >= 0):
            raise ValueError(
                f"value must be finite, and it and stddev at least 0, got {size} and {spread}"
            )
        value = int(value) if hasattr(value, "__index__") else size
        # The scheme is unknown, so assume the widest gap that any has at this value and spread.
        gap = 1 + (2 * spread * min(spread / size, 1) if size else spread)
        return cls._make(value, spread, bool(exact), bool(saturated), gap)

    @classmethod
    def _make(
        cls,
        value: float,
        stddev: float,
        exact: bool,
        saturated: bool,
        gap: float,
        origin: Origin = None,
    ) -> Self:
        """Makes a reading without checks. Pickles name this method, so it must stay."""
        self = object.__new__(cls)
        assign = object.__setattr__
        assign(self, "value", value)
        assign(self, "stddev", stddev)
        assign(self, "exact", exact)
        assign(self, "saturated", saturated)
        assign(self, "_gap", gap)
        assign(self, "_origin", origin)
        return self

    @classmethod
    def _from_core(cls, reading: Any) -> Self:
        value = reading.count if reading.whole else reading.value
        return cls._make(value, reading.stddev, reading.exact, reading.saturated, reading.gap)

    def _to_core(self) -> Any:
        whole = isinstance(self.value, int) and self.value < 1 << 64
        count = self.value if whole else 0
        fields = (self.value, count, self.stddev, self._gap, whole, self.exact, self.saturated)
        return ffi.new("sc_reading *", fields)

    def _fields(self) -> tuple[Any, ...]:
        # prometheus_client lets a program add NaN. Tuples take one NaN object as equal to itself.
        value = math.nan if math.isnan(self.value) else self.value
        return value, self.stddev, self.exact, self.saturated

    def __reduce__(self) -> tuple[Any, ...]:
        # A bound method would be simpler, but cloudpickle stores one with its bytecode.
        make = operator.methodcaller("_make", *self._fields(), self._gap, self._origin)
        return make, (type(self),)

    def __add__(self, other: "Reading") -> "Reading":
        if not isinstance(other, Reading):
            return NotImplemented
        return sum_of((self, other))

    def __radd__(self, zero: Literal[0]) -> "Reading":
        """Accepts the 0 that `sum` starts from."""
        return self if type(zero) is int and zero == 0 else NotImplemented

    def __int__(self) -> int:
        return int(self.value)

    def __float__(self) -> float:
        return float(self.value)

    def __format__(self, specification: str) -> str:
        return format(self.value, specification) if specification else str(self)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Returns an interval that holds the true count with at least the given probability.

        Args:
            confidence: That probability, above 0 and below 1.

        Returns:
            `(low, high)`. They are equal if the reading is exact, and `high` is infinite if it is
            saturated.

        Raises:
            ValueError: If `confidence` is out of range.
        """
        # The number of events behind a state is a sum of geometric waits, none of them longer on
        # average than the gap. These are Chernoff's bounds for such a sum, which docs/accuracy.md
        # derives.
        confidence = real("confidence", confidence)
        if not 0 < confidence < 1:
            raise ValueError(f"confidence must be above 0 and below 1, got {confidence}")
        if self.exact and not (self.stddev or self.saturated):
            return self.value, self.value

        from statistics import NormalDist

        tail = (1 - confidence) / 2
        exponent = -math.log(tail)
        # Below 94 % Chernoff's bound is needlessly far from the normal one.
        spreads = min(math.sqrt(2 * exponent), -1.4 * NormalDist().inv_cdf(tail))
        relative = self.stddev / self.value if self.value else 0.0
        shrink = math.exp(-relative * (spreads + exponent * relative)) if relative < 1e3 else 0.0
        # Allow one more gap on each side: below for a merge's rounding, and above for the events
        # since the last advance. The rounding of a double counts as a gap too.
        gap = max(self._gap, self.value * 2**-50)
        low = max(self.value - gap, self.value / 2) * shrink
        high = self.value + spreads * math.hypot(self.stddev, gap)
        return low, math.inf if self.saturated else high + (1 + exponent) * gap


def sum_of(readings: Sequence[Reading]) -> Reading:
    """Adds one or more readings of independent counters.

    Their variances add, and the sum has the widest of their gaps.
    """
    exact = all(each.exact for each in readings)
    saturated = any(each.saturated for each in readings)
    try:
        value = _sum_of_values([each.value for each in readings])
    except OverflowError:
        value, exact, saturated = sys.float_info.max, False, True
    stddev = math.hypot(*[each.stddev for each in readings])
    return Reading._make(value, stddev, exact, saturated, max([each._gap for each in readings]))


def _sum_of_values(values: list[float]) -> float:
    # Unlike `sum`, `fsum` rounds once, whatever the order. So a total of counters that have not
    # fallen cannot fall, which `Snapshot.since` would take for a reset.
    rounded = math.fsum(values)
    if isinstance(total := sum(values), int):
        return total
    if rounded >= 2**53 and all(value % 1 == 0 for value in values):
        return sum(map(int, values))  # a float would lose the last digits of an exact count
    return rounded
