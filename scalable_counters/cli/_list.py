"""`list`: the named pools on this machine."""

import argparse
import contextlib
import os
import pwd
from collections.abc import Iterator
from typing import NamedTuple

from .._base.errors import PoolError
from .._pool.mapping import Location
from . import _output, _pools
from ._numbers import format_bytes


class _Listed(NamedTuple):
    name: str
    path: str
    owner: str
    size_bytes: int  # the memory that it takes now
    used_bytes: int | None = None
    max_bytes: int | None = None
    error: str | None = None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _output.add_json_flag(parser)


def _locations() -> Iterator[Location]:
    folder, prefix = os.path.split(os.fsencode(str(Location.of_name("x").path)[:-1]))
    for file in sorted(os.listdir(folder)):
        if file.startswith(prefix):
            with contextlib.suppress(ValueError):  # no pool's name leads to this file
                yield Location.of_name(file[len(prefix) :].decode("utf-8", "surrogatepass"))


def _owner(user: int) -> str:
    try:
        return pwd.getpwuid(user).pw_name
    except KeyError:
        return str(user)


def _pools_here() -> Iterator[_Listed]:
    for location in _locations():
        name, path = str(location.name), str(location.path)
        try:
            file = os.lstat(path)
        except FileNotFoundError:  # removed just now
            continue
        listed = _Listed(name, path, _owner(file.st_uid), 512 * file.st_blocks)
        try:
            pool = _pools.open_readonly(location)
            listed = listed._replace(used_bytes=pool.used_bytes, max_bytes=pool.max_bytes)
        except (PoolError, OSError, MemoryError) as error:
            listed = listed._replace(error=str(error))
        yield listed


def _cells(pool: _Listed) -> list[str]:
    known = [pool.name, pool.owner, format_bytes(pool.size_bytes)]
    if pool.used_bytes is None or pool.max_bytes is None:
        return [*known, "?", "?"]
    return [*known, format_bytes(pool.max_bytes), f"{pool.used_bytes / pool.max_bytes:.1%}"]


def run(arguments: argparse.Namespace) -> None:
    pools = list(_pools_here())
    if arguments.json:
        _output.print_json([pool._asdict() for pool in pools])
    elif pools:
        table = _output.table(["pool", "owner"], ["size", "limit", "full"], map(_cells, pools))
        _output.console().print(table)
        if errors := [_output.printable(pool.error) for pool in pools if pool.error]:
            print("", *errors, sep="\n")
    else:
        print("there are no named pools")
