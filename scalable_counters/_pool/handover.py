"""How `run` tells the processes under it where their pool is, and how they reach it."""

import contextlib
import os
import stat
import sys
from collections.abc import Callable
from typing import NamedTuple, Self

from .._base.errors import PoolError
from .mapping import Location, Mapping
from .pool import Pool

VARIABLE = "SCALABLE_COUNTERS_RUN"
FILE_NAME = "scalable_counters.pool"

# The offset of the descriptor, which all its copies share, says whether a process has used it.
UNUSED, _USED = 0, 1

_KEEPER_SECONDS = 5


def multiprocess_folder() -> str | None:
    return os.environ.get("PROMETHEUS_MULTIPROC_DIR") or os.environ.get("prometheus_multiproc_dir")  # noqa: SIM112


def open_pool(where: str, max_bytes: int) -> Pool:
    """`where` is a name, or a path. One that ends in a slash is multiprocess mode's folder."""
    if "/" not in where:
        return Pool(where, max_bytes=max_bytes)
    if not where.endswith("/"):
        return Pool(path=where, max_bytes=max_bytes)
    # As with multiprocess mode's files, whoever may write the folder may count.
    folder, path = os.stat(where), where + FILE_NAME
    writers = 0 if folder.st_mode & stat.S_ISVTX else folder.st_mode & 0o022
    is_new = not os.path.lexists(path)
    pool = Pool(path=path, mode=0o600 | writers | writers << 1, max_bytes=max_bytes)
    if is_new and os.geteuid() == 0:
        with contextlib.suppress(OSError):
            os.chown(path, folder.st_uid, folder.st_gid, follow_symlinks=False)
    return pool


class Handover(NamedTuple):
    """`run` opens a pool, and the command inherits its descriptor.

    It is the pool at `where`, unless that is empty or a folder that the command has yet to make.
    """

    descriptor: int
    device: int
    inode: int
    max_bytes: int
    started: int  # in nanoseconds since the epoch
    keeper: str  # an abstract socket's name, or empty
    secret: str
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

    def pool(self, warn: Callable[[str], None]) -> Pool:
        """The command's pool, or failing that the next best, with a warning.

        Start-up scripts wipe the folder. If one does so before anything is counted, the pool is
        made anew. After that, the command's processes stay together on the one that they have.
        """
        try:
            descriptor = self._descriptor()
        except (PoolError, OSError) as error:
            descriptor, problem = None, error
        if self.where and (descriptor is None or self._is_superseded(descriptor)):
            try:
                if self.where.endswith("/"):
                    os.makedirs(self.where, exist_ok=True)
                pool = open_pool(self.where, self.max_bytes)
            except (PoolError, OSError) as error:
                problem = error
            else:
                if descriptor is not None:
                    os.close(descriptor)
                return pool
            if descriptor is not None:
                warn(f"{problem}; metrics last only as long as the command")
        if descriptor is None:
            warn(f"{problem}; this process's metrics are kept apart from the others'")
            return Pool(max_bytes=self.max_bytes)
        os.lseek(descriptor, _USED, os.SEEK_SET)
        mapping = Mapping.adopt(descriptor)
        if self.where:
            mapping.location = self._location()
            mapping.check = mapping.location.check
        pool = Pool.__new__(Pool)
        pool.__setstate__(mapping)
        return pool

    def _location(self) -> Location:
        if "/" not in self.where:
            return Location.of_name(self.where)
        return Location.of_path(self.where + FILE_NAME * self.where.endswith("/"))

    def _is_superseded(self, descriptor: int) -> bool:
        is_deleted = os.fstat(descriptor).st_nlink == 0
        return is_deleted and os.lseek(descriptor, 0, os.SEEK_CUR) == UNUSED

    def _is_pool(self, descriptor: int) -> bool:
        try:
            file = os.fstat(descriptor)
        except OSError:
            return False
        return (file.st_dev, file.st_ino) == (self.device, self.inode)

    def _descriptor(self) -> int:
        """A new one, whatever has been closed since `run`, and whoever we are now."""
        if self._is_pool(self.descriptor):
            return os.dup(self.descriptor)
        if not self.keeper:
            raise PoolError("the pool's descriptor has been closed")

        import _socket  # not `socket`, which gevent and test suites replace

        asking = _socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)
        try:
            asking.settimeout(_KEEPER_SECONDS)
            asking.bind("")
            asking.connect(f"\0{self.keeper}")
            asking.send(self.secret.encode())
            _, rights, _, _ = asking.recvmsg(1, _socket.CMSG_LEN(4), _socket.MSG_CMSG_CLOEXEC)
        except OSError as error:
            raise PoolError(f"the process that keeps the pool does not answer: {error}") from None
        finally:
            asking.close()
        for _, _, data in rights:
            if self._is_pool(descriptor := int.from_bytes(data, sys.byteorder)):
                return descriptor
            os.close(descriptor)
        raise PoolError("the process that keeps the pool did not send it")
