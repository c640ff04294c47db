"""`show`: a pool's series, once."""

import argparse

from . import _output, _pools, _series


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    _output.add_json_flag(parser)


def run(arguments: argparse.Namespace) -> None:
    found = _series.read(_pools.open_readonly(arguments.pool))
    if arguments.json:
        _output.print_json([_series.as_json(each) for each in found])
    elif found:
        _print_tables(found)
    else:
        print(_output.printable(f"{arguments.pool} has no series"))


def _print_tables(found: list[_series.Series]) -> None:
    values = [_series.cells(each) for each in found if each.kind != "histogram"]
    histograms = [_series.cells(each) for each in found if each.kind == "histogram"]
    console = _output.console()
    for headings, rows in (
        (_series.VALUE_HEADINGS, values),
        (_series.HISTOGRAM_HEADINGS, histograms),
    ):
        if rows:
            console.print(_output.table(headings[:1], headings[1:], rows))
        if rows is values and values and histograms:
            console.print()
