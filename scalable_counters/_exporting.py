"""What the exporters share: reading a pool by name, and escapes that keep unlike texts apart."""

import copy
import re
from itertools import groupby
from operator import attrgetter

from ._base.arguments import type_error
from ._pool.pool import Pool, Sample

# The gauges beside a counter, by the last word of their names.
GAUGE_HELP = {
    "stddev": "Standard deviation of {}, for each series that is an estimate.",
    "saturated": "1 for each series of {} that has reached its top state and is losing events.",
}

# A replacement character is escaped only where it would read as the start of an escape.
_UNENCODABLE = re.compile("[\ud800-\udfff]|\ufffd(?=d[89a-f][0-9a-f]{2}|fffd)")


def own_handle(pool: Pool) -> Pool:
    """Like a counter, an exporter goes on working after the caller closes its `Pool`."""
    if not isinstance(pool, Pool):
        raise type_error("pool", "a Pool", pool)
    return copy.copy(pool)


def samples_by_name(pool: Pool) -> dict[str, list[Sample]]:
    """Oldest name first, with readings that `reset()` does not lower."""
    samples = pool._samples(lifetime=True)
    return {name: list(group) for name, group in groupby(samples, attrgetter("name"))}


def encodable(text: str) -> str:
    """Spells each lone surrogate, which UTF-8 cannot carry, as U+FFFD and four hex digits."""
    if text.isascii():
        return text
    return _UNENCODABLE.sub(lambda found: f"\ufffd{ord(found[0]):04x}", text)


def escaped(name: str, unsafe: re.Pattern[str]) -> str:
    """Prometheus's value encoding: `_` is doubled, and any other unsafe character is `_hex_`.

    It can be undone, so no two names share a result; and no result is another one followed by a
    suffix such as `_total`, because a lone `_` always opens a hex number.
    """
    return "U__" + unsafe.sub(
        lambda found: "__" if found[0] == "_" else f"_{ord(found[0]):x}_", name
    )
