"""Other libraries' counters. Each is imported only when its kit is opened."""

import contextlib
import itertools
import os
import shutil
import tempfile
from collections.abc import Callable, Iterator
from importlib import import_module
from operator import methodcaller
from typing import Any

from .._os.files import MEMORY_FOLDER
from ._contender import Instrument, Kit

_PROMETHEUS_FOLDER = "PROMETHEUS_MULTIPROC_DIR"


def _names() -> Iterator[str]:
    return (f"events_{number}" for number in itertools.count())


@contextlib.contextmanager
def itertools_count() -> Iterator[Kit]:
    # Only its repr shows the count without changing it.
    yield Kit(itertools.count, lambda counter: int(repr(counter)[len("count(") : -1]))


@contextlib.contextmanager
def atomicx() -> Iterator[Kit]:
    yield Kit(import_module("atomicx").AtomicInt, methodcaller("load"))


@contextlib.contextmanager
def cereggii() -> Iterator[Kit]:
    yield Kit(import_module("cereggii").AtomicInt64, methodcaller("get"))


@contextlib.contextmanager
def prometheus_mode(folder: str | None) -> Iterator[Any]:
    """Yields prometheus_client, in multiprocess mode if there is a folder and otherwise not.

    The library chooses its mode once, from the environment, when it is imported. This sets the
    environment and repeats that choice, and undoes both afterwards.
    """
    client, values = import_module("prometheus_client"), import_module("prometheus_client.values")
    names = (_PROMETHEUS_FOLDER, _PROMETHEUS_FOLDER.lower())
    earlier = {name: os.environ.pop(name) for name in names if name in os.environ}
    earlier_class = values.ValueClass
    try:
        if folder is not None:
            os.environ[_PROMETHEUS_FOLDER] = folder
        vars(values)["ValueClass"] = values.get_value_class()
        yield client
    finally:
        vars(values)["ValueClass"] = earlier_class
        os.environ.pop(_PROMETHEUS_FOLDER, None)
        os.environ.update(earlier)


def _prometheus_maker(client: Any, instrument: Instrument) -> Callable[[], Any]:
    metric, names = getattr(client, instrument.title()), _names()
    return lambda: metric(next(names), "", registry=None)


def _events_collected_by(collector: Any) -> float:
    samples = (sample for metric in collector.collect() for sample in metric.samples)
    return float(sum(each.value for each in samples if each.name.endswith(("_total", "_count"))))


@contextlib.contextmanager
def prometheus(instrument: Instrument = "counter") -> Iterator[Kit]:
    with prometheus_mode(None) as client:
        yield Kit(_prometheus_maker(client, instrument), _events_collected_by)


def memory_folder(needed_bytes: int = 32 << 20) -> tempfile.TemporaryDirectory[str]:
    """Makes a temporary folder, in memory like a named pool if `needed_bytes` are free there."""
    folder = MEMORY_FOLDER
    fits = folder and os.access(folder, os.W_OK) and shutil.disk_usage(folder).free >= needed_bytes
    parent = folder if fits else None
    return tempfile.TemporaryDirectory(prefix="scalable-counters-bench-", dir=parent)


@contextlib.contextmanager
def prometheus_multiprocess(instrument: Instrument = "counter") -> Iterator[Kit]:
    with memory_folder() as folder, prometheus_mode(folder) as client:
        collector = import_module("prometheus_client.multiprocess").MultiProcessCollector(None)
        yield Kit(
            _prometheus_maker(client, instrument), lambda _: _events_collected_by(collector), True
        )


@contextlib.contextmanager
def opentelemetry(instrument: Instrument = "counter") -> Iterator[Kit]:
    reader = import_module("opentelemetry.sdk.metrics.export").InMemoryMetricReader()
    provider = import_module("opentelemetry.sdk.metrics").MeterProvider(
        metric_readers=[reader], shutdown_on_exit=False
    )
    meter, names = provider.get_meter("bench"), _names()
    create = getattr(meter, f"create_{instrument}")

    def scrape(counter: object) -> float:
        data = reader.get_metrics_data()
        return float(
            sum(
                point.value if instrument == "counter" else point.count
                for resource in (data.resource_metrics if data else ())
                for scope in resource.scope_metrics
                if scope.scope.name == "bench"
                for metric in scope.metrics
                for point in metric.data.data_points
            )
        )

    try:
        yield Kit(lambda: create(next(names)), scrape, True)
    finally:
        provider.shutdown()
