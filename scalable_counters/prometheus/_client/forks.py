"""Brings a forked child's gauges up to date, at its first write or scrape.

A child that never uses a metric, such as one that is about to call `exec`, gets no shares.
"""

import weakref
from typing import Any

from ... import _fast

# The series of every gauge in this process, by their ids.
GAUGES: "weakref.WeakValueDictionary[int, Any]" = weakref.WeakValueDictionary()

# For each process that this one inherited gauges from, and that lived when we last looked, one
# of those gauges' series. The key is that process's lease.
_ancestors: dict[int, Any] = {}


def catch_up() -> None:
    """Does nothing unless this is the first call since a fork.

    Until it has finished, every write comes here first. So several threads may run it at once,
    and each of its steps is safe to repeat.
    """
    if _fast.has_forked():
        gauges = _all_gauges()
        for series in gauges:
            if lease := series.inherit():
                _ancestors[lease] = series
        replace_dead_ancestors()
        for series in gauges:
            series.join()
        _fast.end_fork()


def replace_dead_ancestors() -> None:
    """Takes over the gauges of a parent that has exited, as one does to leave a daemon running."""
    if not _ancestors:  # Each gauge of a scrape asks, so the usual case must be quick.
        return
    for lease, witness in _ancestors.copy().items():
        if witness.has_outlived(lease) and _ancestors.pop(lease, None):
            for series in _all_gauges():
                series.take_over_from(lease)


def _all_gauges() -> list[Any]:
    return [series for held in GAUGES.valuerefs() if (series := held())]
