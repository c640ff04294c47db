"""Checks on the types of arguments, with errors that name the argument."""

import math
import operator
from typing import Any


def type_error(name: str, wanted: str, value: object) -> TypeError:
    return TypeError(f"{name} must be {wanted}, got {type(value).__name__}")


def integer(name: str, value: Any) -> int:
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} must be a finite integer, got {value}")
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise type_error(name, "an integer", value)
    return operator.index(value)


def real(name: str, value: Any) -> float:
    if isinstance(value, bool) or not hasattr(value, "__float__"):
        raise type_error(name, "a number", value)
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def non_negative(name: str, value: Any) -> float:
    number = real(name, value)
    if not 0 <= number < math.inf:
        raise ValueError(f"{name} must be finite and at least 0, got {number}")
    return number
