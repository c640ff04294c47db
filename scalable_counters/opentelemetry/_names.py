"""The names that OpenTelemetry sees."""

import hashlib
import re

from .._exporting import GAUGE_HELP, encodable, escaped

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
        """A free name for a counter, and the names of its gauges."""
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


def attributes(labels: dict[str, str]) -> dict[str, str]:
    """Any text will do for a key, except the empty one, which the SDK would drop."""
    made = {encodable(name): encodable(value) for name, value in labels.items()}
    if "" in made:
        stand_in = "_"
        while stand_in in made:
            stand_in += "_"
        made[stand_in] = made.pop("")
    return made
