"""`drop`: removes series from a pool that may be in use."""

import argparse
from collections.abc import Iterator

from .._base.binding import lib
from .._base.errors import PoolError
from .._exporting.client_types import full_name, shown_groups
from .._pool.entry import Entry
from .._pool.mapping import Location, Mapping
from .._pool.snapshot import take_groups
from .._pool.usage import usage_of
from . import _output, _pools, _selection


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s [-h] (POOL | --pid PID) PATTERN [--where LABEL=VALUE]"
    # argparse cannot leave out the first of two positional arguments if a flag may come between
    # them. So the second is the optional one, and `_pool_and_pattern` sorts them out.
    parser.add_argument("first", metavar="POOL", help=_pools.POOL_HELP)
    parser.add_argument(
        "second",
        metavar="PATTERN",
        help="a metric's name, in the pool or in a scrape, or a shell pattern for such names",
    ).required = False
    _pools.add_pid_flag(parser)
    _selection.add_where_flag(parser)


def _pool_and_pattern(arguments: argparse.Namespace) -> tuple[Location, str]:
    if (arguments.pid is None) == (arguments.second is None):
        raise _output.UsageError("give POOL or --pid, and then PATTERN")
    if arguments.pid is not None:
        return arguments.pid, arguments.first
    try:
        return _pools.location_of(arguments.first), arguments.second
    except argparse.ArgumentTypeError as error:
        raise _output.UsageError(f"argument POOL: {error}") from None


def _matching_entries(mapping: Mapping, pattern: str) -> Iterator[Entry]:
    """Yields the live definitions of the names that match, even those that newer ones hide."""
    for usage in usage_of(mapping, with_labels=False):
        for line in usage.live_entries if usage.series else ():
            entry = Entry.at(mapping, line)
            if entry.kind == lib.SC_ENTRY_ARRAY:
                continue
            take = lib.sc_impl_entry_snapshot
            [group] = take_groups(mapping, take, entry.pointer, without_series=True)
            # A scrape may show it under another name, as one of several instances of a metric.
            shown = [group, *shown_groups([group])]
            names = {name for each in shown for name in (each.name, full_name(each))}
            if any(_selection.matches(pattern, name, group.kind) for name in names):
                yield entry


def run(arguments: argparse.Namespace) -> None:
    location, pattern = _pool_and_pattern(arguments)
    mapping = _pools.open_writable(location)._mapping
    dropped: dict[str, int] = {}
    for entry in _matching_entries(mapping, pattern):
        if count := entry.drop_series(arguments.where):
            dropped[entry.name] = dropped.get(entry.name, 0) + count
    if not dropped:
        conditions = "".join(f" with {label}={value!r}" for label, value in arguments.where)
        raise PoolError(f"no series in {location} matches {pattern!r}{conditions}")
    source = repr(next(iter(dropped))) if len(dropped) == 1 else f"{len(dropped):,} metrics"
    print(_output.printable(f"dropped {sum(dropped.values())} series of {source}"))
