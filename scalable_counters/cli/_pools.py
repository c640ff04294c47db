"""What the commands on pools share: finding the pool, and following it."""

import argparse
import contextlib
import os
import signal
from collections.abc import Iterator
from typing import Any

from .._base.errors import PoolError
from .._pool.mapping import Location
from .._pool.pool import Pool

POOL_HELP = "a pool's name, or its path if it has a slash"


def add_pool_argument(parser: argparse.ArgumentParser, *, or_pid: bool = True) -> None:
    """Adds POOL, and `--pid` in its place. Either puts a `Location` in `arguments.pool`."""
    if not or_pid:
        parser.add_argument("pool", metavar="POOL", type=location_of, help=POOL_HELP)
        return
    choice = parser.add_mutually_exclusive_group(required=True)
    choice.add_argument("pool", metavar="POOL", nargs="?", action=_StorePool, help=POOL_HELP)
    add_pid_flag(choice, dest="pool")


class _StorePool(argparse.Action):
    """Stores POOL if it is given. argparse calls this even if it is not, perhaps after `--pid`."""

    def __call__(self, parser: Any, arguments: Any, word: Any, flag: Any = None) -> None:
        try:
            arguments.pool = arguments.pool if word is None else location_of(word)
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from None


def add_pid_flag(parser: "argparse._ActionsContainer", **options: Any) -> None:
    about = "in place of POOL, the pool that this process uses, even one with no file"
    parser.add_argument("--pid", metavar="PID", type=_location_by_pid, help=about, **options)


def _location_by_pid(word: str) -> Location:
    from ._processes import pool_used_by

    if not (word.isascii() and word.isdigit() and len(word) < 10 and int(word) > 0):
        raise argparse.ArgumentTypeError(f"expected a process's number, got {word!r:.40}")
    return pool_used_by(int(word))


def location_of(word: str) -> Location:
    """Takes a word with a slash for a path, and any other for a name. It is a type for argparse."""
    try:
        return Location.of_path(word) if "/" in word else Location.of_name(word)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


@contextlib.contextmanager
def explaining_absence(location: Location) -> Iterator[None]:
    """Turns a missing file into an error that names the pool."""
    try:
        yield
    except FileNotFoundError:
        name = location.name
        hint = f"; for the file here, write ./{name}" if name and os.path.isfile(name) else ""
        raise PoolError(f"there is no {location}{hint}") from None


def open_readonly(location: Location) -> Pool:
    return _open_existing(location, readonly=True)


def open_writable(location: Location) -> Pool:
    return _open_existing(location, readonly=False)


def _open_existing(location: Location, readonly: bool) -> Pool:
    path = location.path if location.name is None else None
    with explaining_absence(location):
        return Pool(location.name, path=path, create=False, readonly=readonly)


class Follower:
    """Follows a name or path from one pool to the next, as when a service starts afresh."""

    def __init__(self, location: Location) -> None:
        self.location = location
        self._pool: Pool | None = open_readonly(location)

    @contextlib.contextmanager
    def current(self) -> Iterator[Pool]:
        """Yields the pool that is there now. After any failure, the next call opens it anew."""
        pool = self._pool
        try:
            with explaining_absence(self.location):
                file = os.stat(str(self.location.path))
            if pool is None or pool._mapping.file != (file.st_dev, file.st_ino):
                pool = self._pool = open_readonly(self.location)
            yield pool
        except (PoolError, OSError):
            self._pool = None
            raise


@contextlib.contextmanager
def until_stopped() -> Iterator[None]:
    """Lets Ctrl-C and SIGTERM end the block without an error, for a command that runs forever."""
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with contextlib.suppress(KeyboardInterrupt):
            yield
    finally:
        signal.signal(signal.SIGTERM, previous)
