"""What the commands on pools share: finding the pool, and following it."""

import argparse
import contextlib
import os
import signal
from collections.abc import Iterator

from .._base.errors import PoolError
from .._pool.mapping import Location
from .._pool.pool import Pool


def add_pool_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "pool",
        metavar="POOL",
        type=location_of,
        help="a pool's name, or its path if it has a slash",
    )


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
    path = location.path if location.name is None else None
    with explaining_absence(location):
        return Pool(location.name, path=path, create=False, readonly=True)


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
