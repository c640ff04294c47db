"""Setting limits on series, and warning of overflow. The rules are in native/src/pool/limit.h."""

import os
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.arguments import integer
from .._base.binding import address_of, ffi, lib, status_text
from . import text as _text
from .entry import Entry, Request
from .mapping import Mapping

OVERFLOW_VALUE = "__overflow__"


def checked_max_series(max_series: int | None) -> int:
    """Returns the limit as the core takes it, with 0 for `None`."""
    if max_series is None:
        return 0
    max_series = integer("max_series", max_series)
    if max_series < 1:
        raise ValueError(f"{status_text(lib.SC_BAD_MAX_SERIES)}, got {max_series}")
    return min(max_series, (1 << 64) - 1)


def max_series_of_run() -> int | None:
    """Returns the limit that `run --max-series` gave this process, if any."""
    from .handover import MAX_SERIES_VARIABLE  # Most programs never need it.

    text = os.environ.get(MAX_SERIES_VARIABLE, "")
    return int(text) or None if text.isdecimal() else None


class Protection(NamedTuple):
    """What keeps each family from starving the others, under `run` or `install`.

    Attributes:
        max_series: The limit for families that have none of their own.
        warn: What to give warnings to, in place of `warnings.warn`.
    """

    max_series: int | None = None
    warn: Callable[[str], None] | None = None


def open_limited(
    mapping: Mapping, request: Request, max_series: int | None, protection: Protection | None
) -> Entry:
    """Finds or creates the entry of a family, and sets its limit unless that is `None`."""
    limit = checked_max_series(max_series)
    entry = Entry.open(mapping, request)
    if limit:
        mapping.check(lib.sc_family_set_max_series(entry.pointer, limit))
    if protection is not None:
        lib.sc_impl_family_protect_others(entry.pointer, checked_max_series(protection.max_series))
        entry.warn = protection.warn
    return entry


def admit(entry: Entry, values: bytes) -> tuple[Any, bool]:
    """Finds or creates a series. Returns it, and whether an overflow series took its place."""
    found, overflow = ffi.new("void **"), ffi.new("sc_overflow *")
    status = lib.sc_impl_series_admit(entry.pointer, _text.to_core(values), found, overflow)
    entry.mapping.check(status)
    if overflow.replaced:
        warn_of_overflow(entry, overflow.label, overflow.max_series)
    return entry.instrument(address_of(found[0])), bool(overflow.replaced)


def overflow_series_in(mapping: Mapping) -> dict[str, int]:
    """Returns the number of overflow series of each name that has any."""
    count = ffi.new("size_t *", 8)
    while True:
        found = ffi.new("sc_overflowing_family[]", count[0])
        mapping.check(lib.sc_impl_pool_overflowing(mapping.pointer, found, len(found), count))
        if count[0] <= len(found):
            break
    by_name: dict[str, int] = {}
    for family in found[0 : count[0]]:
        name = _text.decode(family.name)
        by_name[name] = by_name.get(name, 0) + family.overflow_series
    return by_name


def warn_of_overflow(entry: Entry, label: int, max_series: int) -> None:
    """Warns that a family is full, unless this process has done so before.

    Args:
        entry: The family.
        label: The position of its widest label.
        max_series: The limit that it has reached, or 0 if it has exceeded its fair share.
    """
    mapping = entry.mapping
    if mapping.overflowed.setdefault(entry.name, token := object()) is not token:
        return
    cause = (
        f"has reached its limit of {max_series:,} series"
        if max_series
        else f"takes more than a tenth of {mapping.location}, which is nearly full"
    )
    message = (
        f"{entry.name!r:.200} {cause}, so new values of its label "
        f"{entry.label_names[label]!r:.200} are counted as {OVERFLOW_VALUE!r}"
    )
    if entry.warn is not None:
        entry.warn(message)
    else:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
