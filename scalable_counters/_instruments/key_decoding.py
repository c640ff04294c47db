"""Keys from the bytes that the core keeps of them, as docs/formats.md describes those.

A C program can count any bytes under any type. What Python could not have written is decoded as
well as it can be, and never raises.
"""

import codecs
import re

from .._base.binding import lib

Item = str | bytes | int
Key = Item | tuple[Item, ...]

ELLIPSIS = "…"

_SIZE_BITS = 6
_LONG_ITEM = (1 << _SIZE_BITS) - 1


def decode_key(key_type: int, data: bytes, cut: bool) -> Key:
    """Returns the key with these bytes. If it was `cut`, they are its start, and it ends in "…"."""
    if key_type != lib.SC_KEY_TUPLE:
        return _decode_item(key_type, data, cut)
    items: list[Item] = []
    at = 0
    while at < len(data):
        item_type, size = divmod(data[at], 1 << _SIZE_BITS)
        at += 1
        if size == _LONG_ITEM:
            size = max(int.from_bytes(data[at : at + 8], "little"), _LONG_ITEM)
            at += 8
        if at + size > len(data):
            is_binary = item_type == lib.SC_KEY_INT and size == 8
            return (*items, ELLIPSIS if is_binary else _decode_item(item_type, data[at:], True))
        items.append(_decode_item(item_type, data[at : at + size], False))
        at += size
    return (*items, ELLIPSIS) if cut else tuple(items)


def _decode_item(item_type: int, data: bytes, cut: bool) -> Item:
    if item_type == lib.SC_KEY_BYTES:
        return data + ELLIPSIS.encode() if cut else data
    if item_type == lib.SC_KEY_INT and not cut:
        if len(data) == 8:
            return int.from_bytes(data, "little", signed=True)
        if re.fullmatch(b"-?0x[0-9a-f]+", data):
            return int(data, 16)
    try:
        # Unless it is told that the input is final, the decoder drops half a character at the end.
        text, _ = codecs.utf_8_decode(data, "surrogatepass", not cut)
    except UnicodeDecodeError:
        text = data.decode(errors="backslashreplace")
    return text + ELLIPSIS if cut else text


def key_repr(key: Key) -> str:
    """Returns `repr(key)`, but with a huge integer in hexadecimal, since `repr` would refuse it."""
    if isinstance(key, tuple):
        return f"({', '.join(map(key_repr, key))}{',' * (len(key) == 1)})"
    return hex(key) if isinstance(key, int) and key.bit_length() > 2000 else repr(key)
