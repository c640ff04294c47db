"""Replacing a pool's file while no process has it open.

native/src/pool/exclusive.h explains why a process that opens the pool meanwhile loses nothing.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator
from typing import Any

from .._base.binding import ffi, lib
from .._base.errors import PoolError
from .._base.files import sync_folder
from .._os import files
from .mapping import Location, Mapping, pool_options
from .pool import Pool


class PoolInUseError(PoolError):
    """Some process has the pool open, or it cannot be known that none has."""


@contextlib.contextmanager
def alone_on(location: Location) -> Iterator[int]:
    """Gives a descriptor of the pool's file, which no process can open until the block ends.

    That includes this process. To read the pool, map a copy of the descriptor, and close that
    mapping before the block ends.

    Raises:
        PoolInUseError: If any process has the pool open or mapped, or if that cannot be known.
    """
    assert location.path is not None
    found = ffi.new("int *", -1)
    path, follow_links = os.fsencode(location.path), location.name is None
    try:
        location.check(lib.sc_impl_pool_open_exclusively(path, follow_links, found))
    except OSError as error:
        if error.errno == errno.EAGAIN:
            raise PoolInUseError(f"{location} is in use: a process has it open") from None
        if found[0] < 0:  # the file could not be opened
            raise
        raise PoolInUseError(
            f"{location} may be in use: only its owner can tell, on a file system that has leases "
            f"({error.strerror})"
        ) from None
    try:
        yield found[0]
    finally:
        os.close(found[0])


@contextlib.contextmanager
def replacement(
    location: Location, old: int, max_bytes: int, original: Any = ffi.NULL
) -> Iterator[Pool]:
    """Gives an empty pool, which takes the place of the one at `location` when the block ends.

    `old` is the descriptor from `alone_on`. The new file gets its owner, mode and access control
    list. If the block raises, or the process is killed, the old pool stays as it was. `original` is
    the old pool's `sc_pool *`, if its contents are to be copied.
    """
    pool_options(True, False, 0, max_bytes)  # It refuses a number that C cannot take.
    path = location.real_path()
    draft = os.path.join(os.path.dirname(path), f".scalable_counters-{os.urandom(8).hex()}")
    descriptor = files.open_draft(draft)
    try:
        found = ffi.new("sc_pool **")
        status = lib.sc_impl_pool_map_successor(os.dup(descriptor), max_bytes, original, found)
        location.check(status)
        with Pool._of(Mapping(found[0], location, readonly=False)) as pool:
            _copy_permissions(old, descriptor)
            yield pool
        os.fsync(descriptor)
        files.name_draft(descriptor, draft)
        if files.has_lost_lease(old):  # Only the lease keeps release 1.1 out.
            raise PoolInUseError(f"{location} may be in use: a process has waited too long for it")
        os.replace(draft, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise
    finally:
        os.close(descriptor)
    _retire(old, os.path.dirname(path))


def _copy_permissions(old: int, new: int) -> None:
    status = os.fstat(old)
    os.fchown(new, status.st_uid, status.st_gid)
    files.copy_access_list(old, new)
    os.fchmod(new, stat.S_IMODE(status.st_mode))


def _retire(old: int, folder: str) -> None:
    """Makes the replacement last through a power cut, and then erases the old file's magic number.

    A process of release 1.1 that looked up the path just before the rename then gets an error,
    and does not count in a file that no one will read.
    """
    sync_folder(folder)
    with contextlib.suppress(OSError):
        if os.fstat(old).st_nlink == 0:
            os.pwrite(old, bytes(8), 0)
