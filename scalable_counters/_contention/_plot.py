"""Throughput and error against workers."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from typing import TYPE_CHECKING, Any

from . import _machine
from ._contender import KINDS, Scenario

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ._sweep import Case

_Curves = dict[str, list[dict[str, Any]]]  # each counter's results, by number of workers
_MOST_PANELS = 12
# There are more contenders than the ten colours in Matplotlib's default cycle.
COLOURS = [*(f"C{index}" for index in range(10)), "black", "gold", "navy", "lime"]
# A user's counters have colours of their own, so that none can be taken for a built-in one.
_ADDED_COLOURS = ["magenta", "teal", "maroon", "indigo"]
_STYLES: dict[str, dict[str, Any]] = {
    "ours": {"marker": "o", "linestyle": "-"},
    "added": {"marker": "s", "linestyle": "-", "linewidth": 3},
}
_OTHERS_STYLE: dict[str, Any] = {"marker": "x", "linestyle": "--"}


def _panels(results: dict[Case, dict[str, Any]]) -> dict[Scenario, _Curves]:
    """Groups the results into one panel for each kind of worker and load.

    Panels that have only single points are dropped, unless no panel has a curve.
    """
    panels: dict[Scenario, _Curves] = defaultdict(lambda: defaultdict(list))
    for case, result in results.items():
        # The number of workers is the x axis, so every key gets the same one.
        panels[case.scenario._replace(workers=2)][case.contender.label].append(result)
    curved = {load: each for load, each in panels.items() if max(map(len, each.values())) > 1}
    return dict(list((curved or panels).items())[:_MOST_PANELS])


def _draw_panel(speed: Axes, error: Axes, curves: _Curves) -> None:
    colours, added_colours = itertools.cycle(COLOURS), itertools.cycle(_ADDED_COLOURS)
    for index, points in enumerate(curves.values()):
        origin = points[0]["origin"]
        style = {
            "color": next(added_colours if origin == "added" else colours),
            **_STYLES.get(origin, _OTHERS_STYLE),
        }
        workers = [point["workers"] for point in points]
        low, median, high = (
            [point["events_per_second"][part] or math.nan for point in points]
            for part in ("low", "median", "high")
        )
        speed.plot(workers, median, label=str(index), **style)
        speed.fill_between(workers, low, high, color=style["color"], alpha=0.12, linewidth=0)
        error.plot(workers, [100 * point["error"] for point in points], **style)

    ticks = sorted({point["workers"] for points in curves.values() for point in points})
    speed.set(yscale="log", ylabel="events a second")
    error.set_yscale("symlog", linthresh=0.01)
    error.set(ylabel="error, % (root mean square)", ylim=(-0.002, 150))
    for axes in (speed, error):
        axes.set_xscale("log", base=2)
        axes.set_xticks(ticks, [str(tick) for tick in ticks])
        axes.set_xlabel("workers")
        axes.grid(alpha=0.3)
    legend = error.legend(
        *speed.get_legend_handles_labels(), loc="upper left", bbox_to_anchor=(1.02, 1)
    )
    # The labels are set afterwards, because a user's may start with _, which would hide it, or hold
    # $, which would be taken for mathematics.
    for text, label in zip(legend.get_texts(), curves, strict=True):
        text.set(text=label, parse_math=False)


def draw(figure: Figure, results: dict[Case, dict[str, Any]]) -> None:
    panels = _panels(results)
    figure.suptitle(_machine.headline())
    if not panels:
        return
    figure.set_size_inches(12, 0.4 + 3.6 * len(panels))
    rows = figure.subplots(len(panels), 2, squeeze=False)
    for (speed, error), (load, curves) in zip(rows, panels.items(), strict=True):
        _draw_panel(speed, error, curves)
        speed.set_title(", ".join([KINDS[load.kind][1], *load.conditions()]), loc="left")
