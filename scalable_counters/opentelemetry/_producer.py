"""Exports a pool through the OpenTelemetry SDK's readers."""

from __future__ import annotations

import time
from typing import TYPE_CHECKING

from .._exporting.common import groups_by_name, own_handle
from .._pool.pool import Pool
from ._turns import Turn

_LEAST_SDK = "1.46"

if TYPE_CHECKING:
    from opentelemetry.sdk.metrics.export import MetricProducer, ScopeMetrics
else:
    try:
        from opentelemetry.sdk.metrics.export import MetricProducer
    except ImportError:  # `observe` must work without it
        MetricProducer = object


class PoolProducer(MetricProducer):
    """Gives a reader every series of a pool, cumulatively. Pass it in `metric_producers`.

    Every worker may make one: one process at a time reports the pool, and another takes over when
    it dies.
    """

    def __init__(self, pool: Pool) -> None:
        if MetricProducer is object:
            raise ImportError(
                f"PoolProducer needs opentelemetry-sdk {_LEAST_SDK} or later: "
                f"pip install 'opentelemetry-sdk>={_LEAST_SDK}'"
            )
        self._pool = own_handle(pool)
        self._turn = Turn.among_producers(self._pool._mapping)

    def produce(self, timeout_millis: float = 10_000) -> list[ScopeMetrics]:
        """Reads the pool, or returns nothing while another process is its reporter."""
        from ._points import scopes_of

        if not self._turn.take():
            return []
        found = groups_by_name(self._pool)
        return scopes_of(found, time.time_ns())
