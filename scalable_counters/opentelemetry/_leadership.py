"""Chooses the one process that reports a pool.

Each reporter sends the whole pool, and a backend adds up what it gets from different processes. So
if two reported, every count would be doubled. The leader holds a lock in the kernel, which is
released when it dies, and the next process that tries then takes over.
"""

import secrets
import weakref
from typing import Self

from .._pool.mapping import Mapping

_PRODUCERS_KEY = 0


class Leadership:
    """Goes to the first process that asks for it, until that dies or drops this object.

    A forked child inherits the object, but not the leadership.
    """

    def __init__(self, mapping: Mapping, key: int) -> None:
        self._mapping, self._key = mapping, key
        # It is not released at exit, because the SDK's last collection may still be to come. The
        # kernel releases it when the process ends.
        weakref.finalize(self, mapping.release_leader_lock, key).atexit = False

    @classmethod
    def among_forks(cls, mapping: Mapping) -> Self:
        """Returns a leadership that only this process and its forks compete for."""
        return cls(mapping, 1 + secrets.randbelow((1 << 40) - 1))

    @classmethod
    def among_producers(cls, mapping: Mapping) -> "Leadership":
        """Returns the leadership that all producers of this pool compete for.

        Those in one process share it, so that each of that process's readers gets the pool.
        """
        return _SHARED.get(mapping.file) or _SHARED.setdefault(
            mapping.file, cls(mapping, _PRODUCERS_KEY)
        )

    def acquire(self) -> bool:
        """Returns whether this process is now the leader. It never waits."""
        return self._mapping.take_leader_lock(self._key)


_SHARED: "weakref.WeakValueDictionary[object, Leadership]" = weakref.WeakValueDictionary()
