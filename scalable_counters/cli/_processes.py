"""Finding the pools that running processes have open.

A process holds a pool by a descriptor, by a mapping, or by both. A command under `run` that has
made no metric has only a descriptor, and a daemon that has closed its descriptors has only a
mapping. The pool is then opened by the first of these that leads to its file:

1. Its own path, if that means the same file to us.
2. A path through the process, to its descriptor, its root folder or its mapping.
3. Another process's descriptor of the same file, such as the keeper's.
"""

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import NamedTuple

from .._base.errors import PoolError
from .._os import processes
from .._os.processes import HeldFile, process_ids
from .._pool import folder, handover
from .._pool.mapping import Location
from .._pool.pool import Pool

_MAGIC = b"\x89SCPOOL\n"
_LIBRARY = b"/libscalable_counters"
NAMED_PREFIX = str(Location.of_name("x").path).removesuffix("x")


class OpenPool(NamedTuple):
    """A pool that a process has open."""

    file: tuple[int, int]  # its device and inode
    location: Location | None  # by which we can open it, if we can
    is_mapped: bool


def _is_named_like_a_pool(target: str) -> bool:
    path = target.removesuffix(" (deleted)")
    is_in_folder = os.path.basename(path) == folder.FILE_NAME
    return target == processes.ANONYMOUS_TARGET or path.startswith(NAMED_PREFIX) or is_in_folder


def _candidates(pid: int, every_file: bool) -> list[HeldFile]:
    """Returns the process's files that may be pools.

    Without `every_file`, a file is left out unless there is a sign that it is one: its name, a
    mapping in a process that has our library, or the descriptor number that `run` uses. That keeps
    a search of all processes from touching the files of unrelated programs.
    """
    maps = processes.memory_map_of(pid)
    all_mappings = every_file or _LIBRARY in maps
    held = {
        (each.target, each.inode): each
        for each in processes.shared_mappings(maps)
        if all_mappings or _is_named_like_a_pool(each.target)
    }
    mapped = {target for target, _ in held}
    for number, target in processes.descriptors_of(pid):
        is_likely = number == handover.FIRST_DESCRIPTOR or _is_named_like_a_pool(target)
        if every_file or is_likely or target in mapped:
            with contextlib.suppress(OSError):
                status = os.stat(processes.descriptor_path(pid, number))
                found = HeldFile(target, status.st_dev, status.st_ino)
                held.setdefault((target, found.inode), found).descriptors.append(number)
    return list(held.values())


def _paths_to(pid: int, file: HeldFile) -> Iterator[str]:
    """Yields the paths in /proc that may lead to the file, in the order of the overview."""
    yield from processes.paths_through(pid, file)
    for other in process_ids() if _is_named_like_a_pool(file.target) else ():
        with contextlib.suppress(OSError):
            for number, target in processes.descriptors_of(other):
                link = processes.descriptor_path(other, number)
                if target == file.target and os.stat(link).st_dev == file.device:
                    yield link


def _reach(pid: int, file: HeldFile) -> tuple[str, os.stat_result] | None:
    for path in _paths_to(pid, file):
        with contextlib.suppress(OSError):
            if (status := os.stat(path)).st_ino == file.inode:
                return path, status
    return None


def _starts_like_a_pool(path: str) -> bool:
    with contextlib.suppress(OSError):
        descriptor = os.open(path, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
        try:
            return os.pread(descriptor, len(_MAGIC), 0) == _MAGIC
        finally:
            os.close(descriptor)
    return False


def _location_of(target: str, path_in_proc: str, status: os.stat_result) -> Location:
    with contextlib.suppress(OSError, ValueError):
        if os.path.samestat(os.stat(target), status):
            name = os.fsencode(target.removeprefix(NAMED_PREFIX)).decode("utf-8", "surrogatepass")
            is_named = target.startswith(NAMED_PREFIX)
            return Location.of_name(name) if is_named else Location.of_path(target)
    return Location.of_path(path_in_proc)


def pools_of(pid: int, *, every_file: bool) -> Iterator[OpenPool]:
    """Yields the pools that a process has open or mapped.

    Raises:
        OSError: If the process has ended, or we may not look at it.
    """
    for file in _candidates(pid, every_file):
        is_pool, is_mapped = _is_named_like_a_pool(file.target), file.address_range is not None
        if (reached := _reach(pid, file)) is None:
            if is_pool:
                yield OpenPool((file.device, file.inode), None, is_mapped)
            continue
        path, status = reached
        # The size rules out the files of /proc, for which a read may have an effect.
        may_be_read = stat.S_ISREG(status.st_mode) and status.st_size > 0
        if may_be_read and (is_pool or _starts_like_a_pool(path)):
            location = _location_of(file.target, path, status)
            yield OpenPool((status.st_dev, status.st_ino), location, is_mapped)


def why_unreachable(pid: int) -> str:
    return (
        f"process {pid} holds its pool only as a mapping, and permission to open that "
        "needs CAP_SYS_ADMIN or CAP_CHECKPOINT_RESTORE"
    )


def _is_empty(pool: OpenPool) -> bool:
    with contextlib.suppress(PoolError, OSError):
        if pool.location is not None:
            with Pool(path=pool.location.path, create=False, readonly=True) as opened:
                return not opened._groups(series=False)
    return False


def pool_used_by(pid: int) -> Location:
    """Returns the location of the one pool that a process uses.

    Raises:
        PoolError: If there is no such process, it has no pool or several, or we may not look.
    """
    if not processes.CAN_LOOK:
        raise PoolError("--pid works only on Linux: give the pool's name or path")
    try:
        pools = list(pools_of(pid, every_file=True))
    except (FileNotFoundError, ProcessLookupError):
        raise PoolError(f"there is no process {pid}") from None
    except PermissionError:
        raise PoolError(
            f"permission denied to look at process {pid}: run this as its user, or as root if it "
            "has changed its user"
        ) from None
    # A process may also have inherited a pool that it does not use, such as the one that `run`
    # made before the program chose a multiprocess folder.
    pools = [each for each in pools if each.is_mapped] or pools
    if len(pools) > 1:
        pools = [each for each in pools if not _is_empty(each)] or pools
    if not pools:
        raise PoolError(f"process {pid} has no pool open")
    if len(pools) > 1:
        paths = ", ".join(str(each.location.path) if each.location else "?" for each in pools)
        raise PoolError(f"process {pid} has {len(pools)} pools open, so give one as POOL: {paths}")
    if pools[0].location is None:
        raise PoolError(why_unreachable(pid))
    return pools[0].location
