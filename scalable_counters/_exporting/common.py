"""What the exporters share: reading a pool by name, and escapes that keep different texts apart."""

import copy
import re

from .._base.arguments import type_error
from .._pool.pool import Pool
from .._pool.snapshot import Group
from .client_types import flattened, shown_groups

# The gauges beside a counter, by the last word of their names.
GAUGE_HELP = {
    "stddev": "Standard deviation of {}, for each series that is an estimate.",
    "saturated": "1 for each series of {} that has reached its top state and is losing events.",
}

# A replacement character is escaped only where it would read as the start of an escape.
_UNENCODABLE = re.compile("[\ud800-\udfff]|\ufffd(?=d[89a-f][0-9a-f]{2}|fffd)")

# What Prometheus's classic names cannot hold, and the names of metrics that need no escape.
# Nothing that passes for an escaped name is plain, and `U_` would with a suffix.
PROMETHEUS_UNSAFE = re.compile("[^a-zA-Z0-9]")
PROMETHEUS_PLAIN_STEM = re.compile("(?!U__|U_$)[a-zA-Z_:][a-zA-Z0-9_:]*")


def own_handle(pool: Pool) -> Pool:
    """Returns a copy, so that an exporter goes on working after the caller closes its `Pool`."""
    if not isinstance(pool, Pool):
        raise type_error("pool", "a Pool", pool)
    return copy.copy(pool)


def groups_by_name(pool: Pool, *, lifetime: bool = True) -> dict[str, list[Group]]:
    """Returns each name's groups, oldest name first.

    A name's groups have one kind and different labels, and the newest comes first. With
    `lifetime`, `reset()` does not lower the readings.
    """
    found: dict[str, list[Group]] = {}
    for group in shown_groups(pool._groups(lifetime=lifetime)):
        found.setdefault(group.name, []).extend(flattened(group))
    return found


def made_at(generation: int) -> int | None:
    """Returns when a series last began, in nanoseconds since the epoch, or None in version 1.

    The time is in whole milliseconds. The nanoseconds only tell apart generations within one.
    """
    milliseconds, count = divmod(generation, 1 << 12)
    return milliseconds * 1_000_000 + count if milliseconds else None


def encodable(text: str) -> str:
    """Spells each lone surrogate, which UTF-8 cannot carry, as U+FFFD and four hex digits."""
    if text.isascii():
        return text
    return _UNENCODABLE.sub(lambda found: f"\ufffd{ord(found[0]):04x}", text)


def escaped(name: str, unsafe: re.Pattern[str]) -> str:
    """Applies Prometheus's value encoding: `_` is doubled, and an unsafe character is `_hex_`.

    It can be undone, so no two names share a result; and no result is another one followed by a
    suffix such as `_total`, because a lone `_` always opens a hex number.
    """
    return "U__" + unsafe.sub(
        lambda found: "__" if found[0] == "_" else f"_{ord(found[0]):x}_", name
    )
