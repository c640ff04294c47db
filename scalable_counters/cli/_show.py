"""`show`: a pool's counters, once."""

import argparse

from . import _output, _pools


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    _output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    samples = _pools.open_readonly(arguments.pool).snapshot()
    if arguments.json:
        _output.print_json([_pools.series_json(sample) for sample in samples])
    elif samples:
        rows = map(_pools.series_row, samples)
        _output.console().print(_output.table(["series"], ["value", "stddev"], rows))
    else:
        print(_output.printable(f"{arguments.pool} has no series"))
