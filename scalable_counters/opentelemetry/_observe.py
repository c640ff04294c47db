"""Exports a pool through the OpenTelemetry API."""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Any, NamedTuple

from .._base.arguments import type_error
from .._base.errors import missing_extra
from .._exporting.client_types import full_name
from .._exporting.common import GAUGE_HELP, encodable, groups_by_name, own_handle
from .._pool.pool import Pool
from .._pool.snapshot import Group
from ._leadership import Leadership
from ._names import InstrumentNames, attribute_keys, counters_first, exportable
from ._totals import MonotonicTotal

try:
    from opentelemetry.metrics import CallbackOptions, Meter, Observation
except ImportError as _cause:
    raise missing_extra("otel", "exporting to OpenTelemetry") from _cause

from ._meters import identity, register_while_collecting

_Key = frozenset[tuple[str, str]]


class _MeterState(NamedTuple):
    names: InstrumentNames
    pools: dict[object, Pool]


_METERS: "weakref.WeakKeyDictionary[Meter, _MeterState]" = weakref.WeakKeyDictionary()


def observe(pool: Pool, meter: Meter) -> None:
    """Makes `meter` report the pool's counters and gauges, including those created later.

    A reported counter never falls. Beside a counter `x`, the gauge `x/stddev` has the series that
    are estimates, and `x/saturated` has those that are losing events. Histograms are left out,
    because the API has no observable histogram; `PoolProducer` exports them.

    Each call reports the whole pool, so call it in only one process. Among the processes that
    inherit the call by fork, one at a time reports.

    Args:
        pool: The pool to report. Reporting goes on after it is closed.
        meter: An OpenTelemetry `Meter`. It reports for as long as it lives.

    Raises:
        TypeError: If `pool` is not a `Pool`, or `meter` is not a `Meter`.

    Example:
        >>> import scalable_counters as sc
        >>> from opentelemetry import metrics
        >>> pool = sc.Pool()
        >>> sc.opentelemetry.observe(pool, metrics.get_meter("shop"))
        >>> pool.counter("orders").inc()
    """
    pool = own_handle(pool)
    if not isinstance(meter, Meter):
        raise type_error("meter", "an OpenTelemetry Meter", meter)
    found = groups_by_name(pool)
    state = _state_of(meter)
    if state.pools.setdefault(pool._mapping.file, pool) is pool:
        _Observer(pool, meter, state.names).start(found)


def _state_of(meter: Meter) -> _MeterState:
    for reference in _METERS.keyrefs():  # a copy, which other threads cannot change
        other = reference()
        if other is not None and identity(other) == identity(meter):
            return _METERS[other]
    return _METERS.setdefault(meter, _MeterState(InstrumentNames(), {}))


def _keyed(groups: list[Group]) -> Iterator[tuple[_Key, Any, int, int]]:
    for group in groups:
        keys = attribute_keys(group.label_names)
        for values, reading, line, generation in group.series:
            key = frozenset(zip(keys, map(encodable, values), strict=True))
            yield key, reading, line, generation


class _ObservedGauge:
    """One gauge name in the pool, and the values that its instruments are to report.

    `values` is keyed by the last word of an accuracy gauge's name, or by "" for the name itself.
    """

    def __init__(self, group: Group, names: InstrumentNames) -> None:
        self._name, self._gauge_names = names.reserve(full_name(group))
        self._help = encodable(group.help)
        self.values: dict[str, dict[_Key, float]] = {}

    def update(self, groups: list[Group]) -> None:
        levels = {key: reading.value for key, reading, _, _ in _keyed(groups[::-1])}
        # The SDK would log a warning about each infinity or NaN at every collection.
        self.values = {"": {key: each for key, each in levels.items() if math.isfinite(each)}}

    def register(self, meter: Meter) -> None:
        meter.create_observable_gauge(self._name, [self._callback("")], description=self._help)

    def _callback(self, word: str) -> Callable[[CallbackOptions], Iterable[Observation]]:
        return lambda _: [
            Observation(value, dict(sorted(key)))
            for key, value in self.values.get(word, {}).items()
        ]


class _ObservedCounter(_ObservedGauge):
    """One counter name in the pool.

    A removed series is still reported at its last total. Otherwise a view that adds series up
    would fall.
    """

    def __init__(self, group: Group, names: InstrumentNames) -> None:
        super().__init__(group, names)
        self._totals: dict[_Key, MonotonicTotal] = {}

    def update(self, groups: list[Group]) -> None:
        stddev: dict[_Key, float] = {}
        saturated: dict[_Key, float] = {}
        for key, reading, line, generation in _keyed(groups):
            if key not in self._totals:
                self._totals[key] = MonotonicTotal()
            self._totals[key].advance(line, generation, reading.value)
            if not reading.exact:
                stddev[key] = exportable(reading.stddev)
            if reading.saturated:
                saturated[key] = 1
        totals = {key: exportable(total.value) for key, total in self._totals.items()}
        self.values = {"": totals, "stddev": stddev, "saturated": saturated}

    def register(self, meter: Meter) -> None:
        meter.create_observable_counter(self._name, [self._callback("")], description=self._help)
        for word, name in self._gauge_names.items():
            description = GAUGE_HELP[word].format(self._name)
            meter.create_observable_gauge(name, [self._callback(word)], description=description)


# The API has no observable histogram.
_METRIC_TYPES = {"counter": _ObservedCounter, "gauge": _ObservedGauge}


class _Observer:
    """Reads a pool once for each collection, on behalf of all its instruments.

    The instruments are all observable. A synchronous one would repeat its last value, even in a
    forked child that is not the leader.
    """

    def __init__(self, pool: Pool, meter: Meter, names: InstrumentNames) -> None:
        self._pool, self._meter, self._names = pool, meter, names
        self._leadership = Leadership.among_forks(pool._mapping)
        self._metrics: dict[tuple[str, str], _ObservedGauge] = {}

    def start(self, found: dict[str, list[Group]]) -> None:
        metrics = self._add_new(found)
        # This gauge reports nothing: its callback reads the pool for the others. Callbacks run in
        # the order that they were registered, so it is registered first.
        trigger, _ = self._names.reserve("scalable_counters.collection")
        self._meter.create_observable_gauge(trigger, [self._collect])
        _register(metrics, self._meter)

    def _add_new(self, found: dict[str, list[Group]]) -> list[_ObservedGauge]:
        new = []
        in_use = (groups for groups in found.values() if any(each.series for each in groups))
        for group, *_ in counters_first(in_use):
            if group.kind in _METRIC_TYPES and (group.name, group.kind) not in self._metrics:
                new.append(_METRIC_TYPES[group.kind](group, self._names))
                self._metrics[group.name, group.kind] = new[-1]
        return new

    def _collect(self, _: CallbackOptions) -> Iterable[Observation]:
        # Cleared first, so that a pool that cannot be read reports nothing, and not old values.
        for metric in self._metrics.values():
            metric.values = {}
        if not self._leadership.acquire():
            return ()
        found = groups_by_name(self._pool)
        if new := self._add_new(found):
            register_while_collecting(self._meter, partial(_register, new))
        for (name, kind), metric in self._metrics.items():
            metric.update([group for group in found.get(name, ()) if group.kind == kind])
        return ()


def _register(metrics: list[_ObservedGauge], meter: Meter) -> None:
    for metric in metrics:
        metric.register(meter)
