"""`run`: opens a pool and then becomes a command, whose prometheus_client metrics go to that pool.

_pool/handover.py describes how the command's processes reach the pool, and prometheus/_startup how
each Python learns that it should.
"""

import argparse
import contextlib
import errno
import fcntl
import os
import signal
import sys
import time

from .._base.binding import lib, status_text
from .._base.errors import PoolError, PoolFormatError
from .._os import keeper
from .._os.detaching import KeptPool
from .._os.processes import initial_environment
from .._pool.compaction import open_compacted
from .._pool.exclusive import alone_on, replacement
from .._pool.folder import multiprocess_folder, was_wiped
from .._pool.handover import (
    EXCLUDE_VARIABLE,
    FIRST_DESCRIPTOR,
    MAX_SERIES_VARIABLE,
    UNUSED,
    VARIABLE,
    Handover,
    location_of,
    open_at,
)
from .._pool.mapping import Location, Mapping
from ._numbers import byte_size
from ._output import UsageError, printable

_PACKAGE = os.path.dirname(os.path.dirname(os.path.abspath(__file__)))
_STARTUP = os.path.join(_PACKAGE, "prometheus", "_startup")
_DEFAULT_MAX_BYTES: int = lib.sc_pool_defaults().max_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = (
        "%(prog)s [-h] [--pool POOL] [--max-bytes N] [--max-series N] [--fresh] "
        "[--exclude PATTERN] -- COMMAND..."
    )
    parser.add_argument(
        "--pool",
        type=_where,
        help="a pool's name, or its path if it has a slash (default: a file in "
        "PROMETHEUS_MULTIPROC_DIR if that is set, and otherwise one that ends with the command)",
    )
    parser.add_argument(
        "--max-bytes",
        type=byte_size,
        metavar="N",
        help="the most that the pool may grow to, such as 64MiB (default: what it has, or 256MiB "
        "for a new one)",
    )
    parser.add_argument(
        "--max-series",
        type=int,
        metavar="N",
        help="the most series that each metric may have, after which new label values are counted "
        "as __overflow__ (default: no limit)",
    )
    parser.add_argument(
        "--fresh",
        action="store_true",
        help="start from an empty pool, unless another process has it open",
    )
    parser.add_argument(
        "--exclude",
        action="append",
        default=[],
        metavar="PATTERN",
        help="leave the metrics whose names match this shell pattern to prometheus_client "
        "(may be repeated)",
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
    """Prints a warning. A log that is closed or full must not keep a service from starting."""
    if sys.stderr is not None:
        with contextlib.suppress(OSError):
            print(f"scalable-counters: {printable(message)}", file=sys.stderr, flush=True)


def run(arguments: argparse.Namespace) -> int:
    """Returns only if the command cannot be run, with the status that a shell would give."""
    command = arguments.command[arguments.command[:1] == ["--"] :]
    if not command:
        raise UsageError("give a command, as in: scalable-counters run -- gunicorn shop.wsgi")
    if arguments.max_series is not None and arguments.max_series < 1:
        raise UsageError(f"--max-series must be at least 1, got {arguments.max_series}")
    if not _exists(command[0]):
        _say(f"{command[0]}: command not found")
        return 127

    environment = _environment_as_given()
    try:
        opened = _open(arguments.pool, arguments.max_bytes, arguments.fresh)
    except ValueError:
        limits = status_text(lib.SC_BAD_MAX_BYTES)
        raise UsageError(f"--max-bytes: {limits}, got {arguments.max_bytes}") from None
    if opened:
        environment[VARIABLE] = str(_hand_over(*opened, arguments.max_bytes or _DEFAULT_MAX_BYTES))
        environment.pop(EXCLUDE_VARIABLE, None)  # of an outer `run`
        environment.pop(MAX_SERIES_VARIABLE, None)
        if arguments.max_series:
            environment[MAX_SERIES_VARIABLE] = str(arguments.max_series)
        if arguments.exclude:
            import json

            environment[EXCLUDE_VARIABLE] = json.dumps(arguments.exclude)
        others = [each for each in environment.get("PYTHONPATH", "").split(":") if each != _STARTUP]
        environment["PYTHONPATH"] = ":".join([_STARTUP, *([] if others == [""] else others)])
    # Python ignores these signals, and the command would inherit that.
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
    """Returns the environment as it was before this Python started.

    Python may set LC_CTYPE, and a sitecustomize may take its own folder off PYTHONPATH.
    """
    environment = dict(os.environ)
    if (given := initial_environment()) is not None:
        for name in ("LC_CTYPE", "PYTHONPATH"):
            if name in given:
                environment[name] = given[name]
        if "LC_CTYPE" not in given:
            environment.pop("LC_CTYPE", None)
    return environment


def _open(
    chosen: str | None, given_max_bytes: int | None, fresh: bool
) -> tuple[Mapping, str] | None:
    """Returns the pool and the `where` of its handover, or None if no pool can be made.

    Only a wrong option raises. No other trouble may keep a service from starting.
    """
    max_bytes = _DEFAULT_MAX_BYTES if given_max_bytes is None else given_max_bytes
    folder, problem = multiprocess_folder(), None
    where = chosen or ""
    if folder and not chosen:
        with contextlib.suppress(OSError):  # it is relative, and our working folder is gone
            where = os.path.join(str(Location.of_path(folder).path), "")
    if chosen or os.path.exists(where):
        try:
            # The command's processes would empty a wiped folder's pool in place. Replacing its file
            # also gives the space back.
            if fresh or (not chosen and was_wiped(where)):
                _replace_with_empty(location_of(where), max_bytes, quietly=not fresh)
            return open_compacted(lambda: open_at(where, max_bytes), given_max_bytes, _say), where
        except (PoolError, OSError) as error:
            if chosen and _is_wrong_choice(error):
                raise
            where, problem = "", error
    try:
        fileless = Mapping.create(Location(), max_bytes=max_bytes)
    except (PoolError, OSError) as error:
        _say(f"{error}; the command runs with no pool")
        return None
    if problem:
        _say(f"{problem}; metrics last only as long as the command")
    return fileless, where


def _replace_with_empty(location: Location, max_bytes: int, quietly: bool) -> None:
    try:
        with alone_on(location) as old, replacement(location, old, max_bytes):
            pass
    except (FileNotFoundError, PoolFormatError):
        pass  # there is no pool to empty, and opening the path will say if that is a mistake
    except (PoolError, OSError) as error:
        if not quietly:
            _say(f"--fresh is ignored, and the pool keeps its counts: {error}")


def _is_wrong_choice(error: Exception) -> bool:
    if isinstance(error, OSError):
        return error.errno != errno.ENOMEM
    return str(error).endswith((status_text(lib.SC_POOL_FOREIGN), status_text(lib.SC_POOL_SYMLINK)))


def _hand_over(pool: Mapping, where: str, max_bytes: int) -> Handover:
    try:
        descriptor = fcntl.fcntl(pool.descriptor, fcntl.F_DUPFD, FIRST_DESCRIPTOR)
    except OSError:  # the limit on open files is lower
        descriptor = fcntl.fcntl(pool.descriptor, fcntl.F_DUPFD, 3)
    os.lseek(descriptor, UNUSED, os.SEEK_SET)
    address, secret = "", os.urandom(16).hex()
    has_file = pool.location.path is not None
    try:
        kept = KeptPool(pool.descriptor, pool.id, has_file, lambda: lib.sc_pool_close(pool.pointer))
        address = keeper.start(kept, secret)
    except OSError as error:
        _say(f"a process that closes its descriptors may lose the pool: {error}")
    device, inode = pool.file
    return Handover(descriptor, device, inode, max_bytes, time.time_ns(), address, secret, where)
