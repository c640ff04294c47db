"""Choosing a scheme for a range, a width or an error.

Schemes are ranked by `stddev(max_count)`. `Exact` is best wherever it fits. Otherwise the bound on
the error falls as `(q - 1) / m` does, and of the schemes with the same `(q - 1) / m`, the one with
the smallest `m` has the longest range. So the best scheme of a given width has the smallest `m`
that is allowed, and the smallest `q` that covers the range.
"""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction

from .._base.arguments import integer, real
from .._schemes import Csuros, Exact, Morris, StateTable
from ._saturation import saturation_bound, saturation_risk
from ._state_table import whole_number

WIDEST = 64
_LARGEST_COUNT = 1e300
_DIGITS = 4  # significant digits of q - 1; one more would change the error by at most 0.05 %
_MOST_DIGITS = 12
_JUST_REACHES = 1 + 1e-6
_FINEST_EXPONENT = -16  # a double cannot tell a smaller q from 1
# Above this width, q would be too near 1 for a double to hold its digits, so m is raised instead.
_WIDEST_MORRIS = 32

_Test = Callable[[Morris | Csuros], bool]


def plan(
    max_count: float,
    *,
    bits: int | None = None,
    error: float | None = None,
    exact_up_to: int = 0,
    saturation_risk: float | None = 0.001,
) -> StateTable:
    """Chooses the most accurate scheme of a given width, or the narrowest within a given error.

    Give `bits`, `error` or both. With both, the result is the narrowest scheme that is within
    `error`, and `bits` is the most that it may take.

    Args:
        max_count: The highest count that the scheme must hold, from 1 to 1e300.
        bits: The width of a state, from 1 to 64.
        error: The largest relative standard deviation at `max_count`, above 0 and below 1.
        exact_up_to: The count up to which the scheme must be exact.
        saturation_risk: The largest acceptable probability that an approximate counter saturates
            within `max_count` events. With `None`, the top state only just reaches `max_count`, so
            about half of all counters saturate by then.

    Returns:
        An `Exact` scheme if one fits, and otherwise a `Morris` or a `Csuros` scheme.

    Raises:
        ValueError: If an argument is out of range, or no scheme meets the request. The message then
            says what would.

    Example:
        >>> import scalable_counters as sc
        >>> sc.plan(10**10, bits=8)
        Morris(q=1.08691, bits=8)
        >>> sc.plan(10**10, error=0.02)
        Morris(q=1.0004708, bits=15)
    """
    needs = Needs.checked(max_count, exact_up_to, saturation_risk)
    if bits is None and error is None:
        raise ValueError("say what matters: bits, error or both")
    if bits is not None and not 1 <= (bits := integer("bits", bits)) <= WIDEST:
        raise ValueError(f"bits must be between 1 and {WIDEST}, got {bits}")
    if error is not None and not 0 < (error := real("error", error)) < 1:
        raise ValueError(f"error must be above 0 and below 1, got {error}")

    if bits is not None and error is None and (best := needs.most_accurate(bits)):
        return best
    narrowest = needs.narrowest(math.inf if error is None else error)
    if narrowest is not None and narrowest.bits <= (bits or WIDEST):
        return narrowest
    raise ValueError(_what_would_fit(needs, bits or WIDEST, error, narrowest))


def _what_would_fit(
    needs: "Needs", bits: int, error: float | None, wider: StateTable | None
) -> str:
    """Returns the message for a request that no scheme meets, with the nearest alternatives."""
    asked = f"counts to {needs.max_count:.6g}"
    if needs.exact_up_to > 1:
        asked += f", exactly up to {needs.exact_up_to:.6g},"
    if error is not None:
        asked += f" within an error of {error:.3g}"
    options = [] if wider is None else [f"{wider.bits} bits would, as {wider!r}"]
    if best := needs.most_accurate(bits):
        options.append(f"the least error in {bits} is {needs.error_of(best):.3g}, from {best!r}")
    advice = "; ".join(options) or "a smaller exact_up_to or a larger saturation_risk would"
    return f"no scheme of {bits} bit{'s' * (bits > 1)} {asked.rstrip(',')}: {advice}"


@dataclass(frozen=True)
class Needs:
    """What a scheme must do, whatever its width."""

    max_count: float
    exact_up_to: int
    risk: float | None

    @classmethod
    def checked(cls, max_count: float, exact_up_to: int, risk: float | None) -> "Needs":
        count = real("max_count", max_count)
        if not 1 <= count <= _LARGEST_COUNT:
            raise ValueError(f"max_count must be between 1 and {_LARGEST_COUNT}, got {count}")
        if hasattr(max_count, "__index__"):
            count = integer("max_count", max_count)  # a double would round it
        exact = whole_number("exact_up_to", exact_up_to)
        if exact >= 1 << WIDEST:
            raise ValueError(f"exact_up_to must be below 2**{WIDEST}, got {exact:.6g}")
        if risk is not None and not 0 < (risk := real("saturation_risk", risk)) < 1:
            raise ValueError(f"saturation_risk must be None, or above 0 and below 1, got {risk}")
        return cls(max(count, exact), exact, risk)

    @property
    def events(self) -> int:
        return math.ceil(self.max_count)

    def error_of(self, scheme: StateTable) -> float:
        return scheme.stddev(self.max_count) / self.max_count

    def covered_by(self, scheme: Morris | Csuros) -> bool:
        return self._reached_by(scheme) and (
            self.risk is None
            or saturation_bound(scheme, self.events) <= self.risk
            or saturation_risk(scheme, self.events) <= self.risk
        )

    def _reached_by(self, scheme: StateTable) -> bool:
        return scheme.max_count >= self.max_count

    def narrowest(self, error: float) -> StateTable | None:
        for bits in range(1, WIDEST + 1):
            if best := self.most_accurate(bits, error):
                return best
        return None

    def most_accurate(self, bits: int, error: float = math.inf) -> StateTable | None:
        """Returns the best scheme of this width, or None if there is none within `error`."""
        if self.events < 1 << bits:
            return Exact(bits)
        grid = _Grid(max(self.exact_up_to, 1 << max(bits - _WIDEST_MORRIS, 0)), bits, _DIGITS)
        low = grid.first(self._reached_by, 0, grid.end)
        # This rules out most widths before any costly risk of saturation is computed.
        if low == grid.end or self.error_of(grid[max(low - 1, 0)]) > error:
            return None
        index = low if self.risk is None else self._least_covering(grid, low, self.risk)
        if index == grid.end:
            return None
        while self._wants_another_digit(grid, index, error):
            grid, index = grid.refined(index, self.covered_by)
        return grid[index] if self.error_of(grid[index]) <= error else None

    def _wants_another_digit(self, grid: "_Grid", index: int, error: float) -> bool:
        if index == 0 or grid.digits == _MOST_DIGITS:
            return False
        overshoots = self.risk is None and grid[index].max_count > self.max_count * _JUST_REACHES
        # Also refine if it may be only the rounding up of q that exceeds the error, since that
        # would cost a whole bit.
        return overshoots or self.error_of(grid[index]) > error >= self.error_of(grid[index - 1])

    def _least_covering(self, grid: "_Grid", low: int, risk: float) -> int:
        # First find an upper end with the cheap bound, so that the search between the two ends
        # needs few exact distributions.
        high, stride = low, 1
        while high < grid.end and saturation_bound(grid[high], self.events) > risk:
            high, stride = high + stride, 2 * stride
        return grid.first(self.covered_by, low, min(high, grid.end))


@dataclass(frozen=True)
class _Grid:
    """The schemes whose `q - 1` has `digits` significant digits, indexed in order of rising `q`."""

    m: int
    bits: int
    digits: int

    @property
    def _per_decade(self) -> int:
        return int(9 * 10 ** (self.digits - 1))

    @property
    def end(self) -> int:
        """One past the index of `q = 2`."""
        return -_FINEST_EXPONENT * self._per_decade + 1

    def __getitem__(self, index: int) -> Morris | Csuros:
        decade, offset = divmod(index, self._per_decade)
        growth = Fraction(
            f"{self._per_decade // 9 + offset}e{_FINEST_EXPONENT + decade - self.digits + 1}"
        )
        q = max(float(1 + growth), math.nextafter(1, 2))
        return Morris(q, self.bits) if self.m == 1 else Csuros(self.m, q, self.bits)

    def first(self, test: _Test, low: int, high: int) -> int:
        """Returns the first index from `low` on whose scheme passes `test`, or else `high`."""
        return bisect_left(range(high), True, low, key=lambda index: test(self[index]))

    def refined(self, index: int, test: _Test) -> tuple["_Grid", int]:
        """Returns the grid with one more digit, and the first index in it that passes `test`."""
        finer = _Grid(self.m, self.bits, self.digits + 1)
        return finer, finer.first(test, max(10 * index - 9, 0), 10 * index)
