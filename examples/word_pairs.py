"""Counts word pairs in a hashed array of one-byte counters, and compares collections.Counter."""

import argparse
import collections
import hashlib
import io
import itertools
import json
import signal
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray
from rich import box
from rich.console import Console
from rich.table import Column, Table
from text_files import NotTextError, read_text, words_of

import scalable_counters as sc

SCHEMES = {
    "Csuros(16)": sc.Csuros(16),
    "Morris(1.08)": sc.Morris(1.08),
    "Morris(2)": sc.Morris(2),
    "Exact(8)": sc.Exact(8),
}
CELLS_PER_PAIR = 8
BATCH = 1 << 16


def pairs_of(texts: Iterable[str]) -> Iterator[str]:
    """Neighbouring words. A pair may span lines and sentences, but not files."""
    for text in texts:
        yield from map(" ".join, itertools.pairwise(words_of(text)))


def cells_of(pairs: Iterable[str], cells: int) -> NDArray[np.intp]:
    # Python's own hash() changes from run to run.
    digests = b"".join(hashlib.blake2b(pair.encode(), digest_size=8).digest() for pair in pairs)
    return np.asarray(np.frombuffer(digests, "<u8") % np.uint64(cells), np.intp)


def count_hashed(pairs: Iterator[str], cells: int, scheme: sc.Scheme) -> sc.CounterArray:
    array = sc.CounterArray(cells, scheme)
    while (batch := cells_of(itertools.islice(pairs, BATCH), cells)).size:
        array.inc(batch)
    return array


def size_of(counter: collections.Counter[str]) -> int:
    """The table, the keys and the counts, less the small integers that Python shares."""
    owned = itertools.chain(counter, (count for count in counter.values() if count > 256))
    return sys.getsizeof(counter) + sum(map(sys.getsizeof, owned))


def compare(counter: collections.Counter[str], array: sc.CounterArray, top: int) -> dict[str, Any]:
    pairs = sorted(counter, key=lambda pair: (-counter[pair], pair))
    counts = np.array([counter[pair] for pair in pairs])
    cells = cells_of(pairs, array.shape[0])
    estimates = array[cells]
    # Work out what each pair's cell would hold if it counted exactly. Its difference from the
    # pair's own count is the error from hash collisions, and its difference from the estimate is
    # the scheme's error.
    _, first_in_cell, cell_numbers = np.unique(cells, return_index=True, return_inverse=True)
    cell_counts = np.bincount(cell_numbers, counts)[cell_numbers]

    errors = []
    for low in (10**power for power in range(len(str(counts[0])))):
        band = (low <= counts) & (counts < 10 * low)
        if band.any():
            own, in_cell, estimate = counts[band], cell_counts[band], estimates[band]
            errors.append(
                {
                    "counts": [low, 10 * low - 1],
                    "pairs": own.size,
                    "collided": np.mean(in_cell > own),
                    "collision_error": np.mean((in_cell - own) / own),
                    "scheme_error": np.mean(abs(estimate - in_cell) / own),
                    "total_error": np.mean(abs(estimate - own) / own),
                }
            )
    return {
        "pairs": counter.total(),
        "distinct_pairs": len(counter),
        "cells": array.shape[0],
        "saturated_cells": int(np.sum(estimates[first_in_cell] >= array.scheme.max_count)),
        "counter_bytes": size_of(counter),
        "array_bytes": array.nbytes,
        "errors": errors,
        "commonest": [
            {"pair": pair, "count": int(count), "cell_count": int(in_cell), "estimate": estimate}
            for pair, count, in_cell, estimate in zip(
                pairs[:top], counts, cell_counts, estimates, strict=False
            )
        ],
    }


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    numbers = (Column(heading, justify="right") for heading in headings[1:])
    table = Table(Column(headings[0], overflow="fold"), *numbers, box=box.SIMPLE_HEAD)
    for row in rows:
        table.add_row(*row)
    Console(markup=False, emoji=False, highlight=False).print(table)


def print_report(report: dict[str, Any]) -> None:
    print(f"{report['pairs']:,} pairs, {report['distinct_pairs']:,} distinct")
    print(f"collections.Counter: {report['counter_bytes']:,} bytes, the pairs themselves included")
    print(
        f"{report['scheme']} array: {report['array_bytes']:,} bytes, "
        f"{report['array_bytes'] / report['counter_bytes']:.1%} of that"
    )
    if report["saturated_cells"]:
        print(f"Cells that reached the scheme's largest count: {report['saturated_cells']:,}")
    print("\nMean error, as a share of the pair's true count:")
    shares = ("collided", "collision_error", "scheme_error", "total_error")
    print_table(
        ["true count", "pairs", "share a cell", "from collisions", "from scheme", "in all"],
        (
            ["{:,}-{:,}".format(*band["counts"]), f"{band['pairs']:,}"]
            + [f"{band[share]:.1%}" for share in shares]
            for band in report["errors"]
        ),
    )
    if report["commonest"]:
        print_table(
            ["commonest pairs", "Counter", "with collisions", "array"],
            (
                [row["pair"], *(f"{row[key]:,.0f}" for key in ("count", "cell_count", "estimate"))]
                for row in report["commonest"]
            ),
        )


def say(message: str) -> None:
    """Prints a message on one line, whatever characters a file's name has."""
    shown = "".join(each if each.isprintable() else ascii(each)[1:-1] for each in message)
    print(f"word_pairs: {shown}", file=sys.stderr)


def fail(message: str, status: int = 1) -> NoReturn:
    say(message)
    sys.exit(status)


def read(path: str, encoding: str | None) -> str:
    guesses: list[str] = []
    try:
        text = read_text(path, encoding, guesses.append)
    except OSError as error:
        fail(f"{path}: {error.strerror}")
    except NotTextError as error:
        fail(f"{path} {error}")
    if not any(words_of(text)):
        fail(f"{path} has no words" if text else f"{path} is empty")
    for guess in guesses:
        say(f"{path} {guess}")
    return text


def whole_number(least: int, most: int) -> Callable[[str], int]:
    def number(text: str) -> int:
        if not least <= int(text) <= most:
            raise argparse.ArgumentTypeError(f"must be from {least} to {most}, got {text}")
        return int(text)

    return number


def text_encoding(name: str) -> str:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        raise argparse.ArgumentTypeError(f"{name!r} is no encoding of text files") from None
    return name


class OneLineParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        fail(f"{message} (see --help)", 2)


def parse() -> argparse.Namespace:
    parser = OneLineParser(description=__doc__)
    add = parser.add_argument
    add("files", nargs="+", metavar="FILE")
    add("--encoding", type=text_encoding, help="of the files that have no byte-order mark")
    add("--scheme", choices=SCHEMES, default="Csuros(16)", help="default: %(default)s")
    add("--cells", type=whole_number(1, 2**36), help=f"default: {CELLS_PER_PAIR} a distinct pair")
    add("--top", type=whole_number(0, 10**9), default=10, help="pairs to list; default: 10")
    add("--seed", type=whole_number(0, 2**64 - 1), default=1, help="of the counters; default: 1")
    add("--json", action="store_true", help="print JSON instead of tables")
    return parser.parse_args()


def main() -> None:
    arguments = parse()
    texts = [read(path, arguments.encoding) for path in arguments.files]
    counter = collections.Counter(pairs_of(texts))
    if not counter:
        fail("no file has two words, so there are no pairs")

    sc.seed(arguments.seed)
    cells = arguments.cells or CELLS_PER_PAIR * len(counter)
    array = count_hashed(pairs_of(texts), cells, SCHEMES[arguments.scheme])
    report = {"scheme": arguments.scheme, **compare(counter, array, arguments.top)}
    if arguments.json:
        print(json.dumps(report, indent=2))
    else:
        print_report(report)


if __name__ == "__main__":
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)  # end quietly in a pipe to `head`
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # not every terminal has every letter
    try:
        main()
    except MemoryError:
        fail("out of memory; try fewer files or fewer --cells")
