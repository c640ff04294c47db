"""A pool that prometheus_client's metrics go to, and the warnings for those that cannot."""

import contextlib
import hashlib
import os
import sys
import time
import warnings
import weakref
from collections.abc import Callable
from typing import Any

from .._base.binding import lib
from .._base.errors import PoolError
from .._instruments.counter import Counter
from .._pool.pool import Pool
from .._schemes import Real

DROPPED = "scalable_counters_dropped"
DROPPED_HELP = "Updates that went uncounted, because their series has no place in the pool."
USED_RATIO = "scalable_counters_pool_used_ratio"
OVERFLOW_SERIES = "scalable_counters_overflow_series"
HEALTH_NAMES = {
    *(DROPPED + ending for ending in ("", "_total", "_created")),
    USED_RATIO,
    OVERFLOW_SERIES,
}

# How many metrics of one name a process may put in a pool, outside multiprocess mode.
MOST_INSTANCES = 32

_RECOVERY_SECONDS = 60

# The times of files and of series come from a clock that may lag by up to one tick.
TICK_NANOSECONDS = 10_000_000

# What a pool may raise. None of it may reach the service.
TROUBLE = (PoolError, OSError, ValueError, MemoryError)


def warn(message: str) -> None:
    try:
        warnings.warn_explicit(message, RuntimeWarning, "scalable_counters", 0)
    except Exception:  # warnings are errors
        with contextlib.suppress(Exception):
            print(f"scalable_counters: {message}", file=sys.stderr)


def _lock_key(about: object) -> int:
    return int.from_bytes(hashlib.blake2b(ascii(about).encode(), digest_size=7).digest())


class Store:
    """Opens its pool when a metric first needs it, which is after any script has wiped it.

    Args:
        open_pool: Returns the pool. It is given a function with which to warn.
        run_id: When this `run` or `install` began, in nanoseconds since the epoch.
        recover: Tries to give the pool a descriptor again, after the program has closed it.

    Attributes:
        definitions: This process's definitions, by their ids.
        latest: The last of them that was made for each name.
        kept: Those that must stay alive even if the program drops their metrics.
        last_counters: In multiprocess mode, the last of them for each counter's line in the pool.
        instances: For each name, an item for each instance that this process has made.
    """

    def __init__(
        self,
        open_pool: Callable[[Callable[[str], None]], Pool],
        run_id: int = 0,
        recover: Callable[[], None] | None = None,
    ) -> None:
        self._open_pool = open_pool
        self.run_id = run_id
        self._recover, self._next_recovery = recover, 0.0
        self._opened: dict[None, tuple[Pool, Any]] = {}
        self._dropped_here = Counter(Real())  # in case the pool has no space even for that
        self._said: dict[object, object] = {}
        self.definitions: weakref.WeakValueDictionary[int, Any] = weakref.WeakValueDictionary()
        self.latest: weakref.WeakValueDictionary[str, Any] = weakref.WeakValueDictionary()
        self.kept: dict[int, Any] = {}
        self.last_counters: dict[int, Any] = {}
        self.instances: dict[str, list[object]] = {}

    def open(self) -> tuple[Pool, Any]:
        """Returns the pool, and its counter of dropped updates."""
        if None not in self._opened:
            pool, dropped = self._open_pool(warn), self._dropped_here
            with contextlib.suppress(*TROUBLE):
                options: Any = {"scheme": Real(), "client_type": "counter", "help": DROPPED_HELP}
                dropped = pool._family("counter", DROPPED, (), redefine=True, **options).labels()
            self._opened.setdefault(None, (pool, dropped))
        return self._opened[None]

    @property
    def pool(self) -> Pool:
        return self.open()[0]

    @property
    def dropped(self) -> Counter:
        try:
            counter: Counter = self.open()[1]
        except TROUBLE:
            return self._dropped_here
        return counter

    def check_descriptor(self) -> bool:
        """Asks the keeper for a descriptor if the program has closed ours and changed its user.

        Without one, a pool's file cannot grow, and that user's process slot looks free to others.
        Returns whether this call got one.
        """
        if self._recover is None or not self._opened:
            return False
        pointer = self.pool._mapping.pointer
        if lib.sc_impl_pool_descriptor(pointer) >= 0 or time.monotonic() < self._next_recovery:
            return False
        self._recover()
        if lib.sc_impl_pool_descriptor(pointer) < 0:  # a keeper that hangs must not cost much
            self._next_recovery = time.monotonic() + _RECOVERY_SECONDS
            return False
        return True

    @property
    def id(self) -> bytes | None:
        """The pool's identifier, or None until it is open."""
        return self.pool._mapping.id if self._opened else None

    def take_lock(self, *about: object) -> bool:
        """Tries to take the pool's leader lock for these values, and returns whether we hold it."""
        return self.pool._mapping.take_leader_lock(_lock_key(about))

    def release_lock(self, *about: object) -> None:
        self.pool._mapping.release_leader_lock(_lock_key(about))

    def may_restore(self) -> bool:
        """Whether this process may bring back a metric that has been removed from the pool."""
        return True

    def held_definitions(self) -> list[Any]:
        return [each for held in self.definitions.valuerefs() if (each := held())]

    def number_instance(self, name: str, shared: object | None) -> int:
        """Returns which instance of its name a new metric is, from 1.

        A metric whose `shared` equals an earlier one's shares that instance. None equals nothing.
        """
        instances, key = self.instances.setdefault(name, []), shared or object()
        if key not in instances:
            instances.append(key)
        return instances.index(key) + 1

    def drop(self, name: str, error: Exception) -> None:
        """Counts a lost update, and warns of the first that has this type of cause."""
        self.dropped.inc()
        self.warn_once(
            type(error),
            f"a series of {name!r:.200} goes uncounted: {error}. "
            f"{DROPPED}_total counts what is lost, and this process will not warn of it again",
        )

    def warn_once(self, about: object, message: str) -> None:
        if self._said.setdefault(about, token := object()) is token:
            warn(message)

    def is_replaced(self) -> bool:
        """Whether another file is where the pool was. One that was only deleted loses nothing."""
        mapping = self.pool._mapping
        try:
            file = os.stat(mapping.location.path or "")
        except OSError:
            return False
        return (file.st_dev, file.st_ino) != mapping.file

    def check_file(self) -> None:
        self.check_descriptor()
        if self.is_replaced():
            self.warn_once(
                "replaced",
                f"{self.pool._mapping.location} was deleted and made again, so scrapes from this "
                "process lack what is counted in the new one",
            )
