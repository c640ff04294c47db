"""`PoolCollector`, which exports a whole pool through prometheus_client."""

from collections.abc import Iterator

from prometheus_client.core import GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ..._exporting.client_types import shown_groups
from ..._exporting.common import encodable, own_handle
from ..._pool.limits import overflow_series_in
from ..._pool.pool import Pool
from .._store import DROPPED, OVERFLOW_SERIES, USED_RATIO
from . import hooks
from .deferred import has_samples, metrics_of
from .plan import MetricPlan, plan_page


class PoolCollector(Collector):
    """Exports every series in a pool, whichever process made it, and whenever.

    `reset()` does not lower what it exports. Beside a counter `x_total`, the gauge `x_stddev`
    holds the series that are estimates, and `x_saturated` those that are losing events.

    Args:
        pool: The pool to read. The collector goes on working after `pool` is closed.

    Raises:
        TypeError: `pool` is not a `Pool`.

    Example:
        >>> import scalable_counters as sc
        >>> from prometheus_client import CollectorRegistry
        >>> pool, registry = sc.Pool(), CollectorRegistry()
        >>> registry.register(sc.prometheus.PoolCollector(pool))
        >>> pool.counter("jobs").inc(3)
        >>> registry.get_sample_value("jobs_total")
        3
    """

    _is_beside_defaults = True

    def __init__(self, pool: Pool) -> None:
        self._pool = own_handle(pool)
        hooks.apply(hooks.FOR_COLLECTORS)

    def collect(self) -> Iterator[Metric]:
        """Reads the pool, and returns its metrics. Any number of threads may call it at once.

        Raises:
            PoolFormatError: The pool is damaged.
        """
        hooks.names_may_grow()
        return self._metrics()

    def describe(self) -> list[Metric]:
        """Returns the metrics' names and types, even for families that have no series yet."""
        hooks.names_may_grow()
        # If we claimed what `install` left in the pool, the program could not define it again.
        plans = [plan for plan in self._plans() if not plan.is_client]
        return list({each.name: each for plan in plans for each in metrics_of(plan)}.values())

    def _plans(self) -> list[MetricPlan]:
        groups = shown_groups(self._pool._groups(lifetime=True))
        return plan_page(groups, beside_defaults=self._is_beside_defaults)

    def _metrics(self) -> Iterator[Metric]:
        plans, pool_id = self._plans(), self._pool._mapping.id
        for plan in plans:
            for metric in metrics_of(plan):
                if has_samples(metric):
                    yield hooks.marked(metric, pool_id) if plan.is_client else metric
        yield from self._health_metrics(plans)

    def _health_metrics(self, plans: list[MetricPlan]) -> Iterator[Metric]:
        names = {plan.name: plan for plan in plans}
        if DROPPED in names and names[DROPPED].is_client and USED_RATIO not in names:
            yield used_ratio_metric(self._pool)
        if OVERFLOW_SERIES not in names:
            yield from overflow_metrics(overflow_series_in(self._pool._mapping))


class SoleCollector(PoolCollector):
    """A collector that has a page to itself, so that a service's `process_*` keep their names."""

    _is_beside_defaults = False


def used_ratio_metric(pool: Pool) -> Metric:
    help = "How full the pool is. At 1, new series go uncounted."
    return GaugeMetricFamily(USED_RATIO, help, pool._mapping.used_ratio)


def overflow_metrics(counts: dict[str, int]) -> Iterator[Metric]:
    """Yields the gauge that names the metrics that have overflow series, if any have."""
    if counts:
        help = "How many overflow series the metric has. It was given too many label values."
        gauge = GaugeMetricFamily(OVERFLOW_SERIES, help, labels=["metric"])
        for name, count in counts.items():
            gauge.add_metric([encodable(name)], count)
        yield gauge
