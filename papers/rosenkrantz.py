"""Rosenkrantz, Approximate Counting: A Martingale Approach (1986).

He counts the events, `n`, as Flajolet does.
"""

import math
from pathlib import Path

import numpy as np

import scalable_counters as sc
from scalable_counters._base import plots as _plots
from scalable_counters.analysis import binary_moment, binary_tail_bound, distribution
from scalable_counters.analysis._simulation import runs

from .comparison import Comparisons, as_printed, at_most, between, equal, mean_is
from .flajolet import after

TITLE = "Rosenkrantz, Approximate Counting: A Martingale Approach (1986)"

_BINARY = sc.Morris(2)
_TRIALS = 20_000
_BACK_OFF_BOUND = 4.96898


def reproduce(plots: Path) -> Comparisons:
    yield from _martingale()
    yield from _moments()
    yield from _bounds()
    yield from _back_off(plots)


def _moment(order: int, n: int) -> float:
    exact = after(n)
    return float(exact.probabilities @ np.exp2(order * exact.states))


def _martingale() -> Comparisons:
    ns = [10, 100, 1000]
    estimates = runs(_BINARY, [n + 1 for n in ns], _TRIALS)
    martingale = estimates + 1 - np.array(ns)[:, None]  # 2^C - n
    for n, values in zip(ns, martingale, strict=True):
        yield equal(f"n = {n}: E 2^C - n, exact", 2, _moment(1, n) - n)
        yield mean_is(f"n = {n}: E 2^C - n, real counters", 2, values)
    # A martingale's expected change is zero, whether it is above or below its mean.
    ahead, change = martingale[1] > 2, martingale[2] - martingale[1]
    yield mean_is("its change from n = 100 to 1000, if ahead at 100", 0, change[ahead])
    yield mean_is("its change from n = 100 to 1000, if behind at 100", 0, change[~ahead])


def _moments() -> Comparisons:
    for n in (5, 1000):
        yield equal(f"M_2({n}), from his closed form", 4 + 1.5 * n * (n + 3), _moment(2, n))
    as_he_has_it = 2**2 + (2 ** (2 - 1) - 1) * sum(binary_moment(1, s + 1) for s in range(5))
    yield as_printed("M_2(5), from (2.8) as printed", str(as_he_has_it), _moment(2, 5), "64")
    for order in (2, 3, 4):
        quantity = f"M_{order}(1000), from (2.8) with the factor 2^l - 1"
        yield equal(quantity, binary_moment(order, 1001), _moment(order, 1000))


def _bounds() -> Comparisons:
    for n in (1, 10, 1000, 10**6):
        exact = after(n)
        low, high = math.log2(2 + n * math.log(2)), math.log2(n + 2)
        yield between(f"n = {n}: E C", low, high, float(exact.probabilities @ exact.states))
    for n, delta in [(4, 0), (4, 1), (32, 0), (32, 2), (1024, 0)]:
        exact, state = after(n), 2 * math.log2(n) + delta
        tail = exact.probabilities[exact.states >= state].sum()
        yield at_most(f"n = {n}: P(C >= 2 log2 n + {delta})", binary_tail_bound(n + 1, state), tail)


def _back_off(plots: Path) -> Comparisons:
    """On a jammed channel each attempt collides and halves the sender's chance of trying again."""
    slots = sorted({round(10 ** (step / 12)) for step in range(49)})
    estimates = runs(_BINARY, [t - 1 for t in slots], _TRIALS // 2)
    simulated = np.array(slots)[:, None] / (estimates + 1)  # t 2^-b
    laws = [distribution(_BINARY, t - 1) for t in slots]
    exact = [(law.events + 1) * float(law.probabilities @ np.exp2(-law.states)) for law in laws]

    yield between("back-off: least t E 2^-b", 1, _BACK_OFF_BOUND, min(exact))
    yield between("back-off: greatest t E 2^-b", 1, _BACK_OFF_BOUND, max(exact))
    yield equal("back-off: t E 2^-b at t = 10000, and 1/ln 2", 1 / math.log(2), exact[-1], 1e-3)
    yield mean_is("back-off: the same from real counters", 1 / math.log(2), simulated[-1])

    figure = _plots.figure(6, 3.4)
    axes = figure.subplots()
    axes.semilogx(slots, exact, label="exact")
    axes.semilogx(slots, simulated.mean(axis=1), ".", label=f"{_TRIALS // 2:,} real counters")
    axes.axhline(1 / math.log(2), color="black", ls="--", lw=1, label="1 / ln 2")
    axes.set(
        xlabel="slot t", ylabel="t × chance of an attempt", title="Back-off on a jammed channel"
    )
    axes.legend(frameon=False)
    _plots.save(figure, plots / "rosenkrantz-back-off.png")
