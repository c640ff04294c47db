"""The keeper on Linux: holds a pool open while a command's processes last, and lends it to them.

keeper.py says why, and linux_keeper.py is the other side.

This is a script, and it imports nothing of the package so as to stay small.
Its arguments are the pool's descriptor, a socket's, and the command's process number.
"""

import array
import contextlib
import fcntl
import os
import signal
import socket
import struct
import sys
import time
from hmac import compare_digest

SECRET_VARIABLE = "SCALABLE_COUNTERS_SECRET"

_WATCH_MICROSECONDS = 250_000
_SETTLE_SECONDS = 0.05


def _start_time(process: int) -> int | None:
    """Returns what tells a process from a later one with its number, or None if it has ended."""
    try:
        with open(f"/proc/{process}/stat", "rb") as file:
            state, *fields = file.read().rpartition(b")")[2].split()
    except (OSError, ValueError):
        return None
    # A process whose main thread has exited looks like a zombie while its other threads run.
    threads, started = int(fields[16]), int(fields[18])
    return None if state == b"Z" and threads == 1 else started


def _has_descriptor(process: int, pool: int, target: str) -> bool:
    for entry in os.scandir(f"/proc/{process}/fd"):
        with contextlib.suppress(OSError):
            if os.readlink(entry) == target and os.path.samestat(os.stat(entry), os.fstat(pool)):
                return True
    return False


def _has_mapping(process: int, pool: int, target: str) -> bool:
    wanted = [b"%d" % os.fstat(pool).st_ino, os.fsencode(target) + b"\n"]
    with open(f"/proc/{process}/maps", "rb") as maps:
        return any(line.split(maxsplit=5)[4:] == wanted for line in maps)


def _is_of_command(process: int, secret: bytes, pool: int) -> bool:
    """Returns whether a process has the command's environment, or has its pool open or mapped.

    No one sign is enough. A process that sets its title overwrites its environment, a daemon closes
    its descriptors, and a process that has made no metric has no mapping.
    """
    with contextlib.suppress(OSError):
        with open(f"/proc/{process}/environ", "rb") as file:
            environment = file.read()
        if secret in environment:
            return True
        if SECRET_VARIABLE.encode() in environment:
            return False  # a keeper, which must not keep another alive
        target = os.readlink(f"/proc/self/fd/{pool}")
        # A pool with a file outlives the command, and other commands may open it.
        return target.startswith("/memfd:") and (
            _has_descriptor(process, pool, target) or _has_mapping(process, pool, target)
        )
    return False


def _survivors(secret: bytes, pool: int) -> dict[int, int]:
    """Returns the start time of each of the command's processes, by its number."""
    earliest = _start_time(os.getpid()) or 0
    # We look twice, since a process may fork and exit between the listing and our look at it.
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
    """Waits a moment for a request, and answers it with a descriptor of the pool."""
    with contextlib.suppress(OSError):
        said, asker = listener.recvfrom(len(secret) + 1)
        if asker and compare_digest(said, secret):
            # A pool's file is held only by an O_PATH descriptor, which cannot be mapped.
            is_path = fcntl.fcntl(pool, fcntl.F_GETFL) & os.O_PATH
            lent = os.open(f"/proc/self/fd/{pool}", os.O_RDWR) if is_path else os.dup(pool)
            try:
                rights = (socket.SOL_SOCKET, socket.SCM_RIGHTS, array.array("i", [lent]))
                listener.sendmsg([b"."], [rights], socket.MSG_DONTWAIT, asker)
            finally:
                os.close(lent)


def keep(pool: int, listener: socket.socket, command: int, secret: bytes) -> None:
    # The kernel keeps the time limit, for the reason in `linux_keeper.ask`.
    limit = struct.pack("ll", 0, _WATCH_MICROSECONDS)
    listener.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, limit)
    watched = {command: _start_time(command)}
    while watched:
        _answer(listener, secret, pool)
        if not all(started and _start_time(each) == started for each, started in watched.items()):
            still = {each: at for each, at in watched.items() if at and _start_time(each) == at}
            watched = {**still, **_survivors(secret, pool)}


if __name__ == "__main__":
    # A supervisor may send these to all of a service's processes, to make the service reload.
    for _number in (signal.SIGHUP, signal.SIGUSR1, signal.SIGUSR2):
        signal.signal(_number, signal.SIG_IGN)
    _pool, _listener, _command = map(int, sys.argv[1:])
    keep(_pool, socket.socket(fileno=_listener), _command, os.environ[SECRET_VARIABLE].encode())
