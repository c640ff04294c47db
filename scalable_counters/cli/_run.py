"""`run`: becomes a command, in each of whose Pythons prometheus_client will use one pool."""

import _socket
import argparse
import contextlib
import errno
import fcntl
import os
import signal
import sys
import time
import warnings

from .._base.binding import lib, status_text
from .._base.errors import PoolError
from .._pool.handover import UNUSED, VARIABLE, Handover, multiprocess_folder, open_pool
from .._pool.mapping import Location
from .._pool.pool import Pool
from ._output import UsageError, printable

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_STARTUP = os.path.join(_PACKAGE, "prometheus", "_startup")
_KEEPER = os.path.join(_PACKAGE, "cli", "_keeper.py")

# Past those that shell scripts and socket activation choose by number.
_FIRST_DESCRIPTOR = 128


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] [--pool POOL] [--max-bytes N] -- COMMAND..."
    parser.add_argument(
        "--pool",
        type=_where,
        help="a pool's name, or its path if it has a slash (default: a file in "
        "PROMETHEUS_MULTIPROC_DIR if that is set, and otherwise one that ends with the command)",
    )
    parser.add_argument(
        "--max-bytes",
        type=int,
        default=lib.sc_pool_defaults().max_bytes,
        metavar="N",
        help="the most that a new pool may grow to (default: %(default)s)",
    )
    parser.add_argument(
        "command", metavar="COMMAND", nargs=argparse.REMAINDER, help="a program and its arguments"
    )


def _where(word: str) -> str:
    try:
        if "/" not in word:
            return str(Location.of_name(word).name)
        return str(Location.of_path(word).path).rstrip("/") or "/."
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _say(message: str) -> None:
    """A log that is closed or full must not keep a service from starting."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"scalable-counters: {printable(message)}", file=sys.stderr, flush=True)


def run(arguments: argparse.Namespace) -> int:
    """Returns only if the command cannot be run, with the status that a shell would give."""
    command = arguments.command[arguments.command[:1] == ["--"] :]
    if not command:
        raise UsageError("give a command, as in: scalable-counters run -- gunicorn shop.wsgi")
    if not _exists(command[0]):
        _say(f"{command[0]}: command not found")
        return 127

    environment = _environment_as_given()
    try:
        opened = _open(arguments.pool, arguments.max_bytes)
    except ValueError:
        limits = status_text(lib.SC_BAD_MAX_BYTES)
        raise UsageError(f"--max-bytes: {limits}, got {arguments.max_bytes}") from None
    if opened:
        environment[VARIABLE] = str(_hand_over(*opened, arguments.max_bytes))
        others = [each for each in environment.get("PYTHONPATH", "").split(":") if each != _STARTUP]
        environment["PYTHONPATH"] = ":".join([_STARTUP, *([] if others == [""] else others)])
    # Python ignores these, and the command would inherit that.
    for number in (signal.SIGPIPE, signal.SIGXFSZ):
        signal.signal(number, signal.SIG_DFL)
    try:
        os.execvpe(command[0], command, environment)
    except OSError as error:
        _say(f"{command[0]}: {error.strerror}")
        return 127 if error.errno == errno.ENOENT else 126


def _exists(program: str) -> bool:
    folders = [""] if "/" in program else os.get_exec_path()
    return bool(program) and any(os.path.exists(os.path.join(each, program)) for each in folders)


def _environment_as_given() -> dict[str, str]:
    """Python sets LC_CTYPE as it starts, and a sitecustomize may take itself off PYTHONPATH."""
    environment = dict(os.environ)
    with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
        given = dict(os.fsdecode(each).partition("=")[::2] for each in file.read().split(b"\0"))
        for name in ("LC_CTYPE", "PYTHONPATH"):
            if name in given:
                environment[name] = given[name]
        if "LC_CTYPE" not in given:
            environment.pop("LC_CTYPE", None)
    return environment


def _open(chosen: str | None, max_bytes: int) -> tuple[Pool, str] | None:
    """A wrong option is refused. No other trouble may keep a service from starting."""
    folder, problem = multiprocess_folder(), None
    where = chosen or ""
    if folder and not chosen:
        with contextlib.suppress(OSError):  # it is relative, and a deploy has deleted our own
            where = os.path.join(str(Location.of_path(folder).path), "")
    if chosen or os.path.exists(where):
        try:
            return open_pool(where, max_bytes), where
        except (PoolError, OSError) as error:
            if chosen and _is_wrong_choice(error):
                raise
            where, problem = "", error
    try:
        fileless = Pool(max_bytes=max_bytes)
    except (PoolError, OSError) as error:
        _say(f"{error}; the command runs with no pool")
        return None
    if problem:
        _say(f"{problem}; metrics last only as long as the command")
    return fileless, where


def _is_wrong_choice(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno != errno.ENOMEM
    return str(error).endswith((status_text(lib.SC_POOL_FOREIGN), status_text(lib.SC_POOL_SYMLINK)))


def _hand_over(pool: Pool, where: str, max_bytes: int) -> Handover:
    try:
        descriptor = fcntl.fcntl(pool._mapping.descriptor, fcntl.F_DUPFD, _FIRST_DESCRIPTOR)
    except OSError:  # the limit on open files is lower
        descriptor = fcntl.fcntl(pool._mapping.descriptor, fcntl.F_DUPFD, 3)
    os.lseek(descriptor, UNUSED, os.SEEK_SET)
    keeper, secret = "", os.urandom(16).hex()
    # A file can be opened again, unless root's command has become another user.
    if pool._location.path is None or os.geteuid() == 0:
        try:
            keeper = _start_keeper(descriptor, secret)
        except OSError as error:
            _say(f"a process that closes its descriptors may lose the pool: {error}")
    device, inode = pool._mapping.file
    return Handover(descriptor, device, inode, max_bytes, time.time_ns(), keeper, secret, where)


def _start_keeper(descriptor: int, secret: str) -> str:
    """Starts it as an orphan, so that the command has no child that it did not make."""
    name = f"scalable_counters.{os.urandom(8).hex()}"
    with contextlib.closing(_socket.socket(_socket.AF_UNIX, _socket.SOCK_DGRAM)) as listener:
        listener.bind(f"\0{name}")
        command = os.getpid()
        with warnings.catch_warnings(action="ignore"):  # of threads that a sitecustomize began
            child = os.fork()
        if child == 0:
            try:
                _spawn_keeper(descriptor, listener.fileno(), command, secret)
                os._exit(0)
            except OSError as error:
                os._exit(error.errno or errno.EIO)
            finally:
                os._exit(errno.EIO)
    with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored
        if number := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            raise OSError(number, os.strerror(number))
    return name


def _spawn_keeper(pool: int, listener: int, command: int, secret: str) -> None:
    """It holds nothing of the command's: no terminal, pipe, socket or folder."""
    os.setsid()
    os.chdir("/")
    pool, listener = (fcntl.fcntl(each, fcntl.F_DUPFD, 5) for each in (pool, listener))
    null = os.open(os.devnull, os.O_RDWR)
    for number, source in enumerate((null, null, null, pool, listener)):
        os.dup2(source, number)
        os.set_inheritable(number, True)
    os.closerange(5, os.sysconf("SC_OPEN_MAX"))
    needed = {name: os.environ[name] for name in ("LD_LIBRARY_PATH",) if name in os.environ}
    words = [sys.executable, "-I", "-S", _KEEPER, "3", "4", str(command)]
    os.posix_spawn(sys.executable, words, {**needed, "SCALABLE_COUNTERS_SECRET": secret})
