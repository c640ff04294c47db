"""What takes up a pool's space, by name. The measuring is in native/src/pool/usage.c."""

from typing import Any, NamedTuple

from .._base.binding import ffi, lib
from . import text as _text
from .mapping import Mapping


class Usage(NamedTuple):
    """The space that one name takes, with all its definitions."""

    name: str
    series: int
    removed: int  # series that have been removed, and still take space
    bytes: int
    removed_bytes: int  # about how many of those bytes compaction would free
    widest_label: str | None  # the label with the most distinct values in the series that exist
    widest_label_values: int
    live_entries: frozenset[int]  # their lines


def usage_of(mapping: Mapping, *, with_labels: bool) -> list[Usage]:
    """Returns the usage of each name that the pool has ever held, largest first."""
    found, count = ffi.new("sc_usage_part **"), ffi.new("size_t *")
    mapping.check(lib.sc_impl_pool_usage(mapping.pointer, with_labels, found, count))
    try:
        by_name: dict[str, list[Any]] = {}
        for at in range(count[0]):
            part = found[0][at]
            by_name.setdefault(_text.decode(part.name), []).append(part)
        totals = [_total(name, parts) for name, parts in by_name.items()]
    finally:
        lib.sc_impl_usage_free(found[0])
    return sorted(totals, key=lambda usage: (-usage.bytes, usage.name))


def _total(name: str, parts: list[Any]) -> Usage:
    widest = max(parts, key=lambda part: part.widest_label_values)
    return Usage(
        name=name,
        series=sum(part.series for part in parts),
        removed=sum(part.removed for part in parts),
        bytes=sum(part.bytes for part in parts),
        removed_bytes=sum(part.removed_bytes for part in parts),
        widest_label=_text.decode(widest.widest_label) if widest.widest_label_values else None,
        widest_label_values=widest.widest_label_values,
        live_entries=frozenset(part.live_entry for part in parts if part.live_entry),
    )


def is_mostly_removed(mapping: Mapping) -> bool:
    """Returns whether what has been removed takes more than half of the pool's used bytes."""
    removed = sum(usage.removed_bytes for usage in usage_of(mapping, with_labels=False))
    return 2 * removed > mapping.used_bytes
