"""The names that OpenTelemetry sees."""

import hashlib
import re
import sys
from collections.abc import Iterable, Sequence

from .._exporting.common import GAUGE_HELP, encodable, escaped
from .._pool.snapshot import Group

_MAX_LENGTH = 255
_MAX_STEM = _MAX_LENGTH - max(len(f"/{word}") for word in GAUGE_HELP)
_VALID = re.compile("[a-zA-Z][-_./a-zA-Z0-9]*")
_OURS = re.compile(f"u__.*|.*/({'|'.join(GAUGE_HELP)})", re.IGNORECASE)
_UNSAFE = re.compile("[^a-z0-9.]")  # capitals too, because instrument names ignore case


class InstrumentNames:
    """The names given out on one meter. Instruments last as long as it does, and so do these."""

    def __init__(self) -> None:
        self._owners: dict[str, object] = {}

    def claim(self, name: str) -> tuple[str, dict[str, str]]:
        """A free name for an instrument, and those of the gauges beside it if it is a counter."""
        plain = len(name) <= _MAX_LENGTH and _VALID.fullmatch(name) and not _OURS.fullmatch(name)
        counter = self._first_free(name if plain else _escaped(name))
        stem = counter if len(counter) <= _MAX_STEM else self._first_free(_escaped(name))
        return counter, {word: f"{stem}/{word}" for word in GAUGE_HELP}

    def _first_free(self, name: str) -> str:
        # setdefault is atomic, so claims need no lock.
        claimant = object()
        while self._owners.setdefault(name.lower(), claimant) is not claimant:
            name = _escaped(name)
        return name


def _escaped(name: str) -> str:
    whole = escaped(name, _UNSAFE).lower()
    if len(whole) <= _MAX_STEM:
        return whole
    digest = hashlib.blake2b(whole.encode(), digest_size=16).hexdigest()
    return f"{whole[: _MAX_STEM - len(digest) - 1]}-{digest}"


def counters_first(names: Iterable[list[Group]]) -> list[list[Group]]:
    """The order in which to claim names, so that no other kind takes a counter's."""
    return sorted(names, key=lambda groups: groups[0].kind != "counter")


def attribute_keys(label_names: Sequence[str]) -> list[str]:
    """Any text will do for a key, except the empty one, which the SDK would drop."""
    stand_in = "_"
    while stand_in in label_names:
        stand_in += "_"
    return [encodable(name) or stand_in for name in label_names]


def exportable(value: float) -> float:
    """OTLP's integers are signed and 64 bits wide, and the SDK drops an infinity."""
    return value if value < 1 << 63 else min(float(value), sys.float_info.max)
