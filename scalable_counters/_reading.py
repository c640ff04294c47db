"""What a counter held at one moment, and how far that can be trusted."""

import math
from typing import Any, Self

from . import _fast
from ._base.arguments import real
from ._base.binding import ffi
from ._base.values import Value


@_fast.use_for_readings
class Reading(Value):
    """An estimate with its standard deviation.

    `exact` is true only where `value` is certainly the true count. `saturated` says that events
    may have been lost above the scheme's `max_count`.
    """

    __slots__ = ("_gap", "exact", "saturated", "stddev", "value")
    __match_args__ = ("value", "stddev", "exact", "saturated")

    value: float
    stddev: float
    exact: bool
    saturated: bool
    _gap: float  # the most that one event may have moved the estimate

    def __new__(cls, value: float, stddev: float, exact: bool, saturated: bool) -> Self:
        size, spread = real("value", value), real("stddev", stddev)
        if not (0 <= size < math.inf and spread >= 0):
            raise ValueError(
                f"value must be finite, and it and stddev at least 0, got {size} and {spread}"
            )
        value = int(value) if hasattr(value, "__index__") else size
        # No one scheme has a wider gap at this value and spread.
        gap = 1 + (2 * spread * min(spread / size, 1) if size else spread)
        return cls._make(value, spread, bool(exact), bool(saturated), gap)

    @classmethod
    def _make(cls, value: float, stddev: float, exact: bool, saturated: bool, gap: float) -> Self:
        self = object.__new__(cls)
        assign = object.__setattr__
        assign(self, "value", value)
        assign(self, "stddev", stddev)
        assign(self, "exact", exact)
        assign(self, "saturated", saturated)
        assign(self, "_gap", gap)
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

    def __reduce__(self) -> tuple[Any, ...]:
        return self._make, (*self._fields(), self._gap)

    def interval(self, confidence: float = 0.95) -> tuple[float, float]:
        """Returns `(low, high)`, which holds the true count at least this often.

        The events behind a state are a sum of geometric waits, none longer on average than the
        gap. These are Chernoff's bounds for such a sum; docs/accuracy.md derives them.
        """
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
        # One gap more on each side, for a merge's rounding and the wait in the present state. A
        # double's own rounding is a gap too.
        gap = max(self._gap, self.value * 2**-50)
        low = max(self.value - gap, self.value / 2) * shrink
        high = self.value + spreads * math.hypot(self.stddev, gap)
        return low, math.inf if self.saturated else high + (1 + exponent) * gap
