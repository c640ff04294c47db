"""The results as a table, or as JSON."""

import dataclasses
import itertools
import json
import math
import statistics
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Column, Table

from .experiment import Experiment, Variant
from .runs import Result, ends_of, shares_of_gain, speed_up


def _print_rows(names: list[str], numbers: list[str], rows: Iterable[list[str]]) -> None:
    columns = (Column(heading, justify="right") for heading in numbers)
    table = Table(*names, *columns, box=box.SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    for row in rows:
        table.add_row(*row)
    Console(highlight=False).print(table)


def describe(experiment: Experiment, seeds: int) -> str:
    where = "one process" if experiment.comm is None else f"MPI ranks: {experiment.ranks}"
    return (
        f"Topics: {experiment.topics}, iterations: {experiment.iterations}, seeds: {seeds}, {where}"
    )


def _final_likelihood(variant: Variant) -> str:
    finals = variant.curves[:, -1]
    if finals.size == 1:
        return f"{finals[0]:.3f}"
    return f"{finals.mean():.3f} ± {finals.std(ddof=1) / math.sqrt(finals.size):.3f}"


def _milliseconds(seconds: Iterable[list[float]]) -> str:
    return f"{1e3 * statistics.median(itertools.chain(*seconds)):.2f}"


def _row(variant: Variant) -> list[str]:
    fits, first = variant.fits, variant.fits[0]
    return [
        variant.algorithm,
        variant.counts,
        _final_likelihood(variant),
        *(
            f"{size / 1e3:,.0f}"
            for size in (first.count_bytes, first.model_bytes, first.peak_bytes)
        ),
        _milliseconds(fit.seconds for fit in fits),
        _milliseconds(fit.exchange_seconds for fit in fits),
    ]


def print_table(experiment: Experiment, variants: Sequence[Variant]) -> None:
    corpus = experiment.corpus
    numbers = ["log-\nlikelihood", "array\nkB", "model\nkB", "peak\nkB", "time\nms", "exchange\nms"]
    print(corpus.credit)
    print(
        f"{experiment.documents:,} documents, {corpus.vocabulary_size:,} words, "
        f"{experiment.tokens:,} tokens to fit and {experiment.held_out:,} held out"
    )
    print(describe(experiment, len(variants[0].fits)))
    _print_rows(["algorithm", "counts"], numbers, map(_row, variants))
    print(
        "log-likelihood: per held-out token, mean ± standard error; higher is better\n"
        "array: the counts by word and topic; model: all that one rank stores\n"
        "peak: a rank's resident memory; time, exchange: medians over the iterations"
    )


def print_json(experiment: Experiment, variants: Sequence[Variant]) -> None:
    document = {
        "credit": experiment.corpus.credit,
        "tokens": experiment.tokens,
        "topics": experiment.topics,
        "iterations": experiment.iterations,
        "ranks": experiment.ranks,
        "variants": [dataclasses.asdict(variant) for variant in variants],
    }
    print(json.dumps(document))


def print_times(results: list[Result], megabits: int) -> None:
    links = {"limited": f"{megabits} Mbit/s", "unlimited": "no limit", "none": "one process"}

    def row(each: Result) -> list[str]:
        return [
            links[each.link],
            each.counts,
            f"{each.tokens / 1e6:g}M",
            f"{1e3 * each.seconds:,.0f}",
            f"{1e3 * each.exchange_seconds:,.0f}",
            f"{speed_up(each, results):.2f}",
            f"{(each.fit.wire_bytes or 0) / 1e6:,.1f}",
            f"{each.fit.peak_bytes / 1e6:,.0f}",
        ]

    if results:
        numbers = ["tokens", "time\nms", "exchange\nms", "speed-\nup", "wire\nMB", "peak\nMB"]
        _print_rows(["link", "counts"], numbers, map(row, results))
        print("time, exchange: an iteration's median; wire: what both interfaces sent in one")
        print("peak: a rank's resident memory")


def print_fits(results: list[Result]) -> None:
    def row(each: Result) -> list[str]:
        fit, cells = each.fit, [each.counts]
        for end, share in zip(ends_of(fit), shares_of_gain(each, results), strict=True):
            cells += [f"{end:.3f}", f"{share:.1%}"]
        cells.append(f"{max(each.finals) - min(each.finals):.3f}" if each.finals[1:] else "")
        return [*cells, f"{fit.largest_count:,.0f}", f"{fit.saturated_cells:,}"]

    if results:
        numbers = [
            f"after\n{len(results[0].fit.log_likelihoods) - 1}",
            "gain",
            "recounted",
            "gain",
            "seeds'\nrange",
        ]
        _print_rows(["counts"], [*numbers, "largest\ncount", "saturated\ncells"], map(row, results))
        print("after: mean log-likelihood per held-out token, after that many iterations")
        print("recounted: the same after one more, which counts in uint32")
        print("gain: over the random start, as a share of uint32's")
