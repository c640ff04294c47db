"""Exports a pool through prometheus_client."""

from collections.abc import Iterator

from .._base.errors import missing_extra
from .._exporting import GAUGE_HELP, encodable, own_handle, samples_by_name
from .._pool.pool import Pool, Sample
from ._names import MetricNames, label_name, metric_names

try:
    from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
    from prometheus_client.registry import Collector
except ImportError as _cause:
    raise missing_extra("prometheus", "exporting to Prometheus") from _cause


class PoolCollector(Collector):
    """A collector for every counter in a pool, whichever process made it, and whenever.

    `reset()` does not lower what it exports. Beside a counter `x_total`, the gauge `x_stddev`
    holds the series that are estimates, and `x_saturated` those that are losing events.
    """

    def __init__(self, pool: Pool) -> None:
        self._pool = own_handle(pool)
        self._names: dict[str, MetricNames] = {}

    def collect(self) -> Iterator[Metric]:
        """Reads the pool. Any number of threads may do so at once."""
        groups = samples_by_name(self._pool)
        names = self._names
        if list(names) != list(groups):
            names = self._names = metric_names(self._pool._mapping, list(groups))
        for name, samples in groups.items():
            yield from _metrics(names[name], samples)


def _metrics(names: MetricNames, samples: list[Sample]) -> Iterator[Metric]:
    # promtool rejects a metric that has no help.
    help = encodable(samples[0].help.strip()) or "Events counted in a pool."
    counter = CounterMetricFamily(names.counter, help)
    label_names = [label_name(name) for name in samples[0].labels]
    renamed = label_names != list(samples[0].labels)
    gauges: dict[str, Metric] = {}

    def set_gauge(word: str, labels: dict[str, str], value: float) -> None:
        name = names.gauges[word]
        if word not in gauges:
            gauges[word] = GaugeMetricFamily(name, GAUGE_HELP[word].format(names.counter))
        gauges[word].add_sample(name, dict(labels), value)

    for _, labels, _, reading in samples:
        if renamed or not "".join(labels.values()).isascii():
            labels = dict(zip(label_names, map(encodable, labels.values()), strict=True))
        counter.add_sample(names.counter, labels, reading.value)
        if not reading.exact:
            set_gauge("stddev", labels, reading.stddev)
        if reading.saturated:
            set_gauge("saturated", labels, 1)
    yield counter
    yield from gauges.values()
