"""A printed figure beside a computed one, and whether they agree."""

from collections.abc import Iterator
from decimal import Decimal
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

STANDARD_ERRORS = 5
_ROUNDING = 1e-9

Floats = NDArray[np.float64]


class Comparison(NamedTuple):
    quantity: str
    printed: str
    computed: str
    verdict: Literal["agrees", "misprint", "DISAGREES"]


Comparisons = Iterator[Comparison]


def judged(quantity: str, printed: str, computed: str, agrees: object) -> Comparison:
    return Comparison(quantity, printed, computed, "agrees" if agrees else "DISAGREES")


def _matches(digits: str, value: float) -> bool:
    """Compares to within one unit of the last digit, since papers both round and truncate."""
    unit = 10.0 ** int(Decimal(digits).as_tuple().exponent)
    return abs(float(digits) - value) < unit


def as_printed(quantity: str, printed: str, value: float, right: str | None = None) -> Comparison:
    """Compares a value with a printed figure.

    For a known misprint, `right` is the correct figure. The value must then match that, and must
    not match what was printed.
    """
    shown = f"{value:.{len(Decimal(right or printed).as_tuple().digits) + 2}g}"
    if right is not None and _matches(right, value) and not _matches(printed, value):
        return Comparison(quantity, printed, shown, "misprint")
    return judged(quantity, printed, shown, right is None and _matches(printed, value))


def equal(quantity: str, formula: float, value: float, within: float | None = None) -> Comparison:
    within = _ROUNDING * abs(formula) if within is None else within
    return judged(quantity, f"{formula:.8g}", f"{value:.8g}", abs(value - formula) <= within)


def at_most(quantity: str, bound: float, value: float) -> Comparison:
    agrees = value <= bound + _ROUNDING * abs(bound)
    return judged(quantity, f"<= {bound:.6g}", f"{value:.6g}", agrees)


def between(quantity: str, low: float, high: float, value: float) -> Comparison:
    agrees = low - _ROUNDING <= value <= high + _ROUNDING
    return judged(quantity, f"{low:.6g} to {high:.6g}", f"{value:.6g}", agrees)


def _mean_of(samples: Floats) -> tuple[float, float, str]:
    mean, error = float(samples.mean()), float(samples.std() / np.sqrt(samples.size))
    return mean, STANDARD_ERRORS * error, f"{mean:.6g} +- {float(f'{error:.2g}'):g}"


def mean_is(quantity: str, expected: float, samples: Floats) -> Comparison:
    mean, slack, shown = _mean_of(samples)
    return judged(quantity, f"{expected:.6g}", shown, abs(mean - expected) <= slack)


def mean_at_most(quantity: str, bound: float, samples: Floats) -> Comparison:
    mean, slack, shown = _mean_of(samples)
    return judged(quantity, f"<= {bound:.6g}", shown, mean <= bound + slack)


def is_plausible(quantity: str, printed: float, low: float, high: float) -> Comparison:
    """Checks that the outcome of an author's own random run lies in the likely range."""
    return judged(quantity, f"{printed:g}", f"{low:.6g} to {high:.6g}", low <= printed <= high)
