"""`usage`: which metrics take up a pool's space."""

import argparse

from .._pool.usage import Usage, usage_of
from . import _output, _pools
from ._numbers import format_bytes


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    _output.add_json_flag(parser)


def _as_json(usage: Usage) -> dict[str, object]:
    return {key: value for key, value in usage._asdict().items() if key != "live_entries"}


def _cells(usage: Usage) -> list[str]:
    label = usage.widest_label
    return [
        usage.name,
        "" if label is None else f"{label} ({usage.widest_label_values:,})",
        f"{usage.series:,}",
        f"{usage.removed:,}",
        format_bytes(usage.bytes),
    ]


def run(arguments: argparse.Namespace) -> None:
    mapping = _pools.open_readonly(arguments.pool)._mapping
    found = usage_of(mapping, with_labels=True)
    if arguments.json:
        _output.print_json([_as_json(each) for each in found])
        return
    removed = sum(each.removed_bytes for each in found)
    summary = (
        f"{arguments.pool} is {mapping.used_ratio:.1%} full: {format_bytes(mapping.used_bytes)} "
        f"of {format_bytes(mapping.capacity)}"
    )
    if mapping.capacity < mapping.max_bytes:
        summary += ", which is all that its file system allows"
    if removed:
        summary += f". What has been removed takes {format_bytes(removed)}"
    print(_output.printable(f"{summary}."))
    if found:
        headings = ["name", "widest label (values)"], ["series", "removed", "bytes"]
        _output.console().print(_output.table(*headings, map(_cells, found)))
