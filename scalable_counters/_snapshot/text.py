"""Series and numbers as text that is safe to print."""

import sys

from .._fast import number_text, series_text

__all__ = ["number_text", "printable", "series_text", "visible"]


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
