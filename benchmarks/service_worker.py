"""A program that knows only prometheus_client. Given a statement, it answers with its time."""

import itertools
import sys
import timeit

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
    """Every statement adds one to one of these."""
    names = "counter_total", "family_total", "gauge", "histogram_count", "summary_count"
    samples = itertools.chain.from_iterable(metric.samples for metric in registry.collect())
    return sum(sample.value for sample in samples if sample.name in names)


def main() -> None:
    registry = CollectorRegistry()
    MultiProcessCollector(registry)  # type: ignore[no-untyped-call]
    setup = "; ".join(f"{name} = METRICS[{name!r}]" for name in METRICS)
    for line in sys.stdin:
        events, statement = line.rstrip().split(" ", 1)
        before = total(registry)
        seconds = timeit.timeit(statement, setup, number=int(events), globals=globals())
        if total(registry) - before != int(events):
            sys.exit(f"{statement} did not count {events}")
        print(1e9 * seconds / int(events), flush=True)


if __name__ == "__main__":
    main()
