"""Simulating many counters, by running the real ones."""

from collections.abc import Sequence

import numpy as np

from .._base.binding import lib
from .._schemes import Real, Scheme, StateTable, checked_scheme
from ._state_table import (
    Floats,
    Progress,
    doubles,
    estimates_of,
    uncertain_advances,
    whole_number,
    words,
)

MOST_REAL_EVENTS = 10**8
_MOST_RESULTS = 50_000_000
_MOST_WORK = 1e11  # in increments
_COST_OF_A_WAIT = 20  # in increments
_EVENTS_PER_SLICE = 1 << 24  # keeps a slice short, since Ctrl-C is seen only between them


def simulate(scheme: Scheme, events: float, trials: float) -> Floats:
    """Runs `trials` independent counters for `events` events each, and returns their estimates.

    Up to 1e8 events in all, each is a real increment. Beyond that, where it is faster, the wait for
    each advance is drawn instead, which gives the same distribution. `seed` makes the result
    repeatable.

    Args:
        scheme: Any scheme. Each counter has a single writer, so `Adaptive` is exact.
        events: The number of increments of each counter, a whole number.
        trials: The number of counters, at most 50 million.

    Raises:
        ValueError: If a number is negative or not whole, if there are too many trials, or if the
            work would exceed that of 1e11 increments.

    Example:
        >>> import scalable_counters as sc
        >>> from scalable_counters import analysis
        >>> estimates = analysis.simulate(sc.Morris(1.08), 1000, trials=500)
        >>> estimates.shape, 950 < float(estimates.mean()) < 1050
        ((500,), True)
    """
    return runs(scheme, [whole_number("events", events)], whole_number("trials", trials)).ravel()


def runs(
    scheme: Scheme, counts: Sequence[int], trials: int, progress: Progress | None = None
) -> Floats:
    """Returns estimates, with a row for each of the rising `counts` and a column for each trial."""
    checked_scheme(scheme)
    if trials * len(counts) > _MOST_RESULTS:
        raise ValueError(f"trials must be at most {_MOST_RESULTS // len(counts):,}, got {trials}")
    # Real is exact, and its range does not fit a 64-bit state.
    if isinstance(scheme, Real):
        return np.repeat(np.array(counts, np.float64)[:, None], trials, axis=1)
    if _draws_waits(scheme, counts[-1], trials):
        advance, budget = lib.sc_impl_simulate_waits, _EVENTS_PER_SLICE // _COST_OF_A_WAIT
    else:
        advance, budget = lib.sc_impl_simulate_events, _EVENTS_PER_SLICE

    states, estimates = np.zeros(trials, np.uint64), np.empty((len(counts), trials))
    for row, count in enumerate(counts):
        left = np.full(trials, float(count - (counts[row - 1] if row else 0)))
        done = 0
        while done < trials:
            done += advance(
                scheme._core, words(states[done:]), doubles(left[done:]), trials - done, budget
            )
            if progress is not None:
                progress((row + done / trials) / len(counts))
        estimates[row] = estimates_of(scheme, states)
    return estimates


def _draws_waits(scheme: Scheme, events: int, trials: int) -> bool:
    """Returns whether to draw the waits between advances. Refuses work that is too long."""
    if events * trials <= MOST_REAL_EVENTS:
        return False
    # With one writer, the other schemes count every event.
    waits = (
        _COST_OF_A_WAIT * uncertain_advances(scheme, events)
        if isinstance(scheme, StateTable)
        else 0
    )
    each = min(events, waits)
    if each * trials > _MOST_WORK:
        most = int(_MOST_WORK / each)
        advice = f"ask for at most {most:,} trials, or " if most else ""
        raise ValueError(
            f"simulating {trials:,} x {events:.4g} events of {scheme!r} would take too long: "
            f"{advice}take scheme.stddev(n)"
        )
    return waits < events
