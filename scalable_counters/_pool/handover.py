"""How `run` tells the processes under it where the command's pool is, and how they reach it.

`run` opens the pool, leaves a descriptor of it open, and describes both in an environment variable.
A process then tries these in order:

1. The inherited descriptor. It works whoever the process has become, but servers close it.
2. The pool's file, if it has one.
3. A path from the keeper, a small process that holds the pool open (_os/keeper.py).
4. Asking the keeper, which is the only way for a process that has changed its user.

If all fail, the process gets a pool of its own, and a warning. Once it has the pool mapped, it
needs neither a descriptor nor the keeper, except to make a pool's file longer.

Workers of release 1.1 may run under this `run`, so the variable's fields must stay as they are.
"""

import contextlib
import os
from collections.abc import Callable
from typing import NamedTuple, Self

from .._base.binding import lib
from .._base.errors import PoolError
from .._os import keeper as _keeper
from . import folder as _folder
from .mapping import Location, Mapping

VARIABLE = "SCALABLE_COUNTERS_RUN"
# The patterns of `run --exclude`, as a JSON list. It is set only if there are any.
EXCLUDE_VARIABLE = "SCALABLE_COUNTERS_EXCLUDE"
# The number of `run --max-series`, if it was given.
MAX_SERIES_VARIABLE = "SCALABLE_COUNTERS_MAX_SERIES"

# All copies of the inherited descriptor share one file offset, which says whether any process has
# used the pool yet.
UNUSED, _USED = 0, 1

# The inherited descriptor's number is above those that shell scripts and socket activation use.
FIRST_DESCRIPTOR = 128

Warn = Callable[[str], None]


def location_of(where: str) -> Location:
    """`where` is a name or a path. A path that ends in a slash is multiprocess mode's folder."""
    if "/" not in where:
        return Location.of_name(where)
    return _folder.location_in(where) if where.endswith("/") else Location.of_path(where)


def open_at(where: str, max_bytes: int) -> Mapping:
    """Opens or makes the pool that `location_of` gives."""
    if where.endswith("/"):
        return _folder.open_in(where, max_bytes)
    return Mapping.create(location_of(where), max_bytes=max_bytes)


class Handover(NamedTuple):
    """The contents of the environment variable.

    The descriptor is of the pool at `where`. If that is empty, or a folder that the command has yet
    to make, it is of a pool with no file.
    """

    descriptor: int
    device: int
    inode: int
    max_bytes: int
    started: int  # in nanoseconds since the epoch
    keeper: str  # its address, or empty
    secret: str  # which the keeper asks for, since anyone may write to its socket
    where: str

    def __str__(self) -> str:
        return ":".join(map(str, self))

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            *numbers, keeper, secret, where = text.split(":", len(cls._fields) - 1)
            descriptor, device, inode, max_bytes, started = map(int, numbers)
        except ValueError:
            raise ValueError(f"{VARIABLE} was not set by this version of `run`") from None
        return cls(descriptor, device, inode, max_bytes, started, keeper, secret, where)

    @property
    def folder(self) -> str | None:
        """The multiprocess folder that holds the command's pool, if one does."""
        return self.where if self.where.endswith("/") else None

    def mapping(self, warn: Warn) -> Mapping:
        """Returns the command's pool, or failing that the next best, with a warning.

        Start-up scripts delete the folder and make it again. If one does so before the pool is
        used, the pool is made again too. After that, the processes that inherit the descriptor stay
        together on the pool that they have.
        """
        problem = None
        if self.where and not self._should_inherit():
            try:
                if self.folder:
                    os.makedirs(self.folder, exist_ok=True)
                return open_at(self.where, self.max_bytes)
            except (PoolError, OSError) as error:
                problem = error
        try:
            descriptor = self._new_descriptor()
        except (PoolError, OSError) as error:
            warn(f"{problem or error}; this process's metrics are kept apart from the others'")
            return Mapping.create(Location(), max_bytes=self.max_bytes)
        has_file = bool(self.where) and lib.sc_impl_pool_file_has_name(descriptor)
        if problem and not has_file:
            warn(f"{problem}; metrics last only as long as the command")
        os.lseek(descriptor, _USED, os.SEEK_SET)
        mapping = Mapping.adopt(descriptor)
        if self.where:
            mapping.location = location_of(self.where)
            mapping.check = mapping.location.check
        if path := (mapping.location.path if has_file else _keeper.path_of(self.keeper)):
            mapping.check(lib.sc_impl_pool_set_path(mapping.pointer, os.fsencode(path)))
        return mapping

    def recover(self) -> None:
        """Gives the command's pool a descriptor again, if the keeper can supply one."""
        with contextlib.suppress(PoolError, OSError):
            # The core has one descriptor for each file, which all mappings of it use.
            Mapping.adopt(self._new_descriptor())

    def _should_inherit(self) -> bool:
        if not self._is_pool(self.descriptor):
            return False
        has_file = lib.sc_impl_pool_file_has_name(self.descriptor)
        return has_file or os.lseek(self.descriptor, 0, os.SEEK_CUR) != UNUSED

    def _is_pool(self, file: int | str) -> bool:
        try:
            status = os.stat(file)
        except OSError:
            return False
        return (status.st_dev, status.st_ino) == (self.device, self.inode)

    def _new_descriptor(self) -> int:
        if self._is_pool(self.descriptor):
            return os.dup(self.descriptor)
        if not self.keeper:
            raise PoolError("the pool's descriptor has been closed")
        if (link := _keeper.path_of(self.keeper)) and self._is_pool(link):
            with contextlib.suppress(OSError):
                return os.open(link, os.O_RDWR | os.O_NONBLOCK | os.O_NOCTTY)
        for descriptor in _keeper.ask(self.keeper, self.secret):
            if self._is_pool(descriptor):
                return descriptor
            os.close(descriptor)
        raise PoolError("the process that keeps the pool did not send it")


# A dictionary, so that threads that race agree without a lock.
_COMMAND_MAPPINGS: dict[Handover, Mapping] = {}


def command_mapping(warn: Warn, handover: Handover | None = None) -> Mapping | None:
    """Returns the pool of the `run` that this process is under, or None if it is under none.

    The pool is mapped by the first call, and stays mapped.
    """
    if handover is None:
        if not (text := os.environ.get(VARIABLE)):
            return None
        handover = Handover.parse(text)
    return _COMMAND_MAPPINGS.get(handover) or _COMMAND_MAPPINGS.setdefault(
        handover, handover.mapping(warn)
    )
