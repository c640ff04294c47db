"""Holds a pool's descriptor for as long as a command's processes last, and lends it to them.

Servers close the descriptors that they inherit, uWSGI at every reload, and a pool with no file
would go with the last one. This is a script, which imports nothing of the package so as to stay
small. Its arguments are the pool's descriptor, a socket's, and the command's process number.
"""

import array
import contextlib
import os
import signal
import socket
import sys
import time
from hmac import compare_digest

SECRET_VARIABLE = "SCALABLE_COUNTERS_SECRET"

_WATCH_SECONDS = 0.25
_SETTLE_SECONDS = 0.05


def _start_time(process: int) -> int | None:
    """What tells a process from a later one of its number. None once it has ended."""
    try:
        with open(f"/proc/{process}/stat", "rb") as file:
            state, *fields = file.read().rpartition(b")")[2].split()
    except (OSError, ValueError):
        return None
    return None if state == b"Z" and fields[16] == b"1" else int(fields[18])


def _is_of_command(process: int, secret: bytes, pool: int) -> bool:
    # Neither sign is enough: a process that sets its title overwrites its environment.
    with contextlib.suppress(OSError):
        with open(f"/proc/{process}/environ", "rb") as file:
            environment = file.read()
        if secret in environment:
            return True
        if SECRET_VARIABLE.encode() in environment:
            return False  # a keeper, which must not keep another alive
        target = os.readlink(f"/proc/self/fd/{pool}")
        for entry in os.scandir(f"/proc/{process}/fd"):
            with contextlib.suppress(OSError):
                # A file with a name outlives the command, and others may open it.
                if (
                    target.startswith("/memfd:")
                    and os.readlink(entry) == target
                    and os.path.samestat(os.stat(entry), os.fstat(pool))
                ):
                    return True
    return False


def _survivors(secret: bytes, pool: int) -> dict[int, int]:
    earliest = _start_time(os.getpid()) or 0
    # Twice, since a process may fork and end between the listing and the look at it.
    for _ in range(2):
        numbers = {int(name) for name in os.listdir("/proc") if name.isdigit()} - {os.getpid()}
        found = {
            process: started
            for process in numbers
            if (started := _start_time(process))
            and started >= earliest
            and _is_of_command(process, secret, pool)
        }
        if found:
            return found
        time.sleep(_SETTLE_SECONDS)
    return {}


def _answer(listener: socket.socket, secret: bytes, pool: int) -> None:
    with contextlib.suppress(OSError):
        said, asker = listener.recvfrom(len(secret) + 1)
        if asker and compare_digest(said, secret):
            rights = (socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [pool]))
            listener.sendmsg([b"."], [rights], socket.MSG_DONTWAIT, asker)


def keep(pool: int, listener: socket.socket, command: int, secret: bytes) -> None:
    listener.settimeout(_WATCH_SECONDS)
    watched = {command: _start_time(command)}
    while watched:
        _answer(listener, secret, pool)
        if not all(started and _start_time(each) == started for each, started in watched.items()):
            still = {each: at for each, at in watched.items() if at and _start_time(each) == at}
            watched = {**still, **_survivors(secret, pool)}


if __name__ == "__main__":
    # What a supervisor sends to all of a service's processes to have it reload.
    for _number in (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(_number, signal.SIG_IGN)
    _pool, _listener, _command = map(int, sys.argv[1:])
    keep(_pool, socket.socket(fileno=_listener), _command, os.environ[SECRET_VARIABLE].encode())
