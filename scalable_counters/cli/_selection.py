"""What `show` and `watch` share: reading a pool, and the flags that choose series."""

import argparse
import itertools
from collections.abc import Iterable, Iterator

from .._exporting.client_types import client_type_of, flattened, full_name, without_old_modes
from .._exporting.common import PROMETHEUS_PLAIN_STEM, PROMETHEUS_UNSAFE, escaped
from .._fast import GaugeReading
from .._pool.pool import Pool
from .._pool.snapshot import Group
from .._snapshot import operations
from .._snapshot.kinds import KINDS
from .._snapshot.sample import Sample
from .._snapshot.snapshot import Snapshot
from . import _numbers


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--match",
        action="append",
        metavar="PATTERN",
        help="only the metrics whose name, in the pool or in a scrape, matches this shell pattern",
    )
    add_where_flag(parser)
    parser.add_argument(
        "--by",
        action="extend",
        type=lambda text: [label.strip() for label in text.split(",") if label.strip()],
        metavar="LABELS",
        help="add up each metric's series, keeping these comma-separated labels ('' for none)",
    )
    parser.add_argument(
        "--top", type=_numbers.count, metavar="N", help="only the N largest series, largest first"
    )


def add_where_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--where",
        action="append",
        default=[],
        type=_label_and_value,
        metavar="LABEL=VALUE",
        help="only the series whose label has this value; may be repeated",
    )


def _label_and_value(text: str) -> tuple[str, str]:
    label, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected LABEL=VALUE, got {text!r:.40}")
    return label, value


def matches(pattern: str, name: str, kind: str) -> bool:
    """Returns whether a shell pattern matches a metric's name in a pool or in a scrape."""
    stem = name.removesuffix("_total") if kind in ("counter", "keys") else name
    stems, names = [stem], [name]
    # A scrape also escapes a plain name that clashes with another. Few do, so that form counts only
    # if the pattern spells it out. Otherwise `U*` would match every metric.
    in_scrape = escaped(name, PROMETHEUS_UNSAFE)
    if not PROMETHEUS_PLAIN_STEM.fullmatch(stem) or pattern.startswith(in_scrape):
        stems.append(in_scrape)
    names += [each + ending for each in stems for ending in ("", *KINDS[kind].scrape_endings)]
    return any(map(operations.name_matcher(pattern), names))


def selected(snapshot: Snapshot, arguments: argparse.Namespace) -> Snapshot:
    """Applies `--match` and `--where`."""
    if arguments.match is not None:
        names = {
            name
            for name, kind in {(each.name, each.kind) for each in snapshot}
            # `read` shows an info as a gauge, with `_info` added to its name in the pool.
            for form in {name, name.removesuffix("_info") if kind == "gauge" else name}
            if any(matches(pattern, form, kind) for pattern in arguments.match)
        }
        snapshot = Snapshot(operations.select(snapshot, names.__contains__, {}))
    for label, value in arguments.where:
        snapshot = snapshot.select(**{label: value})
    return snapshot


def totalled(snapshot: Snapshot, arguments: argparse.Namespace) -> Snapshot:
    """Applies `--by`."""
    return snapshot if arguments.by is None else snapshot.total(*arguments.by)


def chosen(snapshot: Snapshot, arguments: argparse.Namespace) -> Snapshot:
    """Applies all the flags."""
    snapshot = totalled(selected(snapshot, arguments), arguments)
    return snapshot if arguments.top is None else snapshot.top(arguments.top)


def read(pool: Pool, *, lifetime: bool = False) -> Snapshot:
    """Returns a pool's snapshot, with the metrics of prometheus_client as a scrape shows them.

    With `lifetime`, counters include their reset totals.
    """
    definitions = pool._groups(series=False)
    shown = {group.line for group in without_old_modes(definitions)}
    translated = {
        group.name
        for group in definitions
        if group.line not in shown or client_type_of(group) in ("enum", "info")
    }
    snapshot = pool._samples(lifetime=lifetime)
    if not translated:
        return snapshot
    result = Snapshot()
    for name, samples in itertools.groupby(snapshot, lambda sample: sample.name):
        result += _gauges(pool._groups(name=name)) if name in translated else samples
    return result


def _gauges(definitions: Iterable[Group]) -> Iterator[Sample]:
    for definition in without_old_modes(list(definitions)):
        for group in flattened(definition):
            for values, reading, *_ in group.series:
                labels = dict(zip(group.label_names, values, strict=True))
                if client_type_of(group) in ("enum", "info"):
                    reading = GaugeReading(reading.value)
                yield Sample(full_name(group), labels, group.help, reading)
