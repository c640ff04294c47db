"""A scheme's error at each of many counts, as the rows and the plot of the `accuracy` command."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._schemes import Scheme
from ._distribution import can_be_worked_out, distributions
from ._state_table import Floats, Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_SHARES = (0.025, 0.25, 0.75, 0.975)
_BAND_COLOUR, _RUN_COLOUR = "#4c8fc4", "#b5441e"


class ProfileRow(NamedTuple):
    """The error at one count.

    The fields from `mean` on come from the exact distribution, and are NaN where that cannot be
    computed. `low` and `high` enclose 95 % of counters.
    """

    events: int
    stddev_bound: float
    mean: float = math.nan
    stddev: float = math.nan
    saturation: float = math.nan
    low: float = math.nan
    lower_quartile: float = math.nan
    upper_quartile: float = math.nan
    high: float = math.nan


def profile(
    scheme: Scheme, counts: Sequence[int], progress: Progress | None = None
) -> list[ProfileRow]:
    rows = {count: ProfileRow(count, scheme.stddev(count)) for count in counts}
    if workable := [count for count in counts if can_be_worked_out(scheme, count)]:
        for exact in distributions(scheme, workable, progress):
            figures = (
                exact.mean,
                exact.stddev,
                exact.saturation,
                *exact.quantile(_SHARES).tolist(),
            )
            rows[exact.events] = ProfileRow(exact.events, rows[exact.events].stddev_bound, *figures)
    return list(rows.values())


def counts_to_plot(last: int) -> list[int]:
    """Returns enough counts to draw a smooth curve on both a linear and a logarithmic axis."""
    even = {max(last * step // 100, 1) for step in range(1, 101)}
    return sorted(even | {min(round(last ** (step / 200)), last) for step in range(200)})


def draw(figure: Figure, scheme: Scheme, rows: Sequence[ProfileRow], runs: Floats) -> None:
    """Draws each column of `runs` over the bands of `rows`, as estimates and as errors."""
    counts = np.array([float(row.events) for row in rows])
    plain, relative = figure.subplots(1, 2)
    _draw_panel(plain, rows, runs, np.zeros_like(counts), np.ones_like(counts))
    _draw_panel(relative, rows, runs, counts, counts / 100)
    plain.set(xlabel="true count", ylabel="estimate")
    relative.set(xlabel="true count", ylabel="error, %", xscale="log")
    plain.legend(loc="upper left", frameon=False, fontsize="small")
    figure.suptitle(repr(scheme))


def _draw_panel(
    axes: Axes, rows: Sequence[ProfileRow], runs: Floats, zero: Floats, unit: Floats
) -> None:
    columns = dict(zip(ProfileRow._fields, np.array(rows, dtype=np.float64).T, strict=True))
    counts, unknown = columns["events"], np.isnan(columns["mean"])
    bound = np.where(unknown, 2 * columns["stddev_bound"], np.nan)
    for low, high, alpha, label in [
        (columns["low"], columns["high"], 0.25, "95 % of counters, exact"),
        (columns["lower_quartile"], columns["upper_quartile"], 0.45, "50 % of counters, exact"),
        (counts - bound, counts + bound, 0.12, "twice the bound on stddev"),
    ]:
        if not np.isnan(low).all():
            edges = (low - zero) / unit, (high - zero) / unit
            axes.fill_between(counts, *edges, color=_BAND_COLOUR, alpha=alpha, lw=0, label=label)
    lines = axes.plot(counts, ((runs.T - zero) / unit).T, color=_RUN_COLOUR, lw=0.6, alpha=0.6)
    lines[0].set_label(f"simulated runs: {len(lines)}")
    axes.plot(counts, (counts - zero) / unit, "k--", lw=1, label="true count")
    axes.margins(x=0)
