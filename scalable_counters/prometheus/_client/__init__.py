"""Keeps prometheus_client's metrics in a pool.

Libraries import its classes by name and read their private attributes, so `install` changes the
classes in place. replacements.py lists all that it changes, and library.py first checks that the
release behaves as we expect.

A metric that is no other's child gets a `MetricDefinition` (definition.py), which stands for a
family in the pool. Each child, and each metric with no labels, gets a `PooledSeries` (series.py).
That has a subclass for each type of metric, in counter.py, gauge.py, histogram.py and text.py.

The usual calls, such as `inc()` and `labels()`, are C methods that never reach this package
(native/python/prometheus). Any other call runs the library's own method, which writes through the
value objects that the series has put in place of the library's.

scrape.py takes the snapshots for the pipeline in ../_export, and health.py adds our own metrics.
conflicts.py and programs.py deal with other releases and other programs that use the same pool.

Multiprocess mode and a lone process show different things for the same program, and each must
stay as it was. So a definition records whether it was made in multiprocess mode:

                                   in multiprocess mode           outside it
    a second metric of one name    shares the first's values      has its own
    a gauge in a forked child      starts at 0                    starts at its parent's value
    a counter's `_value`           is this process's part         is the whole count
    a child that it has removed    counts again after `labels`    is seen by no scrape
"""
