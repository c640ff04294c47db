"""Exports a pool through the OpenTelemetry SDK's readers."""

from __future__ import annotations

import itertools
import time
import weakref
from typing import TYPE_CHECKING

from .._exporting.common import groups_by_name, own_handle
from .._pool.pool import Pool
from ._leadership import Leadership

_MIN_SDK = "1.46"

if TYPE_CHECKING:
    from opentelemetry.sdk.metrics.export import MetricProducer, ScopeMetrics
else:
    try:
        from opentelemetry.sdk.metrics.export import MetricProducer
    except ImportError:  # `observe` must work without it
        MetricProducer = object


# The leadership stands for its pool here: it is one object for as long as the pool has producers.
_POOLS_BY_SCOPE: weakref.WeakValueDictionary[str, Leadership] = weakref.WeakValueDictionary()


def _scope_for(leadership: Leadership) -> str:
    """Returns a scope name that no other pool in this process has.

    An OTLP exporter keeps only one list of metrics for each scope. Pools are numbered in the order
    of their first producers, so that workers which run the same code agree.
    """
    for scope, owner in _POOLS_BY_SCOPE.copy().items():
        if owner is leadership:
            return scope
    numbered = (f"scalable_counters.{number}" for number in itertools.count(2))
    return next(
        scope
        for scope in itertools.chain(["scalable_counters"], numbered)
        if _POOLS_BY_SCOPE.setdefault(scope, leadership) is leadership
    )


class PoolProducer(MetricProducer):
    """Gives an OpenTelemetry SDK reader every series of a pool, as cumulative metrics.

    Pass it to a reader in `metric_producers`. Every worker may make one: one process at a time
    reports the pool, and another takes over when that one dies.

    Args:
        pool: The pool to report. Reporting goes on after it is closed.

    Raises:
        TypeError: If `pool` is not a `Pool`.
        ImportError: If opentelemetry-sdk is missing, or is older than 1.46.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> pool.counter("orders").inc()
        >>> producer = sc.opentelemetry.PoolProducer(pool)
        >>> [metric.name for scope in producer.produce() for metric in scope.metrics]
        ['orders']
    """

    def __init__(self, pool: Pool) -> None:
        if MetricProducer is object:
            raise ImportError(
                f"PoolProducer needs opentelemetry-sdk {_MIN_SDK} or later: "
                f"pip install 'opentelemetry-sdk>={_MIN_SDK}'"
            )
        self._pool = own_handle(pool)
        self._leadership = Leadership.among_producers(self._pool._mapping)
        self._scope = _scope_for(self._leadership)

    def produce(self, timeout_millis: float = 10_000) -> list[ScopeMetrics]:
        """Returns the pool's metrics, or an empty list while another process is reporting them.

        Args:
            timeout_millis: Ignored, because reading a pool never waits.
        """
        from ._points import scopes_of

        if not self._leadership.acquire():
            return []
        found = groups_by_name(self._pool)
        return scopes_of(found, self._scope, time.time_ns())
