"""Starting and reaching the keeper on Linux, where it is the script _keeper.py.

Its address is the name of its abstract socket, which ends in its process number. A process first
opens the keeper's descriptor through /proc, which works even while the keeper is stopped. One that
has changed its user may not do that, and asks at the socket.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import struct
import sys
from typing import TYPE_CHECKING

from .._base.errors import PoolError

if TYPE_CHECKING:
    from .detaching import KeptPool

_SCRIPT = os.path.join(os.path.dirname(os.path.abspath(__file__)), "_keeper.py")
_POOL_DESCRIPTOR, _LISTENER_DESCRIPTOR = 3, 4
_ANSWER_SECONDS = 5


def start(pool: KeptPool, secret: str) -> str:
    import _socket  # not `socket`, which gevent and test suites replace

    from .detaching import in_new_session  # Only `run` itself needs it, and not its workers.

    # A pool's file can be opened again without a keeper, unless root's command changes its user.
    if pool.has_file and os.geteuid() != 0:
        return ""
    command = os.getpid()
    with contextlib.closing(_socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)) as listener:
        in_new_session(lambda: _spawn(pool, listener.fileno(), command, secret))
        return os.fsdecode(listener.getsockname()[1:])


def _spawn(kept: KeptPool, listener: int, command: int, secret: str) -> None:
    """Spawns the keeper with none of the command's pipes or sockets."""
    import _socket

    pool = kept.descriptor
    if kept.has_file:
        # This kind of descriptor does not count as having the file open, so a keeper that has yet
        # to exit cannot thwart the next `run --fresh`.
        pool = os.open(f"/proc/self/fd/{pool}", os.O_PATH)
    first_unwanted = _LISTENER_DESCRIPTOR + 1
    pool, listener = (fcntl.fcntl(each, fcntl.F_DUPFD, first_unwanted) for each in (pool, listener))
    null = os.open(os.devnull, os.O_RDWR)
    for number, source in enumerate((null, null, null, pool, listener)):
        os.dup2(source, number)
        os.set_inheritable(number, True)
    # The limit on descriptors may be 2**30, so we do not try to close every number.
    os.closerange(first_unwanted, max(map(int, os.listdir("/proc/self/fd"))) + 1)
    needed = {name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ}
    words = [sys.executable, "-I", "-S", _SCRIPT]
    words += map(str, (_POOL_DESCRIPTOR, _LISTENER_DESCRIPTOR, command))
    keeper = os.posix_spawn(sys.executable, words, {**needed, "SCALABLE_COUNTERS_SECRET": secret})
    # The keeper and our parent share this socket, so both get the name.
    name = f"\0scalable_counters.{os.urandom(8).hex()}-{keeper}"
    _socket.socket(fileno=_LISTENER_DESCRIPTOR).bind(name)


def _folder_of(address: str) -> str | None:
    """Returns the keeper's folder in /proc. Release 1.1's keeper does not give its number."""
    _, separator, number = address.partition("-")
    return f"/proc/{number}" if separator else None


def path_of(address: str) -> str | None:
    process = _folder_of(address)
    return process and f"{process}/fd/{_POOL_DESCRIPTOR}"


def _is_stopped(address: str) -> bool:
    if process := _folder_of(address):
        with contextlib.suppress(OSError), open(f"{process}/stat", "rb") as file:
            return file.read().rpartition(b") ")[2].startswith(b"T")
    return False


def ask(address: str, secret: str) -> list[int]:
    import _socket

    if _is_stopped(address):
        raise PoolError("the process that keeps the pool is stopped")
    asking = _socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)
    try:
        # The kernel keeps the time limit. With one of its own, Python would first poll the
        # socket for writing, which never succeeds on gVisor.
        asking.setblocking(True)
        limit = struct.pack("ll", _ANSWER_SECONDS, 0)
        asking.setsockopt(_socket.SOL_SOCKET, _socket.SO_RCVTIMEO, limit)
        asking.setsockopt(_socket.SOL_SOCKET, _socket.SO_SNDTIMEO, limit)
        # The keeper needs an address to answer to, and gVisor cannot choose one by itself.
        asking.bind(f"\0scalable_counters.{os.urandom(8).hex()}")
        asking.connect(f"\0{address}")
        asking.send(secret.encode())
        _, rights, _, _ = asking.recvmsg(1, _socket.CMSG_LEN(4), _socket.MSG_CMSG_CLOEXEC)
    except OSError as error:
        raise PoolError(f"the process that keeps the pool does not answer: {error}") from None
    finally:
        asking.close()
    return [int.from_bytes(data, sys.byteorder) for _, _, data in rights]
