"""`remove`: deletes a pool, and nothing that is not one."""

import argparse

from . import _pools


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser, or_pid=False)


def run(arguments: argparse.Namespace) -> None:
    with _pools.explaining_absence(arguments.pool):
        arguments.pool.delete()
