"""The keeper on POSIX, which is a forked copy of `run`.

An anonymous pool has a path there, which serves as the address, and its last user deletes the file.
So the keeper need only be a user until the command's first process has ended.
"""

import contextlib
import os
import signal
import time

from .._base.errors import PoolError
from .detaching import KeptPool, in_new_session
from .files import anonymous_path

_WATCH_SECONDS = 0.25


def start(pool: KeptPool, secret: str) -> str:
    if pool.has_file:
        return ""
    command = os.getpid()
    in_new_session(lambda: _keep(pool, command) if os.fork() == 0 else None)
    return anonymous_path(pool.id) or ""


def _keep(pool: KeptPool, command: int) -> None:
    # A supervisor may send these to all of a service's processes, to make the service reload.
    for number in (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(number, signal.SIG_IGN)
    # Whoever reads the command's output would wait for our copies of its pipes to close.
    for descriptor in set(map(int, os.listdir("/dev/fd"))) - {pool.descriptor}:
        with contextlib.suppress(OSError):
            os.close(descriptor)
    while _is_running(command):
        time.sleep(_WATCH_SECONDS)
    pool.close()


def _is_running(process: int) -> bool:
    try:
        with contextlib.suppress(PermissionError):  # It has changed its user.
            os.kill(process, 0)
    except ProcessLookupError:
        return False
    return True


def path_of(address: str) -> str | None:
    return address or None


def ask(address: str, secret: str) -> list[int]:
    raise PoolError("the pool's descriptor has been closed, and its file cannot be opened")
