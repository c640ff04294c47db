"""Opening the files that arrays and snapshots are saved in."""

import contextlib
import os
import stat
from collections.abc import Iterator
from typing import IO, Any

from .arguments import type_error


def checked_path(path: Any) -> str:
    """Returns a `path` argument as a string."""
    if not isinstance(path, str | bytes | os.PathLike):
        raise type_error("path", "a str or a path", path)
    return os.fsdecode(path)


def open_without_waiting(path: str) -> IO[bytes]:
    """Opens a file for reading. Unlike `open`, it does not wait for a FIFO to have a writer."""
    return open(path, "rb", opener=lambda name, flags: os.open(name, flags | os.O_NONBLOCK))


def regular_size(file: IO[bytes]) -> int:
    """Returns the size of an open file, or raises `ValueError` if it is not a regular file."""
    status = os.fstat(file.fileno())
    if not stat.S_ISREG(status.st_mode):
        raise ValueError("it is not a regular file")
    return status.st_size


@contextlib.contextmanager
def replacing(path: str, contents: str) -> Iterator[IO[bytes]]:
    """Yields a temporary file that replaces `path`, with its permissions, once it is on disk.

    `contents` says what is being saved, such as "an array", for the sake of error messages.
    """
    target = os.path.realpath(path)
    old_mode = None
    with contextlib.suppress(FileNotFoundError):
        old_mode = os.stat(target).st_mode
    if old_mode is not None and not stat.S_ISREG(old_mode):
        problem = IsADirectoryError if stat.S_ISDIR(old_mode) else FileExistsError
        raise problem(f"{path!r} is not a regular file, so {contents} cannot replace it")

    folder = os.path.dirname(target)
    temporary = os.path.join(folder, f".scalable_counters-{os.urandom(8).hex()}")
    try:
        with open(temporary, "xb") as file:
            if old_mode is not None:
                os.fchmod(file.fileno(), stat.S_IMODE(old_mode))
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        if error.filename == temporary:
            error.filename = path  # the temporary name would mean nothing to the caller
        raise
    finally:
        with contextlib.suppress(FileNotFoundError):
            os.unlink(temporary)
    sync_folder(folder)


def sync_folder(folder: str) -> None:
    """Makes a rename in the folder last through a power cut, if the file system allows that."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
