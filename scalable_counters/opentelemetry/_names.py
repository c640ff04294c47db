"""Converts a pool's names, label names and values to ones that OpenTelemetry accepts."""

import hashlib
import re
import sys
from collections.abc import Iterable, Sequence

from .._exporting.common import GAUGE_HELP, encodable, escaped
from .._pool.snapshot import Group

_MAX_LENGTH = 255
_MAX_STEM = _MAX_LENGTH - max(len(f"/{word}") for word in GAUGE_HELP)
_VALID = re.compile("[a-zA-Z][-_./a-zA-Z0-9]*")
_RESERVED = re.compile(f"u__.*|.*/({'|'.join(GAUGE_HELP)})", re.IGNORECASE)
_UNSAFE = re.compile("[^a-z0-9.]")  # capitals too, because instrument names ignore case


class InstrumentNames:
    """The instrument names in use on one meter. A meter never drops one, so neither does this."""

    def __init__(self) -> None:
        self._owners: dict[str, object] = {}

    def reserve(self, name: str) -> tuple[str, dict[str, str]]:
        """Reserves a valid name, and returns it with the names for a counter's accuracy gauges."""
        plain = (
            len(name) <= _MAX_LENGTH and _VALID.fullmatch(name) and not _RESERVED.fullmatch(name)
        )
        counter = self._first_free(name if plain else _escaped(name))
        stem = counter if len(counter) <= _MAX_STEM else self._first_free(_escaped(name))
        return counter, {word: f"{stem}/{word}" for word in GAUGE_HELP}

    def _first_free(self, name: str) -> str:
        # setdefault is atomic, so reservations need no lock.
        token = object()
        while self._owners.setdefault(name.lower(), token) is not token:
            name = _escaped(name)
        return name


def _escaped(name: str) -> str:
    whole = escaped(name, _UNSAFE).lower()
    if len(whole) <= _MAX_STEM:
        return whole
    digest = hashlib.blake2b(whole.encode(), digest_size=16).hexdigest()
    return f"{whole[: _MAX_STEM - len(digest) - 1]}-{digest}"


def counters_first(names: Iterable[list[Group]]) -> list[list[Group]]:
    """Sorts counters first, so that they keep their names when two names clash."""
    return sorted(names, key=lambda groups: groups[0].kind != "counter")


def attribute_keys(label_names: Sequence[str]) -> list[str]:
    """Returns the attribute key for each label. The SDK drops an empty key, so it is replaced."""
    placeholder = "_"
    while placeholder in label_names:
        placeholder += "_"
    return [encodable(name) or placeholder for name in label_names]


def exportable(value: float) -> float:
    """Fits a count to OTLP, whose integers are signed 64-bit. The SDK would drop an infinity."""
    return value if value < 1 << 63 else min(float(value), sys.float_info.max)
