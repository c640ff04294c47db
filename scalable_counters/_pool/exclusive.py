"""Replacing a pool's file while no process has it open.

native/src/pool/exclusive.h explains why a process that opens the pool meanwhile loses nothing.
"""

import contextlib
import errno
import os
import stat
from collections.abc import Iterator

from .._base.binding import ffi, lib
from .._base.errors import PoolError
from .mapping import Location
from .pool import Pool


class PoolInUseError(PoolError):
    """Some process has the pool open, or it cannot be known that none has."""


@contextlib.contextmanager
def alone_on(location: Location) -> Iterator[int]:
    """Gives a descriptor of the pool's file, which no process can open until the block ends.

    That includes this process. To read the pool, pass a copy of the descriptor to `Mapping.adopt`,
    and drop that mapping before the block ends.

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
def replacement(location: Location, old: int, max_bytes: int) -> Iterator[Pool]:
    """Gives an empty pool, which takes the place of the one at `location` when the block ends.

    `old` is the descriptor from `alone_on`. The new file gets its owner and mode. If the block
    raises, or the process is killed, the old pool stays as it was.
    """
    assert location.path is not None
    path = os.path.realpath(location.path)
    draft = os.path.join(os.path.dirname(path), f".scalable_counters-{os.urandom(8).hex()}")
    status = os.fstat(old)
    try:
        with Pool(path=draft, max_bytes=max_bytes) as pool:
            yield pool
            descriptor = pool._mapping.descriptor
            os.fchown(descriptor, status.st_uid, status.st_gid)
            os.fchmod(descriptor, stat.S_IMODE(status.st_mode))
            os.fsync(descriptor)
        os.replace(draft, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(draft)
        raise
