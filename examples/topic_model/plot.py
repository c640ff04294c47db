"""The plots of `__main__` and of `speed_up`."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .counts import SCHEMES
from .experiment import Variant
from .runs import Result, speed_up

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_COLOURS = dict(
    zip(SCHEMES, ["#000000", "#0072b2", "#56b4e9", "#009e73", "#e69f00", "#d55e00"], strict=True)
)
_TITLES = {"gibbs": "Gibbs sampling", "automaton": "Stochastic cellular automaton"}


def save_plot(variants: Sequence[Variant], title: str, path: Path) -> None:
    """Log-likelihood by iteration, beside where each seed ended."""
    algorithms = list(dict.fromkeys(variant.algorithm for variant in variants))
    figure = Figure(figsize=(10, 0.5 + 3.5 * len(algorithms)), dpi=100, layout="constrained")
    figure.suptitle(title)
    rows = figure.subplots(len(algorithms), 2, squeeze=False, sharey="col", width_ratios=[3, 2])
    for algorithm, (by_iteration, at_end) in zip(algorithms, rows, strict=True):
        shown = [variant for variant in variants if variant.algorithm == algorithm]
        for column, variant in enumerate(shown):
            curves, colour = variant.curves, _COLOURS[variant.counts]
            by_iteration.plot(curves.mean(0), color=colour, linewidth=1.2, label=variant.counts)
            by_iteration.fill_between(
                range(curves.shape[1]), curves.min(0), curves.max(0), color=colour, alpha=0.12, lw=0
            )
            at_end.plot(np.full(len(curves), column), curves[:, -1], "o", color=colour, alpha=0.6)
            at_end.hlines(curves[:, -1].mean(), column - 0.3, column + 0.3, color=colour)
        by_iteration.set(
            title=f"{_TITLES[algorithm]}: mean and range of the seeds",
            xlabel="iteration",
            ylabel="log-likelihood per held-out token",
        )
        by_iteration.legend(loc="lower right", ncols=2)
        at_end.set_title("Each seed after the last iteration")
        at_end.set_xticks(range(len(shown)), [variant.counts for variant in shown], rotation=25)
        for axes in (by_iteration, at_end):
            axes.grid(axis="y", alpha=0.3)
    figure.savefig(path)


def _plot_speed_ups(axes: Axes, times: list[Result], megabits: int) -> None:
    links = [("limited", f"{megabits:,} Mbit/s", "o-"), ("unlimited", "no limit", "s--")]
    sizes = sorted({each.tokens for each in times})
    for link, label, style in links:
        for name, colour in _COLOURS.items():
            runs = {each.tokens: each for each in times if (each.link, each.counts) == (link, name)}
            if name != "uint32" and len(runs) == len(sizes):
                ratios = [speed_up(runs[n], times) for n in sizes]
                axes.plot(sizes, ratios, style, color=colour, label=f"{name}, {label}")
    axes.axhline(1, color=_COLOURS["uint32"], linewidth=1, label="uint32")
    axes.set(title="An iteration on two hosts", xscale="log", xlabel="tokens in the corpus")
    axes.set(ylabel="times as fast as uint32", ylim=(0, None))
    axes.set_xticks(sizes, [f"{size / 1e6:g}M" for size in sizes])
    axes.minorticks_off()


def _plot_likelihoods(axes: Axes, fits: list[Result]) -> None:
    for each in fits:
        axes.plot(each.fit.log_likelihoods, color=_COLOURS[each.counts], label=each.counts)
    axes.set(title=f"Fitting {fits[0].tokens / 1e6:g}M tokens", xlabel="iteration")
    axes.set_ylabel("log-likelihood per held-out token")


def save_speed_up_plot(
    times: list[Result], fits: list[Result], megabits: int, title: str, path: Path
) -> None:
    figure = Figure(figsize=(10, 4), dpi=100, layout="constrained")
    figure.suptitle(title)
    (panels,) = figure.subplots(1, bool(times) + bool(fits), squeeze=False)
    if times:
        _plot_speed_ups(panels[0], times, megabits)
    if fits:
        _plot_likelihoods(panels[-1], fits)
    for axes in panels:
        axes.grid(axis="y", alpha=0.3)
        axes.legend(fontsize="small")
    figure.savefig(path)
