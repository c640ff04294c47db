"""Single values to and from JSON, without loss. Readers raise `ValueError` for any bad value."""

import math
import re
import sys
from typing import Any, TypeVar

from .._base.arguments import type_error
from .._reading import Origin

_Type = TypeVar("_Type")
JSONObject = dict[str, Any]

_NOT_FINITE = {"inf": math.inf, "-inf": -math.inf, "nan": math.nan}
_JSON_NAMES = {dict: "an object", list: "an array", bool: "true or false", int: "a whole number"}
_BETWEEN_SURROGATES = re.compile("(?<=[\ud800-\udbff])(?=[\udc00-\udfff])")


def wrong(name: str, wanted: str, value: object) -> ValueError:
    # A container may be huge, or nested too deeply to print.
    got = _JSON_NAMES[type(value)] if isinstance(value, dict | list) else f"{value!r:.40}"
    return ValueError(f"{name} must be {wanted}, got {got}")


def read(name: str, value: Any, wanted: type[_Type]) -> _Type:
    if type(value) is not wanted:
        raise wrong(name, _JSON_NAMES[wanted], value)
    return value


def write_number(number: float) -> float | str:
    """JSON has no infinity or NaN, so those are written as strings."""
    return number if math.isfinite(number) else repr(number)


def read_number(name: str, value: Any, least: float | None = None) -> float:
    """Returns an int or a float, as it was written. NaN is refused if there is a `least`."""
    number: float
    if type(value) in (int, float) and abs(value) <= sys.float_info.max:
        number = value
    elif type(value) is str and value in _NOT_FINITE:
        number = _NOT_FINITE[value]
    else:
        raise wrong(name, "a number", value)
    if least is not None and not number >= least:
        raise wrong(name, f"at least {least}", value)
    return number


def write_text(text: str) -> str | list[str]:
    """A JSON reader joins two surrogates into one character, so text is split between them."""
    if not isinstance(text, str):
        raise type_error("each name, label and help in a snapshot", "a str", text)
    if text.isascii():
        return text
    pieces = _BETWEEN_SURROGATES.split(text)
    return text if len(pieces) == 1 else pieces


def read_text(name: str, value: Any) -> str:
    if type(value) is str:
        return value
    if type(value) is list and len(value) > 1 and all(type(each) is str for each in value):
        return "".join(value)
    raise wrong(name, "a string", value)


def write_origin(origin: Origin) -> list[float | str] | None:
    return None if origin is None else [origin[0], write_number(origin[1])]


def read_origin(value: Any) -> Origin:
    if value is None:
        return None
    if type(value) is not list or len(value) != 2:
        raise wrong("origin", "null, or a generation and a reset total", value)
    return read("a generation", value[0], int), read_number("a reset total", value[1])
