"""Converts names and labels to and from the UTF-8 bytes that pools store."""

from collections.abc import Iterable
from typing import Any

from .._base.arguments import type_error
from .._base.binding import ffi, lib
from .._base.errors import PoolFormatError

_END = bytes([lib.SC_TEXT_END])


def encode(what: str, text: str, limit: int) -> bytes:
    if not isinstance(text, str):
        raise type_error(what, "a str", text)
    # Lone surrogates pass: file names and WSGI paths that are not UTF-8 arrive with them.
    encoded = str.encode(text[: limit + 1], "utf-8", "surrogatepass")
    if len(encoded) > limit:
        raise ValueError(f"{what} must be at most {limit} bytes of UTF-8, got {text[:40]!r}...")
    return encoded


def encode_list(what: str, texts: Iterable[str], limit: int) -> bytes:
    return b"".join([encode(what, text, limit) + _END for text in texts])


def to_core(encoded: bytes) -> tuple[Any, int]:
    """Returns the fields of an `sc_text`, which is valid for as long as the tuple is kept."""
    return ffi.from_buffer(encoded), len(encoded)


def bytes_of(text: Any) -> bytes:
    encoded: bytes = ffi.unpack(text.bytes, text.size) if text.size else b""
    return encoded


def overwritten() -> PoolFormatError:
    """Returns the error for text that the core has just validated, and that does not decode."""
    return PoolFormatError("the pool's file was overwritten while it was being read")


def _decode(encoded: bytes) -> str:
    try:
        return encoded.decode("utf-8", "surrogatepass")
    except UnicodeDecodeError:
        raise overwritten() from None


def decode(text: Any) -> str:
    return _decode(bytes_of(text))


def decode_list(text: Any) -> list[str]:
    return [_decode(each) for each in bytes_of(text).split(_END)[:-1]]
