"""A pool that lives in prometheus_client's multiprocess folder, PROMETHEUS_MULTIPROC_DIR.

Start-up scripts wipe that folder with `rm *.db`, which misses the pool's file. Two small files
beside the pool let us notice:

    scalable_counters.db        the marker, which a wipe deletes
    scalable_counters.marked    says that there was a marker

The folder has been wiped if it has the second file and not the first. A folder with neither is new,
or its pool was made by release 1.1, and its counts are kept.
"""

import contextlib
import fcntl
import os
import stat
import time
from collections.abc import Callable, Iterator

from .mapping import Location, Mapping

FILE_NAME = "scalable_counters.pool"
_MARKER = "scalable_counters.db"
_MARKED = "scalable_counters.marked"

# Multiprocess mode reads every *.db file. These bytes are its header for a file with no values.
_NO_VALUES = (8).to_bytes(8, "little")
_LOCK_SECONDS = 5


def multiprocess_folder() -> str | None:
    """Returns the folder that the environment names now, as prometheus_client reads it."""
    return os.environ.get("PROMETHEUS_MULTIPROC_DIR") or os.environ.get("prometheus_multiproc_dir")  # noqa: SIM112


def location_in(folder: str) -> Location:
    return Location.of_path(os.path.join(folder, FILE_NAME))


def open_in(folder: str, max_bytes: int) -> Mapping:
    """Opens or makes the folder's pool, which anyone who may write to the folder may use."""
    status, path = os.stat(folder), os.path.join(folder, FILE_NAME)
    writers = 0 if status.st_mode & stat.S_ISVTX else status.st_mode & 0o022
    is_new = not os.path.lexists(path)
    mode = 0o600 | writers | writers << 1
    mapping = Mapping.create(location_in(folder), mode=mode, max_bytes=max_bytes)
    if is_new and os.geteuid() == 0:
        with contextlib.suppress(OSError):
            os.chown(path, status.st_uid, status.st_gid, follow_symlinks=False)
    return mapping


def _has(folder: str, name: str) -> bool:
    return os.path.lexists(os.path.join(folder, name))


def was_wiped(folder: str) -> bool:
    """Returns whether the folder's *.db files have been deleted since its pool was last emptied."""
    return not _has(folder, _MARKER) and _has(folder, _MARKED)


def last_wipe(folder: str) -> object:
    """Returns a value that changes when `mark` finds a wipe, before it empties the pool."""
    try:
        status = os.lstat(os.path.join(folder, _MARKED))
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns


def mark(folder: str, is_deleted: Callable[[], bool], empty: Callable[[], None]) -> None:
    """Makes sure that the folder has its marker, and calls `empty` if it has been wiped.

    `is_deleted` says whether the caller's pool has itself gone from the folder, as after `rm *`.

    Of several workers that start together, one calls `empty`, and the others wait for it so that
    their first counts are not lost. If it is killed or cannot write, the wipe is forgotten rather
    than repeated: to keep old counts is better than to empty a pool that is in use.
    """
    if _has(folder, _MARKER) and _has(folder, _MARKED):
        return
    marked = os.path.join(folder, _MARKED)
    with _locked(folder):
        is_wiped = not _has(folder, _MARKER) and (_has(folder, _MARKED) or is_deleted())
        if not _has(folder, _MARKER):
            with contextlib.suppress(FileNotFoundError):
                os.unlink(marked)
            _write_marker(folder)
        if is_wiped:
            empty()
        os.close(os.open(marked, os.O_RDONLY | os.O_CREAT | os.O_NOFOLLOW | os.O_NONBLOCK, 0o666))


def refresh_marker(folder: str) -> None:
    """Keeps a cleaner of old temporary files from deleting the marker, which would be a wipe."""
    with contextlib.suppress(OSError):
        os.utime(os.path.join(folder, _MARKER), follow_symlinks=False)


def _write_marker(folder: str) -> None:
    """Writes it under another name first, since multiprocess mode fails on an empty *.db file."""
    draft = os.path.join(folder, f".scalable_counters-{os.urandom(8).hex()}")
    try:
        with open(draft, "xb") as file:
            file.write(_NO_VALUES)
        os.replace(draft, os.path.join(folder, _MARKER))
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(draft)


@contextlib.contextmanager
def _locked(folder: str) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        deadline = time.monotonic() + _LOCK_SECONDS
        while not _try_lock(descriptor):
            if time.monotonic() > deadline:
                raise TimeoutError("another process keeps the folder locked")
            time.sleep(0.002)
        yield
    finally:
        # Closing would not be enough if another thread had forked meanwhile.
        with contextlib.suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_UN)
        os.close(descriptor)


def _try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True
