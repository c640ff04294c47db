"""`bench`: which counter is fastest on this machine, and at what error."""

import argparse
import contextlib
import itertools
import math
import os
import re
import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from .._base import plots as _plots
from .._contention import _machine
from .._contention._added import Addition, PythonFactory, contenders_for, kinds_for
from .._contention._advice import NEARLY_AS_FAST, advise
from .._contention._contender import INSTRUMENTS, KINDS, Contender, Instrument, Kind, Scenario
from .._contention._contenders import CONTENDERS
from .._contention._plot import draw
from .._contention._sweep import Case, summarise
from . import _numbers, _scheme_text
from ._output import UsageError, add_json_flag, console, print_json, printable, table
from ._racing import millions, percent, sweep_with_progress

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_Value = TypeVar("_Value")
_Number = TypeVar("_Number", int, float)

_MOST_TRIALS = 1_000_000
# The most memory for one trial's histograms. A default pool must hold them and their names.
_MOST_BYTES = 200 << 20
_INSTRUMENT_OF = {
    key: each.instrument for some in CONTENDERS.values() for key, each in some.items()
}
_KEYS = sorted(_INSTRUMENT_OF, key=_INSTRUMENT_OF.__getitem__)


def _list_of(parse: Callable[[str], _Value]) -> Callable[[str], list[_Value]]:
    return lambda text: list(dict.fromkeys(parse(part.strip()) for part in text.split(",")))


def _one_of(names: list[str]) -> Callable[[str], str]:
    def parse(text: str) -> str:
        if text not in names:
            raise argparse.ArgumentTypeError(f"expected {', '.join(names)}; got {text!r:.40}")
        return text

    return parse


def _within(parse: Callable[[str], _Number], low: float, high: float) -> Callable[[str], _Number]:
    def checked(text: str) -> _Number:
        try:
            number = parse(text)
        except ValueError:
            raise argparse.ArgumentTypeError(f"expected a number, got {text!r:.40}") from None
        if not low <= number <= high:
            raise argparse.ArgumentTypeError(f"must be from {low} to {high}, got {text!r:.40}")
        return number

    return checked


def _addition(text: str) -> tuple[str, Addition]:
    """Parses the argument of `--add`, and returns it with what it names."""
    if text.endswith(".c"):
        if not Path(text).is_file():
            raise argparse.ArgumentTypeError(f"there is no file {text!r:.200}")
        return text, Path(text)
    if named := re.fullmatch(r"(\w[\w.]*):(\w[\w.]*)", text):
        return text, PythonFactory(*named.groups())
    try:
        return text, _scheme_text.scheme(text)
    except argparse.ArgumentTypeError as error:
        raise argparse.ArgumentTypeError(
            f"takes a scheme, module:callable or file.c; as a scheme, {error}"
        ) from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "A LIST has commas between its values. Every combination of them is run."
    count, fraction = _numbers.count, _numbers.fraction
    lists: dict[str, tuple[Callable[[str], object], str]] = {
        "--kinds": (_one_of(list(KINDS)), f"of worker: {', '.join(KINDS)} (default: all)"),
        "--instruments": (_one_of(list(INSTRUMENTS)), "counter, histogram (default: counter)"),
        "--workers": (_within(count, 1, 1024), "how many (default: 1, 2, 4 and one for each core)"),
        "--work": (_within(count, 0, 10**6), "nanoseconds of other work before each operation"),
        "--counters": (_within(count, 1, 10**4), "how many the workers choose among, at random"),
        "--skew": (_within(float, 0, 10), "choose among them by Zipf's law with this exponent"),
        "--reads": (_within(fraction, 0, 0.99), "the share of operations that read, such as 0.1"),
        "--only": (_one_of(_KEYS), f"these counters alone: {', '.join(_KEYS)}"),
    }
    for flag, (parse, help) in lists.items():
        parser.add_argument(flag, type=_list_of(parse), metavar="LIST", help=help)
    parser.add_argument(
        "--add",
        type=_addition,
        action="append",
        default=[],
        metavar="WHAT",
        help="race this too: a scheme such as 'DLMFloat(10)', module:callable, or file.c",
    )
    parser.add_argument(
        "--repeats", type=_within(count, 1, 1000), default=5, help="trials of each (default: 5)"
    )
    parser.add_argument(
        "--seconds", type=_within(float, 0.001, 600), default=0.05, help="a trial (default: 0.05)"
    )
    parser.add_argument(
        "--plot",
        nargs="?",
        const="bench.png",
        metavar="FILE",
        help="draw throughput and error against workers (default: bench.png)",
    )
    add_json_flag(parser)


def _instruments(arguments: argparse.Namespace) -> list[Instrument]:
    named = [_INSTRUMENT_OF[key] for key in arguments.only or ()]
    if arguments.add:
        named.append("counter")
    return arguments.instruments or list(dict.fromkeys(named or ["counter"]))


def _scenarios(arguments: argparse.Namespace) -> list[Scenario]:
    cores = min(_machine.core_count(), 64)
    kinds = arguments.kinds or list(KINDS)
    workers = sorted(arguments.workers or {1, 2, 4, cores})
    loads = [arguments.work or [0], arguments.counters or [1], arguments.reads or [0]]
    skews = arguments.skew or [0]
    if any(skews) and max(arguments.counters or [1]) == 1:
        raise UsageError("--skew needs more than one counter; give --counters too")
    contenders = [*_KEYS, *arguments.add]
    if (
        math.prod(map(len, [kinds, workers, *loads, skews, contenders])) * arguments.repeats
        > _MOST_TRIALS
    ):
        raise UsageError(f"that makes more than {_MOST_TRIALS:,} trials; give shorter lists")
    scenarios = [
        Scenario(kind, count, work, counters, reads, instrument, skew if counters > 1 else 0)
        for instrument in _instruments(arguments)
        for kind, count, work, counters, reads in itertools.product(kinds, workers, *loads)
        for skew in skews
    ]
    chosen = (arguments.kinds, arguments.workers, arguments.work, arguments.counters)
    if not any((*chosen, arguments.reads, arguments.instruments)):
        # With no options, add one scenario for each other axis. All combinations would take many
        # minutes.
        busiest = Scenario("native", max(cores, 2))
        scenarios += [
            busiest._replace(work_ns=200),
            busiest._replace(counters=1000),
            busiest._replace(reads=0.1),
            *(busiest._replace(kind=kind, instrument="histogram") for kind in kinds),
        ]
    return sorted(dict.fromkeys(scenarios), key=lambda scenario: kinds.index(scenario.kind))


def _check_additions(arguments: argparse.Namespace) -> None:
    for text, addition in arguments.add:
        if "counter" not in _instruments(arguments):
            raise UsageError(f"{text} runs only with --instruments counter")
        if not set(kinds := kinds_for(addition)) & set(arguments.kinds or KINDS):
            raise UsageError(f"{text} runs only with --kinds {' or '.join(kinds)}")


def _cases(arguments: argparse.Namespace, added: Sequence[dict[Kind, Contender]]) -> list[Case]:
    contenders = {
        kind: [
            *(each for key, each in CONTENDERS[kind].items() if key in (arguments.only or _KEYS)),
            *(each[kind] for each in added if kind in each),
        ]
        for kind in KINDS
    }
    cases = [
        Case(scenario, contender)
        for scenario in _scenarios(arguments)
        for contender in contenders[scenario.kind]
        if contender.instrument == scenario.instrument
    ]
    for key in arguments.only or ():
        if _INSTRUMENT_OF[key] not in _instruments(arguments):
            raise UsageError(f"{key} runs only with --instruments {_INSTRUMENT_OF[key]}")
        if not any(case.contender.key == key for case in cases):
            kinds = " or ".join(kind for kind in KINDS if key in CONTENDERS[kind])
            raise UsageError(f"{key} runs only with --kinds {kinds}")
    for scenario, contender in cases:
        if (contender.origin, contender.instrument) == ("ours", "histogram"):
            with contender.kit(scenario.workers) as kit:
                most = _MOST_BYTES // kit.native_bytes
            if scenario.counters > most:
                raise UsageError(f"--counters must be at most {most} here for {contender.key}")
    return cases


def _figure_for(path: str) -> "Figure":
    """Makes the figure before the run, so that a bad path or format is refused at once."""
    figure = _plots.figure()
    try:
        _plots.checked_format(figure, path)
    except ValueError as error:
        raise UsageError(str(error)) from None
    folder = Path(path).parent
    if Path(path).is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise UsageError(f"--plot must name a file in a folder that can be written, got {path!r}")
    return figure


def run(arguments: argparse.Namespace) -> None:
    _check_additions(arguments)
    with contextlib.ExitStack() as stack:
        added = [
            stack.enter_context(contenders_for(text, printable(text), addition))
            for text, addition in dict(arguments.add).items()
        ]
        _race(_cases(arguments, added), arguments)


def _race(cases: list[Case], arguments: argparse.Namespace) -> None:
    figure = None if arguments.plot is None else _figure_for(arguments.plot)
    machine = _machine.describe()
    outcome = sweep_with_progress(cases, arguments.repeats, arguments.seconds, log=True)
    results = {case: summarise(case, trials) for case, trials in outcome.trials.items()}
    machine["gil_enabled"] = _machine.gil_enabled()  # now that every peer has been imported
    advice = list(advise(list(results.values())))

    if arguments.json:
        print_json(
            {
                "machine": machine,
                "repeats": arguments.repeats,
                "seconds": arguments.seconds,
                "results": list(results.values()),
                "skipped": outcome.skipped,
                "advice": advice,
            }
        )
    else:
        print(textwrap.fill(_machine.headline(), 80))
        caveats = []
        for scenario, group in itertools.groupby(results, key=lambda case: case.scenario):
            own = [results[case] for case in group]
            _print_scenario(scenario, own)
            if caveat := _caveat(scenario, own):
                print(caveat)
                caveats.append(caveat)
        print(f"\n{textwrap.fill(_LEGEND.format(repeats=arguments.repeats), 80)}")
        for label, reason in outcome.skipped.items():
            print(f"Left out {label}: {printable(reason)}")
        _print_advice(advice, bool(caveats))
    if figure is not None:
        draw(figure, results)
        _plots.save(figure, arguments.plot)


_LEGEND = (
    "* Fastest of ours. M/s: millions of events a second, the median of {repeats}, with the lowest "
    "and highest. Error: root mean square, against the true total. Failed: compare-and-swaps that "
    "failed for each 1,000 events; Adaptive adds by fetch-and-add, and also counts the collisions "
    "that its sampled probes noticed. Bytes: for one counter."
)


def _print_scenario(scenario: Scenario, results: list[dict[str, Any]]) -> None:
    results.sort(key=lambda result: -result["events_per_second"]["median"])
    best = next((result for result in results if result["origin"] == "ours"), None)
    rows = []
    for result in results:
        rate, failed = result["events_per_second"], result["failed_swaps_per_event"]
        size = result["bytes_per_counter"]
        rows.append(
            [
                result["label"] + " *" * (result is best),
                millions(rate["median"]),
                f"{millions(rate['low'])}-{millions(rate['high'])}",
                "0" if result["exact"] else percent(result["error"]),
                "" if failed is None else f"{1000 * failed:,.1f}",
                "" if size is None else f"{size:,}",
            ]
        )
    print(f"\n{scenario}")
    console().print(table(["counter"], ["M/s", "range", "error", "failed", "bytes"], rows))


def _caveat(scenario: Scenario, results: list[dict[str, Any]]) -> str | None:
    """Returns a warning if the workers did not really run at the same time."""
    parallel = scenario.kind != "python" or not _machine.gil_enabled()
    wanted = min(scenario.workers, _machine.core_count()) if parallel else 1
    busiest = max(result["busy_cores"] for result in results)
    if busiest < 0.75 * wanted:
        cores = "one core" if wanted == 1 else f"{wanted} cores"
        return f"The machine is busy: these workers got at most {busiest:.1f} of {cores}."
    if scenario.workers > 1 and _machine.core_count() == 1:
        return "Only one core is available, so these workers took turns."
    return None


def _print_advice(advice: list[dict[str, str]], took_turns: bool) -> None:
    if not advice:
        return
    basis = (
        f"The advice is the simplest of our counters that had {NEARLY_AS_FAST:.0%} of the speed "
        "of our fastest, over these loads."
    )
    if took_turns:
        basis += " Workers took turns, which hides contention, so trust it less."
    print(f"\n{textwrap.fill(basis, 80)}")
    for instrument, opening in [("histogram", "For histograms"), ("counter", "On this machine")]:
        choices = [
            f"{each['label'].rpartition(', ')[2]} for {each['between']}"
            for each in advice
            if each["instrument"] == instrument
        ]
        if choices:
            print(textwrap.fill(f"{opening}, use {' and '.join(choices)}.", 80))
