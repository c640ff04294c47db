"""What the pickles of the classes that 1.1 added hold.

Run on that release, with a folder, it writes them there. It also writes a pool that is filled as
tests/support/version_2_pool.py says, so that folder must be on PYTHONPATH.
"""

import pickle
import sys
from pathlib import Path

import released_pickles
import version_2_pool

import scalable_counters as sc
from scalable_counters.prometheus import install


def values():
    pool = sc.Pool()
    pool.gauge("level").set(-2.5)
    histograms = [sc.Histogram(version_2_pool.BOUNDS), sc.Histogram(sc.Exponential(0.1, 0.01, 100))]
    for histogram in histograms:
        histogram.observe_many(version_2_pool.OBSERVED)
    readings = [pool.snapshot()[0].reading, *(each.read() for each in histograms)]
    return [
        sc.PerCPU(),
        sc.Real(),
        sc.Exponential(0.1, 0.01, 100),
        *readings,
        *(sc.Sample("load", {"disk": "a"}, "Load.", reading) for reading in readings),
        sc.Gauge,
        sc.Histogram,
    ]


def references(path):
    pool = sc.Pool(path=path, redefine=True)
    listed = pool.histogram("listed", ["route"], buckets=version_2_pool.BOUNDS)
    return [
        pool,
        pool.counter("PerCPU"),
        pool.gauge("level"),
        listed,
        listed.labels("/корзина"),
        pool.array("cells", (2, 3), sc.Exact(10)),
    ]


def write(folder):
    pool = sc.Pool(path=folder / "pool-v2", redefine=True)
    version_2_pool.fill(pool)
    install(pool)
    version_2_pool.fill_through_prometheus_client()
    (folder / "new-values.pickle").write_bytes(pickle.dumps(values(), 5))
    released_pickles.write_references(
        folder / "new-references.pickle", folder / "pool-v2", references
    )


if __name__ == "__main__":
    write(Path(sys.argv[1]))
