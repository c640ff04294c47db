"""`show`: prints the series of a pool, or of saved snapshots, once."""

import argparse
import os

from .._base.errors import PoolError
from .._pool.mapping import Location
from .._snapshot import table
from .._snapshot.snapshot import Snapshot
from . import _output, _pools, _selection, _series_json


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        nargs="*",
        metavar="POOL",
        type=_source,
        help="a pool's name, its path if it has a slash, or a saved snapshot if it ends in .json; "
        "several are added up",
    )
    _pools.add_pid_flag(parser, action="append", default=[], dest="by_pid")
    _selection.add_arguments(parser)
    parser.add_argument(
        "--save", metavar="FILE", help="write the series to a snapshot file instead of a table"
    )
    _output.add_json_flag(parser)


def _source(word: str) -> Location | str:
    return word if word.lower().endswith(".json") else _pools.location_of(word)


def _read(source: Location | str) -> Snapshot:
    if isinstance(source, Location):
        return _selection.read(_pools.open_readonly(source))
    try:
        return Snapshot.load(source)
    except (FileNotFoundError, ValueError) as error:
        # The name or the path of a pool may end in .json too.
        try:
            return _read(_pools.location_of(source))
        except (PoolError, OSError, argparse.ArgumentTypeError):
            raise error from None


def _refuse_repeats(sources: list[Location | str]) -> None:
    seen = set()
    for source in sources:
        path = source if isinstance(source, str) else str(source.path)
        try:
            status = os.stat(path)
            file: object = status.st_dev, status.st_ino
        except OSError:
            file = path
        if file in seen:
            raise _output.UsageError(f"{source} is given twice, and would be counted twice")
        seen.add(file)


def _refuse_to_overwrite(path: str) -> None:
    try:
        _pools.open_readonly(Location.of_path(path))
    except (PoolError, OSError):
        return
    raise _output.UsageError(f"--save would overwrite the pool {path!r}")


def run(arguments: argparse.Namespace) -> None:
    sources = arguments.sources + arguments.by_pid
    if not sources:
        raise _output.UsageError("give a POOL or --pid (see 'scalable-counters show --help')")
    _refuse_repeats(sources)
    whole = _read(sources[0]) if len(sources) == 1 else Snapshot.merge(map(_read, sources))
    shown = _selection.chosen(whole, arguments)
    if arguments.save is not None:
        _refuse_to_overwrite(arguments.save)
        shown.save(arguments.save)
    if arguments.json:
        _series_json.print_list(shown)
    elif arguments.save is not None:
        return
    elif shown:
        table.print_report(shown)
    else:
        subject = f"{sources[0]} has" if len(sources) == 1 else "they have"
        print(_output.printable(f"{subject} no series{' that match' if whole else ''}"))
