"""Projects each counter to 64 and 256 cores, from what two cores can measure."""

import argparse
import statistics
import sys
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import controller
from rows import interleaved
from scaling_model import Model, checks, events_worth_one_read

import scalable_counters as sc
from scalable_counters._base import plots as _plots
from scalable_counters._base.binding import lib
from scalable_counters._contention import _machine
from scalable_counters._contention._contender import Instrument, Scenario
from scalable_counters._contention._contenders import CONTENDERS, native_baseline
from scalable_counters._contention._ours import bytes_of
from scalable_counters._contention._plot import COLOURS
from scalable_counters._contention._trial import run_trial
from scalable_counters.cli._output import add_json_flag, console, print_json, table
from scalable_counters.cli._racing import millions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

CORES = (2, 64, 256)
# Some counters write less often as they grow. Their write rate is taken at this count.
COUNT = 10**9
# Each step of Adaptive takes the cache line twice: to add, and then to review its step size.
WRITES_PER_STEP = 2
NATIVE = CONTENDERS["native"]
ALWAYS_WRITE = ("exact", "fetch-add", "cas", "cas-backoff", "mutex")
NEVER_WRITE = ("per-cpu", "local", "cells")
SELDOM_WRITE = ("dlm-float", "dlm-probability", "dotnet")
KEYS = ("adaptive", *SELDOM_WRITE, *NEVER_WRITE, *ALWAYS_WRITE)


def _ns_per_event(key: str, threads: int, seconds: float) -> float:
    contender = NATIVE.get(key) or native_baseline(key, key)
    trial = run_trial(contender, Scenario("native", threads), seconds)
    # The relay's count rises only when its cache line moves to the other core.
    return 1e9 * trial.seconds / max(trial.counted if key == "relay" else trial.events, 1)


def measure(seconds: float, repeats: int) -> dict[tuple[str, int], float]:
    """Median nanoseconds per event, by counter and number of threads."""
    runs = [(key, threads) for key in KEYS for threads in (1, 2)] + [("relay", 2)]
    values = interleaved({run: partial(_ns_per_event, *run, seconds) for run in runs}, repeats)
    return {run: statistics.median(map(float, each)) for run, each in values.items()}


def _write_share(key: str) -> float:
    if key == "dotnet":
        return 2.0 ** (13 - COUNT.bit_length())
    scheme = sc.DLMFloat() if key == "dlm-float" else sc.DLMProbability()
    counter = sc.Counter(scheme)
    counter.inc(COUNT)
    state: Any = counter.state
    return float(scheme.probability(state))


def models(ns: dict[tuple[str, int], float]) -> dict[str, Model]:
    hold, miss = ns["fetch-add", 2], ns["relay", 2]
    # Adaptive samples only under contention, so that cost comes from the run on two threads.
    sampling = 2 * ns["adaptive", 2]
    return {
        "adaptive": Model(sampling, 1 / sc.Adaptive().max_step, WRITES_PER_STEP * hold, miss),
        **{key: Model(ns[key, 1], _write_share(key), hold, miss, True) for key in SELDOM_WRITE},
        **{key: Model(ns[key, 1]) for key in NEVER_WRITE},
        **{key: Model(ns[key, 1], 1, ns[key, 2]) for key in ALWAYS_WRITE},
    }


def draw(figure: "Figure", ns: dict[tuple[str, int], float]) -> None:
    axes, colours = figure.subplots(), iter(COLOURS)
    cores = [2**power for power in range(1, 9)]
    for key, model in models(ns).items():
        rates = [model.events_per_second(each) for each in cores]
        dashes = "--" if NATIVE[key].origin == "ours" else ":"
        [line] = axes.plot(cores, rates, dashes, color=next(colours), label=NATIVE[key].label)
        axes.plot([1, 2], [1e9 / ns[key, 1], 1e9 / ns[key, 2]], "o-", color=line.get_color())
    axes.axvspan(2, cores[-1], color="black", alpha=0.04)
    axes.set_xscale("log", base=2)
    axes.set_xticks([1, *cores], [str(each) for each in (1, *cores)])
    axes.set(yscale="log", xlabel="cores", ylabel="events a second")
    axes.set_title("A projection: points are measured, broken lines are a model", loc="left")
    axes.legend(loc="upper left", bbox_to_anchor=(1.02, 1), fontsize="small")
    axes.grid(alpha=0.3)
    figure.supxlabel(_machine.headline(), fontsize="small")


def _bytes_on(cores: int, instrument: Instrument) -> int:
    """Returns a PerCPU instrument's size: Exact's, plus a fixed amount for each core."""
    fixed = bytes_of(instrument, sc.Exact())
    for_each: int = (bytes_of(instrument, sc.PerCPU()) - fixed) // lib.sc_impl_processors()
    return fixed + cores * for_each


def _price_of_cells(ns: dict[tuple[str, int], float], cores: int) -> dict[str, float]:
    found, miss = models(ns), ns["relay", 2]
    return {
        "cores": cores,
        "counter_bytes": _bytes_on(cores, "counter"),
        "histogram_bytes": _bytes_on(cores, "histogram"),
        "slowest_read_ns": cores * miss,
        "events_worth_one_read": events_worth_one_read(
            found["per-cpu"], found["adaptive"], cores, miss
        ),
    }


def _projection(ns: dict[tuple[str, int], float]) -> dict[str, Any]:
    counters = [
        {
            "label": NATIVE[key].label,
            **model._asdict(),
            "measured_on_two": 1e9 / ns[key, 2],
            "projected": {cores: model.events_per_second(cores) for cores in CORES},
        }
        for key, model in models(ns).items()
    ]
    return {
        "hold_ns": ns["fetch-add", 2],
        "miss_ns": ns["relay", 2],
        "counters": counters,
        "per_cpu": [_price_of_cells(ns, cores) for cores in CORES],
    }


def _print_projection(projection: dict[str, Any]) -> None:
    print(
        f"\nMeasured: one write holds a contended cache line for {projection['hold_ns']:.1f} ns; ",
        end="",
    )
    print(f"moving one to another core takes {projection['miss_ns']:.0f} ns.")
    print("A PROJECTION, in millions of events a second; only 'measured on 2' is a measurement.")
    rows = [
        [
            each["label"],
            f"{each['event_ns']:.2f}",
            f"{each['write_share']:.2g}",
            *map(millions, (each["measured_on_two"], *each["projected"].values())),
        ]
        for each in projection["counters"]
    ]
    headings = ["ns/event", "writes/event", "measured on 2", *(f"{n} cores" for n in CORES)]
    console().print(table(["counter"], headings, rows))

    print("\nWhat PerCPU pays for its cells, PROJECTED. Adaptive is faster if reads come sooner.")
    rows = [[f"{figure:,.0f}" for figure in each.values()] for each in projection["per_cpu"]]
    headings = ["cores", "counter, bytes", "histogram, bytes", "a read, ns", "events between reads"]
    console().print(table([], headings, rows))


def _print_checks(found: list[dict[str, Any]]) -> None:
    print("\nThe model against Paul E. McKenney's measurements, in ns per event in each thread.")
    rows = [
        [machine, counter, str(threads), f"{real:g}", f"{model:.4g}", f"{model / real:.2f}"]
        for machine, counter, threads, real, model in (each.values() for each in found)
    ]
    console().print(table(["machine", "counter"], ["threads", "published", "model", "ratio"], rows))


def _print_controller(runs: list[dict[str, Any]]) -> None:
    print("\nA SIMULATION of Adaptive's own code, in millions of events a second.")
    print(f"An atomic add would reach {millions(1e9 / controller.HOLD_NS)}.")
    rows = [
        [
            "kept" if run["keeps_line"] else "lost",
            *(str(run[key]) for key in controller.Load._fields),
            millions(1e9 * run["cores"] / run["event_ns"]),
            millions(run["events_per_second"]),
            f"{run['step']:.0f}",
        ]
        for run in runs
    ]
    headings = ["cores", "threads a core", "ns/event", "ideal", "simulated", "step"]
    console().print(table(["line"], headings, rows))


def main() -> None:
    printers: dict[str, Callable[[Any], None]] = {
        "projection": _print_projection,
        "check": _print_checks,
        "controller": _print_controller,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=printers, help="one of the three parts")
    parser.add_argument("--plot", metavar="FILE", help="draw the projection")
    parser.add_argument("--quick", action="store_true", help="tiny sizes, to see that it runs")
    add_json_flag(parser)
    arguments = parser.parse_args()
    if arguments.plot and arguments.only not in (None, "projection"):
        parser.error("--plot draws the projection, which --only has left out")

    report: dict[str, Any] = {"machine": _machine.describe()}
    if arguments.only in (None, "projection"):
        if _machine.core_count() < 2:
            sys.exit("the projection needs two cores; try --only check or --only controller")
        figure = _plots.figure(9, 5) if arguments.plot else None
        ns = measure(0.003, 1) if arguments.quick else measure(0.25, 5)
        report["projection"] = _projection(ns)
        if figure is not None:
            draw(figure, ns)
            _plots.save(figure, arguments.plot)
    if arguments.only in (None, "check"):
        report["check"] = [check._asdict() for check in checks()]
    if arguments.only in (None, "controller"):
        loads = controller.LOADS[:2] if arguments.quick else controller.LOADS
        report["controller"] = list(controller.simulate(loads, 2 if arguments.quick else 16))

    if arguments.json:
        print_json(report)
        return
    print(_machine.headline())
    for part, printer in printers.items():
        if part in report:
            printer(report[part])
    if arguments.quick:
        print("\nThis was a quick run at tiny sizes, so only the check means anything.")


if __name__ == "__main__":
    main()
