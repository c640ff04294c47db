"""Reaching an anonymous pool's file, and replacing a pool's file."""

import contextlib
import os

from .._base.binding import ffi, lib
from . import IS_LINUX

# A folder whose files are kept in memory, if the system has one.
MEMORY_FOLDER = "/dev/shm" if IS_LINUX else None

_ACCESS_LIST = "system.posix_acl_access"


def anonymous_path(pool_id: bytes) -> str | None:
    """Returns the path of the anonymous pool with this ID, or None where such pools have none."""
    path = ffi.new("char[]", lib.SC_OS_ANONYMOUS_PATH_SIZE)
    has_path = len(pool_id) >= 16 and lib.sc_impl_os_anonymous_path(pool_id, path)
    return os.fsdecode(ffi.string(path)) if has_path else None


def path_to_anonymous(pool_id: bytes, process: int, descriptor: int) -> str | None:
    """Returns a path that may lead to an anonymous pool that a process had at this descriptor.

    Raises:
        OSError: If the process has ended, or we may not look at it.
    """
    if not IS_LINUX:
        return anonymous_path(pool_id)
    link = f"/proc/{process}/fd/{descriptor}"
    # The descriptor's number may have been reused for a file that must not be opened.
    return link if os.readlink(link).startswith("/memfd:scalable_counters") else None


def open_draft(path: str) -> int:
    """Makes a file that is to get this path. It has no name if possible, so a kill leaves none."""
    if IS_LINUX and os.path.isdir("/proc/self/fd"):
        with contextlib.suppress(OSError):
            return os.open(os.path.dirname(path), os.O_TMPFILE | os.O_RDWR, 0o600)
    return os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR, 0o600)


def name_draft(descriptor: int, path: str) -> None:
    """Gives a file from `open_draft` its path, unless it has it already."""
    if IS_LINUX and not os.path.lexists(path):
        # Only with a `src_dir_fd`, which an absolute path ignores, does `link` follow links.
        os.link(f"/proc/self/fd/{descriptor}", path, src_dir_fd=descriptor)


def copy_access_list(old: int, new: int) -> None:
    """Copies a file's access control list. Python can reach such lists only on Linux."""
    if not IS_LINUX:
        return
    try:
        access_list = os.getxattr(old, _ACCESS_LIST)
    except OSError:  # It has none, so the new file must not inherit one from its folder.
        with contextlib.suppress(OSError):
            os.removexattr(new, _ACCESS_LIST)
    else:
        os.setxattr(new, _ACCESS_LIST, access_list)


def has_lost_lease(descriptor: int) -> bool:
    """Returns whether the kernel has revoked a lease on the file. Only Linux has leases."""
    import fcntl  # Most programs never need it.

    if not IS_LINUX or fcntl.fcntl(descriptor, fcntl.F_GETLEASE) != fcntl.F_UNLCK:
        return False
    # That call cannot tell a lease that a process is waiting for from one that has ended.
    with contextlib.suppress(OSError), open(f"/proc/self/fdinfo/{descriptor}", "rb") as file:
        return b" LEASE " not in file.read()
    return True
