"""The Algorithm Archive's chapter on approximate counting, by James Schloss."""

from pathlib import Path

import numpy as np

import scalable_counters as sc
from scalable_counters._base import plots as _plots
from scalable_counters.analysis import distribution
from scalable_counters.analysis._simulation import runs

from .comparison import Comparisons, Floats, as_printed, is_plausible, mean_is

TITLE = "The Algorithm Archive, The Approximate Counting Algorithm"

_TRIALS = 10_000
_COUNTS = list(range(0, 1_000_001, 5000))
_PRINTED_MEANS = {10_000: 9958.0, 500_000: 499_813.2, 1_000_000: 999_466.0}
_SCHEMES = {"fixed": sc.Sampled(1 / 4000), "logarithmic": sc.Morris.from_a(30, bits=10)}


def reproduce(plots: Path) -> Comparisons:
    byte = sc.Morris.from_a(30)
    yield as_printed("a = 30: range of 8 bits", "1.3e5", byte.max_count)
    yield as_printed("a = 30: range of 10 bits", "1.1e16", _SCHEMES["logarithmic"].max_count)
    yield as_printed("a = 30: stddev at 130,000", "1.7e4", byte.stddev(130_000))
    yield as_printed("q = 2: range of 8 bits", "5.79e76", sc.Morris(2).max_count)

    for n, printed in _PRINTED_MEANS.items():
        reach = 3 * distribution(_SCHEMES["fixed"], n).stddev / _TRIALS**0.5
        quantity = f"fixed, n = {n}: its mean of {_TRIALS} runs, and 3 standard errors"
        yield is_plausible(quantity, printed, n - reach, n + reach)
    for name, scheme in _SCHEMES.items():
        estimates = runs(scheme, _COUNTS, _TRIALS)
        for n in _PRINTED_MEANS:
            yield mean_is(f"{name}, n = {n}: mean of our runs", n, estimates[_COUNTS.index(n)])
        _draw(scheme, estimates, f"{name} resolution", plots / f"archive-{name}.png")


def _draw(scheme: sc.Scheme, estimates: Floats, title: str, path: Path) -> None:
    figure = _plots.figure(8, 5.5)
    grid = figure.add_gridspec(2, len(_PRINTED_MEANS), height_ratios=[3, 2])
    axes = figure.add_subplot(grid[0, :])
    extremes = estimates.min(axis=1), estimates.max(axis=1)
    axes.fill_between(_COUNTS, *extremes, color="0.87", label=f"range of {_TRIALS:,} runs")
    axes.plot(_COUNTS, estimates[:, :10], lw=0.7)
    axes.plot(_COUNTS, _COUNTS, "k--", lw=1, label="true count")
    axes.set(xlabel="true count", ylabel="estimate", title=f"Ten runs at {title}")
    axes.legend(frameon=False, loc="upper left")

    for column, n in enumerate(_PRINTED_MEANS):
        axes = figure.add_subplot(grid[1, column])
        values, tallies = np.unique(estimates[_COUNTS.index(n)], return_counts=True)
        widths = 0.8 * np.gradient(values).clip(max=np.diff(values, append=np.inf))
        axes.bar(values / n, tallies / _TRIALS, widths / n, label="runs")
        exact = distribution(scheme, n)
        seen = (exact.estimates >= values[0]) & (exact.estimates <= values[-1])
        axes.plot(exact.estimates[seen] / n, exact.probabilities[seen], "k.", ms=2, label="exact")
        axes.set(xlabel=f"estimate / n, at n = {n:,}")
    axes.legend(frameon=False, fontsize="small")
    _plots.save(figure, path)
