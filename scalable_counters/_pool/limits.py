"""Setting limits on series, and warning of overflow. The rules are in native/src/pool/limit.h."""

import warnings
from collections.abc import Callable

from .._base.arguments import integer
from .._base.binding import lib, status_text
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


def open_limited(mapping: Mapping, request: Request, max_series: int | None) -> Entry:
    """Finds or creates the entry of a family, and sets its limit unless that is `None`."""
    limit = checked_max_series(max_series)
    entry = Entry.open(mapping, request)
    if limit:
        mapping.check(lib.sc_family_set_max_series(entry.pointer, limit))
    return entry


def limit_families(mapping: Mapping, max_series: int | None, warn: Callable[[str], None]) -> None:
    """Keeps each family that is used through this mapping from starving the others.

    Args:
        mapping: The pool.
        max_series: The limit for families that have none of their own.
        warn: What to give warnings of overflow to.
    """
    lib.sc_impl_pool_limit_families(mapping.pointer, True, checked_max_series(max_series))
    mapping.warn = warn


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
    if mapping.warn is not None:
        mapping.warn(message)
    else:
        warnings.warn(message, RuntimeWarning, stacklevel=3)
