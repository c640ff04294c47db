"""Key counters in a snapshot."""

from collections.abc import Sequence
from typing import Any

from ..._base.binding import lib
from ..._instruments.key_counter_reading import (
    KeyCounterReading,
    KeyRow,
    make_reading,
    rank_of,
    sum_of_readings,
)
from ..._instruments.key_decoding import Item, Key, key_repr
from .. import stored
from ..text import number_text
from .base import SeriesKind

_KEYS_IN_JSON = 20


class KeysKind(SeriesKind[KeyCounterReading]):
    name = "keys"
    reading_class = KeyCounterReading
    headings = ("keys", "count", "at least", "at most")
    scrape_endings = ("_total", "_top")
    most_details = 10

    def value(self, reading: KeyCounterReading) -> float:
        return reading.total()

    def total(self, readings: Sequence[KeyCounterReading]) -> KeyCounterReading:
        return sum_of_readings(readings)

    def cells(self, reading: KeyCounterReading) -> tuple[str, ...]:
        return number_text(reading.total()), "", ""

    def details(self, reading: KeyCounterReading, most: int) -> list[tuple[str, tuple[str, ...]]]:
        return [
            (f"  {key_repr(key)}", tuple(map(number_text, counts)))
            for key, *counts in reading.ranking(most)
        ]

    def figures(self, reading: KeyCounterReading) -> dict[str, Any]:
        top_key, top_count = next(iter(reading.most_common(1)), (None, 0))
        return {"top_key": top_key, "top_count": top_count}

    def json_figures(self, reading: KeyCounterReading) -> dict[str, Any]:
        keys = [
            {"key": _write_key(key), "estimate": estimate, "low": low, "high": high}
            for key, estimate, low, high in reading.ranking(_KEYS_IN_JSON)
        ]
        return {"keys": keys}

    def write(self, reading: KeyCounterReading) -> stored.JSONObject:
        keys = [
            [_write_key(key), estimate, low, high, digest.hex(), cut]
            for key, estimate, low, high, digest, cut in reading._rows
        ]
        return {"total": reading.total(), "unlisted": reading._unlisted, "keys": keys}

    def read(self, series: stored.JSONObject, definition: None) -> KeyCounterReading:
        total, unlisted = (stored.read(name, series[name], int) for name in ("total", "unlisted"))
        if not 0 <= unlisted <= total < 1 << 256:
            raise ValueError("unlisted must be between 0 and total, which must be below 2**256")
        rows = [_read_row(each, total) for each in stored.read("keys", series["keys"], list)]
        if len({row[4] for row in rows}) < len(rows):
            raise ValueError("keys holds a digest twice")
        return make_reading(total, unlisted, sorted(rows, key=rank_of))


def _write_key(key: Key) -> Any:
    if isinstance(key, str):
        return stored.write_text(key)
    if isinstance(key, bytes):
        return {"bytes": key.hex()}
    if isinstance(key, tuple):
        return {"tuple": list(map(_write_key, key))}
    return key if key.bit_length() <= 64 else {"int": hex(key)}


def _read_item(value: Any) -> Item:
    if type(value) is int:
        return value
    if type(value) is not dict:
        return stored.read_text("a key", value)
    if "bytes" in value:
        return bytes.fromhex(stored.read_text("a key's bytes", value["bytes"]))
    return int(stored.read_text("a key's int", value["int"]), 16)


def _read_key(value: Any) -> Key:
    if type(value) is dict and "tuple" in value:
        return tuple(map(_read_item, stored.read("a key's tuple", value["tuple"], list)))
    return _read_item(value)


def _read_row(value: Any, total: int) -> KeyRow:
    if len(stored.read("each of keys", value, list)) != 6:
        raise ValueError("each of keys must have a key, three counts, a digest and a flag")
    estimate, low, high = (stored.read("a key's count", each, int) for each in value[1:4])
    if not 0 <= low <= estimate <= high <= total:
        raise ValueError("a key's counts must have 0 <= low <= estimate <= high <= total")
    digest = bytes.fromhex(stored.read_text("a key's digest", value[4]))
    if len(digest) != lib.SC_KEY_DIGEST_BYTES:
        raise ValueError(f"a key's digest must have {lib.SC_KEY_DIGEST_BYTES} bytes")
    cut = stored.read("a key's flag", value[5], bool)
    return _read_key(value[0]), estimate, low, high, digest, cut
