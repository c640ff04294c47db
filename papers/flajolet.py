"""Flajolet, Approximate Counting: A Detailed Analysis (1985).

Here `n` is the number of events as he counts them, which is one fewer than ours.
"""

import math
from pathlib import Path

import numpy as np
from scipy.special import gamma  # type: ignore[import-untyped, unused-ignore]

import scalable_counters as sc
from scalable_counters._base import plots as _plots
from scalable_counters.analysis import Distribution, distribution, log2_estimate, log2_stddev
from scalable_counters.analysis._distribution import distributions
from scalable_counters.analysis._morris import bias_constant
from scalable_counters.analysis._simulation import runs

from .comparison import Comparisons, Floats, as_printed, at_most, equal, is_plausible

TITLE = "Flajolet, Approximate Counting: A Detailed Analysis (1985)"

_BINARY = sc.Morris(2)
_AT_1024 = ["0.0011", "0.0602", "0.3424", "0.4218", "0.1538", "0.0195", "0.0001"]
_DRIFT_AND_SPREAD = {
    10: ("0.0453", "0.7776"),
    100: ("-0.2383", "0.8618"),
    20_000: ("-0.2737", "0.8734"),
}

# These are keyed by r, where q = 2^(1/r). In _BIAS and _MEANS, each pair is a misprinted figure and
# the correct one.
_BIAS = {
    1: ("-0.2729", "-0.2739"),
    2: ("-2.8030", "-2.8051"),
    4: ("-9.8598", "-9.8639"),
    8: ("-27.9714", "-27.9795"),
    16: ("-72.1936", "-72.21"),
}
_LIMITING_SPREAD = {1: "0.873", 2: "0.609", 4: "0.427", 8: "0.302", 16: "0.212"}
_MEANS = {
    (128, 1): ("7.01581", "7.0279"),
    (128, 2): ("7.03139", "7.0434"),
    (128, 4): ("7.06266", "7.0744"),
    (128, 8): ("7.12340", "7.1347"),
    (128, 16): ("7.23907", "7.2484"),
    (1024, 1): ("10.00113", "10.0035"),
    (1024, 2): ("10.00307", "10.0055"),
    (1024, 4): ("10.00712", "10.0095"),
    (1024, 8): ("10.01516", "10.0176"),
    (1024, 16): ("10.03027", "10.0335"),
}
_SPREADS = {
    128: ["0.864", "0.596", "0.409", "0.276", "0.174"],
    1024: ["0.872", "0.607", "0.425", "0.298", "0.217"],
}
_RIGHT_SPREADS = {(128, 16): "0.181", (1024, 16): "0.208"}


def after(n: int, scheme: sc.Scheme = _BINARY) -> Distribution:
    """Returns the distribution after `n` of his events. His counter starts at 1, and ours at 0."""
    return distribution(scheme, n + 1)


def mean_and_spread(values: Floats, exact: Distribution) -> tuple[float, float]:
    mean = float(exact.probabilities @ values)
    return mean, math.sqrt(exact.probabilities @ (values - mean) ** 2)


def reproduce(plots: Path) -> Comparisons:
    yield from _small_distributions()
    yield from _mean_and_variance()
    yield from _periodic_terms(plots)
    yield from _other_bases()
    yield from _direct_sampling(plots)


def _small_distributions() -> Comparisons:
    small = after(3)
    for state, sixty_fourths in enumerate([8, 38, 17, 1], start=1):
        chance = small.probabilities[small.states == state].sum()
        yield equal(f"n = 3: 64 P(C = {state})", sixty_fourths, 64 * chance)
    large = after(1024)
    for state, printed in enumerate(_AT_1024, start=7):
        chance = large.probabilities[large.states == state].sum()
        right = "0.00094" if state == 13 else None
        yield as_printed(f"n = 1024: P(C = {state})", printed, chance, right)
    far = large.probabilities[abs(large.states - 10) > 1].sum()
    yield as_printed("n = 1024: P(C is more than 1 from 10)", "0.08", far)


def _mean_and_variance() -> Comparisons:
    for n, (drift, spread) in _DRIFT_AND_SPREAD.items():
        exact = after(n)
        mean, stddev = mean_and_spread(exact.states, exact)
        yield as_printed(f"n = {n}: E C - log2 n", drift, mean - math.log2(n))
        yield as_printed(f"n = {n}: stddev of C", spread, stddev)
        yield equal(f"n = {n}: Var 2^C", n * (n + 1) / 2, exact.stddev**2)
    yield as_printed("limit of E C - log2 n", "-0.27395", bias_constant(2))
    yield as_printed("limit of the stddev of C", "0.8736", log2_stddev(_BINARY))


def _periodic_terms(plots: Path) -> Comparisons:
    # Near n = 2^50, only the constant and the periodic terms of his expansions remain.
    phases = np.linspace(0, 2, 65)
    drifts, variances = np.empty((2, phases.size))
    laws = distributions(_BINARY, [round(2 ** (50 + phase)) + 1 for phase in phases])
    for index, (phase, exact) in enumerate(zip(phases, laws, strict=True)):
        drifts[index], spread = mean_and_spread(exact.states - 50 - phase, exact)
        variances[index] = spread**2 - log2_stddev(_BINARY) ** 2
    drifts -= bias_constant(2)
    fourier = -sum(
        2 * (gamma(2j * k * np.pi / np.log(2)) * np.exp(-2j * k * np.pi * phases)).real
        for k in (1, 2, 3)
    ) / np.log(2)

    yield at_most("amplitude of the mean's periodic term", 1e-5, abs(drifts).max())
    yield at_most("amplitude of the variance's periodic term", 1e-4, abs(variances).max())
    for index in (0, 8, 16, 24):
        quantity = f"the mean's periodic term at log2 n = {50 + phases[index]}"
        yield equal(quantity, fourier[index], drifts[index], within=1e-10)

    figure = _plots.figure(8, 3.2)
    of_mean, of_variance = figure.subplots(1, 2)
    of_mean.plot(50 + phases, fourier, label="Flajolet's Fourier series")
    of_mean.plot(50 + phases, drifts, ".", label="exact distribution")
    of_variance.plot(50 + phases, variances, ".", color="C1")
    of_mean.set(xlabel="log2 n", title="mean, less its trend")
    of_variance.set(xlabel="log2 n", title="variance, less its limit")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    _plots.save(figure, plots / "flajolet-periodic.png")


def _other_bases() -> Comparisons:
    for column, (root, (printed_bias, right_bias)) in enumerate(_BIAS.items()):
        scheme, base = sc.Morris(2 ** (1 / root), bits=16), f"q = 2^(1/{root})"
        yield as_printed(f"{base}: K(q)", printed_bias, bias_constant(scheme.q), right_bias)
        yield as_printed(
            f"{base}: limit of the stddev of X", _LIMITING_SPREAD[root], log2_stddev(scheme)
        )
        for n, spreads in _SPREADS.items():
            exact = after(n, scheme)
            mean, spread = mean_and_spread(log2_estimate(scheme, exact.states), exact)
            printed, right = _MEANS[n, root]
            yield as_printed(f"{base}, n = {n}: E X", printed, mean, right)
            # His figures for the last base are further off, and so are their spreads.
            if root < 16:
                early = after(n - 1, scheme)
                his_way = (early.probabilities @ early.states - float(printed_bias)) / root
                yield equal("  from his K(q) and one event fewer", float(printed), his_way, 1e-4)
            right_spread = _RIGHT_SPREADS.get((n, root))
            yield as_printed(f"{base}, n = {n}: stddev of X", spreads[column], spread, right_spread)


def _direct_sampling(plots: Path) -> Comparisons:
    schemes = {
        "approximate counting": sc.Morris(2 ** (1 / 16)),
        "direct sampling": sc.Sampled(1 / 256, bits=8),
    }
    counting, sampling = schemes.values()
    error = after(20_000, counting).stddev / 20_000
    yield at_most("q = 2^(1/16): relative stddev", 0.15, error)
    yield as_printed(
        "p = 1/256: log2 of the range of 8 bits", "16.0", math.log2(sampling.max_count)
    )
    for name, n, seen in [
        *(("approximate counting", n, seen) for n, seen in [(100, 88), (200, 218), (300, 366)]),
        *(("direct sampling", n, seen) for n, seen in [(100, 0), (200, 0), (300, 253)]),
        ("direct sampling", 4300, round(0.41 * 4300)),
    ]:
        low, high = distribution(schemes[name], n).quantile([0.001, 0.999])
        yield is_plausible(f"{name}, n = {n}: his run, and 99.8 % of all", seen, low, high)

    counts = list(range(100, 20_001, 100))
    figure = _plots.figure(8, 3.4)
    ratios, errors = figure.subplots(1, 2)
    for name, scheme in schemes.items():
        ratios.plot(counts, runs(scheme, counts, 1).ravel() / counts, lw=1)
        relative = [exact.stddev / exact.events for exact in distributions(scheme, counts)]
        errors.loglog(counts, relative, label=name)
    ratios.axhline(1, color="black", ls="--", lw=1)
    ratios.set(xlabel="n", title="estimate / n, one run")
    errors.set(xlabel="n", title="relative standard deviation, exact")
    errors.legend(frameon=False)
    _plots.save(figure, plots / "flajolet-sampling.png")
