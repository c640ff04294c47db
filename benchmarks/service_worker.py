"""Times statements on prometheus_client's metrics, or on a pool's own instruments.

Each line of input is "client" or "own", a number of events and a statement. The answer is the
nanoseconds that one event took. Only "own" imports scalable_counters.
"""

import functools
import itertools
import sys
import timeit
from collections.abc import Callable
from typing import Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, Summary
from prometheus_client.multiprocess import MultiProcessCollector

METRICS = {
    "counter": Counter("counter", "", registry=None),
    "family": Counter("family", "", ["route", "status"], registry=None),
    "gauge": Gauge("gauge", "", registry=None, multiprocess_mode="livesum"),
    "histogram": Histogram("histogram", "", registry=None),
    "summary": Summary("summary", "", registry=None),
}


def total(registry: CollectorRegistry) -> float:
    """Returns the number of events so far, since every statement adds one to one of these."""
    names = "counter_total", "family_total", "gauge", "histogram_count", "summary_count"
    samples = itertools.chain.from_iterable(metric.samples for metric in registry.collect())
    return sum(sample.value for sample in samples if sample.name in names)


@functools.cache
def own_instruments() -> tuple[dict[str, Any], Callable[[], float]]:
    """Returns the instruments that `run` keeps those metrics in, and their `total`."""
    import scalable_counters as sc

    pool = sc.Pool()
    instruments = {
        "counter": pool.counter("counter", sc.Real()),
        "family": pool.family("family", ["route", "status"], sc.Real()),
        "gauge": pool.gauge("gauge", combine="sum"),
        "histogram": pool.histogram("histogram", buckets=Histogram.DEFAULT_BUCKETS[:-1]),
    }

    def own_total() -> float:
        readings: list[Any] = [sample.reading for sample in pool.snapshot()]
        return float(
            sum(each.count if hasattr(each, "bounds") else each.value for each in readings)
        )

    return instruments, own_total


def main() -> None:
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    for line in sys.stdin:
        side, events, statement = line.rstrip().split(" ", 2)
        metrics, count = own_instruments() if side == "own" else (METRICS, lambda: total(registry))
        setup = "; ".join(f"{name} = metrics[{name!r}]" for name in metrics)
        before = count()
        seconds = timeit.timeit(statement, setup, number=int(events), globals={"metrics": metrics})
        if count() - before != int(events):
            sys.exit(f"{statement} did not count {events}")
        print(1e9 * seconds / int(events), flush=True)


if __name__ == "__main__":
    main()
