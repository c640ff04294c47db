"""`compact`: gives back the space of removed series, in a pool that no process has open."""

import argparse

from .._base.binding import lib, status_text
from .._pool.compaction import compact
from . import _output, _pools
from ._numbers import byte_size, format_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    parser.add_argument(
        "--max-bytes",
        type=byte_size,
        metavar="N",
        help="the most that the pool may grow to from now on, such as 64MiB (default: as before)",
    )


def run(arguments: argparse.Namespace) -> None:
    location, max_bytes = arguments.pool, arguments.max_bytes
    try:
        with _pools.explaining_absence(location):
            result = compact(location, max_bytes)
    except ValueError:
        limits = status_text(lib.SC_BAD_MAX_BYTES)
        raise _output.UsageError(f"--max-bytes: {limits}, got {max_bytes}") from None
    before, after, limit = map(format_bytes, result)
    print(_output.printable(f"{location} went from {before} to {after}, and may grow to {limit}"))
