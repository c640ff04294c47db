"""Times a topic model with counts in uint32 and in one byte, on two hosts and a slow network.

The hosts are network namespaces that end with this program. The corpus is synthetic.
"""

import argparse
import dataclasses
import json
import signal
import sys
from collections.abc import Iterator
from pathlib import Path

from .counts import SCHEMES
from .options import (
    MOST_TOKENS,
    MOST_WORDS,
    PAPERS_TOPICS,
    PAPERS_WORDS,
    from_one_to,
    plot_path,
)
from .report import print_fits, print_times
from .runs import Link, Result, Runner, shares_of_gain

_AT_EVERY_SIZE = ["uint32", "Morris(1.08)", "Csuros(16)"]


def _parse() -> argparse.Namespace:
    program = "python -m examples.topic_model.speed_up"
    parser = argparse.ArgumentParser(prog=program, description=__doc__)
    add, size, usual = parser.add_argument, from_one_to(MOST_TOKENS), "default: %(default)s"
    add("--tokens", type=size, default=20_000_000, help=f"of the main corpus; {usual}")
    others = [2_000_000, 6_000_000, 60_000_000, 180_000_000]
    add("--other-sizes", type=size, nargs="*", default=others, metavar="TOKENS", help=usual)
    add("--words", type=from_one_to(MOST_WORDS), default=PAPERS_WORDS, help=usual)
    add("--topics", type=from_one_to(1000), default=PAPERS_TOPICS, help=usual)
    add("--megabits", type=from_one_to(100_000), default=1000, help=f"a second, each way; {usual}")
    add("--counts", nargs="+", choices=SCHEMES, default=SCHEMES, help="beside uint32; default: all")
    add("--iterations", type=from_one_to(100_000), default=100, help=usual)
    add("--only", choices=["times", "fits"], help="short runs for time, or long for likelihood")
    add("--keep", type=Path, metavar="FOLDER", help="store each run there, and repeat none")
    add("--plot", type=plot_path, metavar="FILE", help="plot the speed-up and the likelihood")
    add("--json", action="store_true", help="print JSON instead of tables")
    return parser.parse_args()


def _announce(text: str) -> None:
    if sys.stderr.isatty():
        print(text, file=sys.stderr)


def _times(runner: Runner, counts: list[str], main: int, others: list[int]) -> Iterator[Result]:
    few = [name for name in counts if name in _AT_EVERY_SIZE]
    links: list[Link] = ["limited", "unlimited"]
    for tokens in dict.fromkeys([main, *others]):
        _announce(f"Timing {tokens:,} tokens")
        # The fits are short and alternate between kinds of counts, since a machine's speed drifts.
        iterations, rounds = (2, 5) if tokens <= main else (1, 5)
        for link in links:
            yield from runner.run(
                link, tokens, counts if tokens == main else few, iterations, rounds
            )
    yield from runner.run("none", main, few, 2, 11)


def _fits(runner: Runner, counts: list[str], tokens: int, iterations: int) -> Iterator[Result]:
    for name in counts:
        _announce(f"Fitting with {name}")
        # Results vary more from seed to seed than between the fine schemes, so the main ones get
        # three seeds. The link's speed changes no count.
        seeds = 3 if name in _AT_EVERY_SIZE else 1
        yield from runner.run("unlimited", tokens, [name], iterations, seeds, "--recount")


def _run(arguments: argparse.Namespace) -> None:
    runner = Runner(arguments.words, arguments.topics, arguments.megabits, arguments.keep)
    counts = list(dict.fromkeys(["uint32", *arguments.counts]))
    times, fits = [], []
    if arguments.only != "fits":
        times = list(_times(runner, counts, arguments.tokens, arguments.other_sizes))
    if arguments.only != "times":
        fits = list(_fits(runner, counts, arguments.tokens, arguments.iterations))

    title = f"A synthetic corpus of {arguments.words:,} words in {arguments.topics} topics"
    if arguments.json:
        document = {
            part: [each._asdict() | {"fit": dataclasses.asdict(each.fit)} for each in results]
            for part, results in [("times", times), ("fits", fits)]
        }
        for described, each in zip(document["fits"], fits, strict=True):
            described["shares_of_gain"] = shares_of_gain(each, fits)
        print(json.dumps({"corpus": title, "megabits": arguments.megabits, **document}))
    else:
        print(title)
        print_times(times, arguments.megabits)
        print_fits(fits)
    sys.stdout.flush()
    if arguments.plot:
        from .plot import save_speed_up_plot

        save_speed_up_plot(times, fits, arguments.megabits, title, arguments.plot)


def main() -> int:
    arguments = _parse()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the ranks are ended too
    try:
        _run(arguments)
    except OSError as error:
        print(f"topic_model: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
