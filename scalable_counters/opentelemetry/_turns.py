"""One reporter at a time, because each reports the whole pool and a backend adds them up."""

import secrets
import weakref
from typing import Self

from .._pool.mapping import Mapping

_PRODUCERS_KEY = 0


class Turn:
    """Goes to the first process that asks, until it dies or drops this object.

    A forked child has the object, and not the turn.
    """

    def __init__(self, mapping: Mapping, key: int) -> None:
        self._mapping, self._key = mapping, key
        # At exit the SDK's last collection is still to come, and the kernel then frees the claim.
        weakref.finalize(self, mapping.release, key).atexit = False

    @classmethod
    def among_forks(cls, mapping: Mapping) -> Self:
        return cls(mapping, 1 + secrets.randbelow((1 << 40) - 1))

    @classmethod
    def among_producers(cls, mapping: Mapping) -> "Turn":
        """A process's producers share theirs, so that each of its readers gets the pool."""
        return _SHARED.get(mapping.file) or _SHARED.setdefault(
            mapping.file, cls(mapping, _PRODUCERS_KEY)
        )

    def take(self) -> bool:
        return self._mapping.claim(self._key)


_SHARED: "weakref.WeakValueDictionary[object, Turn]" = weakref.WeakValueDictionary()
