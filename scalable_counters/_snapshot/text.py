"""Series and numbers as text that is safe to print."""

import sys
from collections.abc import Mapping


def printable(text: str) -> str:
    """Spells out each character that a terminal would act on, hide or fail to encode."""
    if text.isascii() and text.isprintable():
        return text
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"  # stdout is None if it was closed
    return visible(text).encode(encoding, "backslashreplace").decode(encoding)


def visible(text: str) -> str:
    """Spells out control characters and other invisible ones as Python's escapes."""
    if text.isprintable():
        return text
    return "".join([each if each.isprintable() else ascii(each)[1:-1] for each in text])


def series_text(name: str, labels: Mapping[str, str]) -> str:
    """Writes a series as Prometheus does. Values are quoted, so that none can pass for two."""
    if not labels:
        return name or '""'
    pairs = ", ".join([f'{label}="{_escaped(value)}"' for label, value in labels.items()])
    return f"{name}{{{pairs}}}"


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"')


def number_text(number: float, digits: int = 3) -> str:
    """Rounds to so many significant digits, but keeps the whole part in full."""
    if isinstance(number, int):
        return f"{number:,}"
    return f"{number:,.0f}" if 10 ** (digits - 1) <= abs(number) < 1e15 else f"{number:,.{digits}g}"
