"""`list`: the named pools on this machine, and the pools that running processes have open."""

import argparse
import contextlib
import os
import pwd
from collections.abc import Iterator
from typing import NamedTuple

from .._base.errors import PoolError
from .._os import processes
from .._pool.mapping import Location
from . import _output, _pools, _processes
from ._numbers import format_bytes

_LONGEST_COMMAND = 60


class _PoolRow(NamedTuple):
    name: str | None = None
    path: str | None = None  # by which the other commands can open it
    owner: str | None = None
    size_bytes: int | None = None  # the memory that it takes now
    used_bytes: int | None = None
    max_bytes: int | None = None
    used_ratio: float | None = None
    error: str | None = None
    pid: int | None = None  # one of the processes that have it open
    command: str | None = None  # of that process
    pids: tuple[int, ...] = ()  # all of them


_Holders = list[tuple[int, _processes.OpenPool]]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _output.add_json_flag(parser)


def _named_locations() -> Iterator[Location]:
    folder, prefix = os.path.split(os.fsencode(_processes.NAMED_PREFIX))
    try:
        files = sorted(os.listdir(folder))
    except FileNotFoundError:  # Some systems have no /dev/shm.
        return
    for file in files:
        if file.startswith(prefix):
            with contextlib.suppress(ValueError):  # No pool's name leads to this file.
                yield Location.of_name(file[len(prefix) :].decode("utf-8", "surrogatepass"))


def _holders_by_file() -> dict[tuple[int, int], _Holders]:
    found: dict[tuple[int, int], _Holders] = {}
    for pid in processes.process_ids():
        with contextlib.suppress(OSError):  # It is another user's, or has ended.
            for pool in _processes.pools_of(pid, every_file=False):
                found.setdefault(pool.file, []).append((pid, pool))
    return found


def _owner(user: int) -> str:
    try:
        return pwd.getpwuid(user).pw_name
    except KeyError:
        return str(user)


def _described(location: Location, file: os.stat_result) -> _PoolRow:
    listed = _PoolRow(location.name, location.path, _owner(file.st_uid), 512 * file.st_blocks)
    try:
        pool = _pools.open_readonly(location)._mapping
    except (PoolError, OSError, MemoryError) as error:
        return listed._replace(error=str(error))
    return listed._replace(
        used_bytes=pool.used_bytes, max_bytes=pool.max_bytes, used_ratio=pool.used_ratio
    )


def _best_first(holders: _Holders) -> _Holders:
    """Puts the keeper of `run` last, since its command line says nothing of the service."""
    return sorted(holders, key=lambda each: "/_keeper.py " in processes.command_of(each[0]))


def _with_holders(listed: _PoolRow, holders: _Holders) -> _PoolRow:
    if not holders:
        return listed
    pids = tuple(dict.fromkeys(pid for pid, _ in holders))
    return listed._replace(pid=pids[0], command=processes.command_of(pids[0]), pids=pids)


def _pools_here() -> Iterator[_PoolRow]:
    open_pools = {file: _best_first(holders) for file, holders in _holders_by_file().items()}
    for named in _named_locations():
        with contextlib.suppress(FileNotFoundError):  # It has just been removed.
            file = os.lstat(str(named.path))
            holders = open_pools.pop((file.st_dev, file.st_ino), [])
            yield _with_holders(_described(named, file), holders)
    for holders in open_pools.values():
        location = next((pool.location for _, pool in holders if pool.location), None)
        if location is None:
            yield _with_holders(_PoolRow(error=_processes.why_unreachable(holders[0][0])), holders)
            continue
        with contextlib.suppress(OSError):  # The process has just ended.
            yield _with_holders(_described(location, os.stat(str(location.path))), holders)


def _text_cells(pool: _PoolRow) -> list[str]:
    has_file = pool.path is not None and not processes.is_through_a_process(pool.path)
    return [pool.name or (str(pool.path) if has_file else "(no file here)"), pool.owner or "?"]


def _process_cells(pool: _PoolRow) -> list[str]:
    command = pool.command or ""
    if len(command) > _LONGEST_COMMAND:
        command = f"{command[: _LONGEST_COMMAND - 3]}..."
    return [str(pool.pid or ""), command]


def _number_cells(pool: _PoolRow) -> list[str]:
    sizes = [pool.size_bytes, pool.max_bytes]
    ratio = "?" if pool.used_ratio is None else f"{pool.used_ratio:.1%}"
    return [*("?" if size is None else format_bytes(size) for size in sizes), ratio]


def run(arguments: argparse.Namespace) -> None:
    pools = list(_pools_here())
    if arguments.json:
        _output.print_json([pool._asdict() for pool in pools])
    elif pools:
        rows = [_text_cells(pool) + _process_cells(pool) + _number_cells(pool) for pool in pools]
        table = _output.table(["pool", "owner", "pid", "command"], ["size", "limit", "full"], rows)
        _output.console().print(table)
        if errors := [_output.printable(pool.error) for pool in pools if pool.error]:
            print("", *errors, sep="\n")
    else:
        print("there are no named pools")
    if pools and not arguments.json and not processes.CAN_LOOK:
        print("only on Linux are the processes listed, and the pools that have no name")
