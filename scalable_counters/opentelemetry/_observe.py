"""Exports a pool through the OpenTelemetry API."""

import sys
import threading
import weakref
from collections.abc import Callable, Iterable
from typing import NamedTuple

from .._base.arguments import type_error
from .._base.errors import missing_extra
from .._exporting import GAUGE_HELP, encodable, own_handle, samples_by_name
from .._pool.pool import Pool, Sample
from ._names import InstrumentNames, attributes

try:
    from opentelemetry.metrics import CallbackOptions, Meter, Observation
except ImportError as _cause:
    raise missing_extra("otel", "exporting to OpenTelemetry") from _cause

_PATIENCE = 2.0  # seconds that a collection waits for the names made after `observe`

_Key = frozenset[tuple[str, str]]
_Callback = Callable[[CallbackOptions], Iterable[Observation]]


class _MeterState(NamedTuple):
    names: InstrumentNames
    pools: dict[object, Pool]


_METERS: "weakref.WeakKeyDictionary[Meter, _MeterState]" = weakref.WeakKeyDictionary()


def observe(pool: Pool, meter: Meter) -> None:
    """Has `meter` report every counter in the pool, and those made later, for as long as it lives.

    What it reports never falls. Beside a counter `x`, the gauge `x/stddev` holds the series that
    are estimates, and `x/saturated` those that are losing events. Observe a shared pool from one
    process only, as each would report the whole of it.
    """
    pool = own_handle(pool)
    if not isinstance(meter, Meter):
        raise type_error("meter", "an OpenTelemetry Meter", meter)
    groups = samples_by_name(pool)
    state = _METERS.setdefault(meter, _MeterState(InstrumentNames(), {}))
    if state.pools.setdefault(pool._mapping.file, pool) is pool:
        _Observer(pool, meter, state.names).register(groups)


class _Total:
    """One series' running total. A series that is removed and made again carries on from it."""

    def __init__(self) -> None:
        self._carried: float = 0
        self._latest: float = 0

    def advance(self, value: float) -> float:
        if value < self._latest:
            self._carried += self._latest
        self._latest = value
        return _exportable(self._carried + value)


def _exportable(value: float) -> float:
    """OTLP's integers are signed and 64 bits wide, and the SDK drops an infinity."""
    return value if value < 1 << 63 else min(float(value), sys.float_info.max)


class _Metric:
    """One name in the pool, and the values that its three instruments are to report."""

    def __init__(self, sample: Sample, names: InstrumentNames) -> None:
        self.name, self.gauge_names = names.claim(sample.name)
        self.help = encodable(sample.help)
        self.values: dict[str, dict[_Key, float]] = {}
        self._totals: dict[_Key, _Total] = {}

    def update(self, samples: Iterable[Sample]) -> None:
        readings = {frozenset(attributes(each.labels).items()): each.reading for each in samples}
        for key in readings.keys() - self._totals.keys():
            self._totals[key] = _Total()
        for key in self._totals.keys() - readings.keys():
            self._totals[key].advance(0)
        found = readings.items()
        self.values = {
            "count": {key: self._totals[key].advance(each.value) for key, each in found},
            "stddev": {key: _exportable(each.stddev) for key, each in found if not each.exact},
            "saturated": {key: 1 for key, each in found if each.saturated},
        }

    def register(self, meter: Meter) -> None:
        meter.create_observable_counter(self.name, [self._callback("count")], description=self.help)
        for word, name in self.gauge_names.items():
            description = GAUGE_HELP[word].format(self.name)
            meter.create_observable_gauge(name, [self._callback(word)], description=description)

    def _callback(self, word: str) -> _Callback:
        return lambda _: [
            Observation(value, dict(sorted(key)))
            for key, value in self.values.get(word, {}).items()
        ]


class _LateMetric:
    """A name found during a collection.

    The SDK holds a lock while it collects, and takes the same lock to register an observable
    instrument. Synchronous ones need no such lock, and join the collection that is under way.
    """

    def __init__(self, metric: _Metric, meter: Meter) -> None:
        self._metric = metric
        self._sent: dict[_Key, float] = {}
        self._counter = meter.create_counter(metric.name, description=metric.help)
        self._gauges = {
            word: meter.create_gauge(name, description=GAUGE_HELP[word].format(metric.name))
            for word, name in metric.gauge_names.items()
        }

    def send(self, samples: Iterable[Sample]) -> None:
        self._metric.update(samples)
        values = self._metric.values
        for key, total in values["count"].items():
            self._counter.add(total - self._sent.get(key, 0), dict(sorted(key)))
            self._sent[key] = total
        for word, gauge in self._gauges.items():
            for key, value in values[word].items():
                gauge.set(value, dict(sorted(key)))


class _Observer:
    """Reads a pool once for each collection, on behalf of all its instruments."""

    def __init__(self, pool: Pool, meter: Meter, names: InstrumentNames) -> None:
        self._pool, self._meter, self._names = pool, meter, names
        self._early: dict[str, _Metric] = {}
        self._late: dict[str, _LateMetric] = {}
        self._sender: threading.Thread | None = None

    def register(self, groups: dict[str, list[Sample]]) -> None:
        self._early = {name: _Metric(samples[0], self._names) for name, samples in groups.items()}
        # It reports nothing. Callbacks run in the order that they were registered, so it is first.
        trigger, _ = self._names.claim("scalable_counters.collection")
        self._meter.create_observable_gauge(trigger, [self._collect])
        for metric in self._early.values():
            metric.register(self._meter)

    def _collect(self, options: CallbackOptions) -> Iterable[Observation]:
        # A pool that cannot be read then reports nothing, rather than its old values.
        for metric in self._early.values():
            metric.values = {}
        groups = samples_by_name(self._pool)
        for name, metric in self._early.items():
            metric.update(groups.pop(name, ()))
        if (groups or self._late) and not (self._sender and self._sender.is_alive()):
            self._send_from_thread(groups, min(_PATIENCE, options.timeout_millis / 2000))
        return ()

    def _send_from_thread(self, groups: dict[str, list[Sample]], timeout: float) -> None:
        """Whoever holds the meter's own lock may be waiting for this collection to end.

        So the collection never calls the meter itself, and waits only so long for one who does.
        """
        self._sender = threading.Thread(
            target=self._send, args=(groups,), name="scalable_counters.observe", daemon=True
        )
        try:
            self._sender.start()
        except RuntimeError:  # the last collection, as the interpreter exits
            self._send(groups)
        else:
            self._sender.join(timeout)

    def _send(self, groups: dict[str, list[Sample]]) -> None:
        for name, samples in groups.items():
            if name not in self._late:
                self._late[name] = _LateMetric(_Metric(samples[0], self._names), self._meter)
        for name, metric in self._late.items():
            metric.send(groups.get(name, ()))
