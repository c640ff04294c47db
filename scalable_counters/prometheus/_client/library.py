"""What `install` relies on inside prometheus_client, checked before anything is changed."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

from .._export.hooks import find

# What we use, apart from what we replace.
_NEEDED = {
    "values": "ValueClass MutexValue",
    "metrics": "_use_created",
    "metrics.Counter": "_child_samples",
    "metrics.Gauge": "_child_samples _MULTIPROC_MODES",
    "metrics.Summary": "_child_samples",
    "metrics.Histogram": "_child_samples",
    "context_managers": "default_timer InprogressTracker",
    "context_managers.Timer": "labels _new_timer __call__",
    "multiprocess.MultiProcessCollector": "merge _accumulate_metrics",
}

_MODES = {
    live + mode for live in ("", "live") for mode in ("all", "sum", "min", "max", "mostrecent")
}


class _ProbeValue:
    """Stands in for one of the library's values, in a metric that is only being tried out."""

    def __init__(self) -> None:
        self.value = 0.0

    def inc(self, amount: float) -> None:
        self.value += amount

    def set(self, value: float, timestamp: object = None) -> None:
        self.value = value

    def get(self) -> float:
        return self.value

    def get_exemplar(self) -> None:
        return None


class Library:
    """prometheus_client's classes, and how this release behaves where releases differ.

    Args:
        replaced: The paths of what `install` is about to replace, all of which must exist.

    Raises:
        RuntimeError: The release does not behave as we expect.
    """

    def __init__(self, replaced: Iterable[str]) -> None:
        import prometheus_client

        self.package: Any = prometheus_client
        try:
            self._check_names(replaced)
            metrics = self.package.metrics
            self.labels = metrics.MetricWrapperBase.labels
            self.classes = {
                name.lower(): getattr(metrics, name)
                for name in ("Counter", "Gauge", "Summary", "Histogram", "Info", "Enum")
            }
            self._types = {each: name for name, each in self.classes.items()}
            self.child_samples = {name: each._child_samples for name, each in self.classes.items()}
            self._check_values()
            self._check_children()
            self.shows_unset = self._shows_unset()
            self.shows_sum_below_zero = "_sum" in self._histogram_endings([-1.0, float("inf")])
            self.set_drops_exemplar = self._set_drops_exemplar()
        except Exception as error:
            raise RuntimeError(
                f"{_release(self.package)} cannot be moved onto a pool, and is left as it was: "
                f"{error}. Releases 0.20 to 0.27 are known to work"
            ) from error

    def type_of(self, metric: object) -> str:
        """Returns the name of the library's class in lower case, or "" for any other class."""
        for each in type(metric).__mro__:
            if each in self._types:
                return self._types[each]
        return ""

    def _check_names(self, replaced: Iterable[str]) -> None:
        used = [f"{owner}.{name}" for owner, names in _NEEDED.items() for name in names.split()]
        for path in *used, *replaced:
            try:
                find(path)
            except AttributeError:
                raise LookupError(f"it has no {path}") from None
        if set(self.package.metrics.Gauge._MULTIPROC_MODES) != _MODES:
            raise LookupError("its gauges have other modes")

    def _check_values(self) -> None:
        """Each method must do to a metric's values what the C method in its place will do."""
        cases: list[tuple[str, list[tuple[Any, ...]], list[float]]] = [
            ("counter", [("inc",), ("inc", 2)], [3]),
            ("gauge", [("set", 8), ("inc",), ("dec", 2)], [7]),
            ("summary", [("observe", 3)], [1, 3]),
            ("histogram", [("observe", 1), ("observe", 3)], [1, 2, 2, 4]),
        ]
        for name, calls, expected in cases:
            metric = self.classes[name].__new__(self.classes[name])
            vars(metric).update(_labelnames=(), _labelvalues=(), _is_most_recent=False, _created=0)
            vars(metric).update(_value=_ProbeValue(), _count=_ProbeValue(), _sum=_ProbeValue())
            vars(metric).update(
                _upper_bounds=[1.0, float("inf")], _buckets=[_ProbeValue(), _ProbeValue()]
            )
            for method, *arguments in calls:
                getattr(metric, method)(*arguments)
            samples = self.child_samples[name](SimpleNamespace(**vars(metric)))
            if [each.value for each in samples if each.name != "_created"] != expected:
                raise LookupError(f"its {name} keeps its values in another way")

    def _check_children(self) -> None:
        made = []

        class ProbeMetric(self.package.metrics.MetricWrapperBase):  # type: ignore[name-defined,misc]
            _type = "gauge"

            def _metric_init(self) -> None:
                made.append((self._name, self._documentation, self._labelnames, self._labelvalues))

        parent = ProbeMetric("name", "help", ["label"], registry=None)
        child = parent.labels(1)
        if made != [("name", "help", ("label",), ("1",))] or parent._metrics != {("1",): child}:
            raise LookupError("it makes a metric's children in another way")

    def _histogram_endings(self, bounds: list[float]) -> list[str]:
        values = [_ProbeValue() for _ in bounds]
        metric = SimpleNamespace(_upper_bounds=bounds, _buckets=values, _sum=values[0], _created=0)
        return [sample.name for sample in self.child_samples["histogram"](metric)]

    def _set_drops_exemplar(self) -> bool:
        value = self.package.values.MutexValue("counter", "name", "name", (), (), "")
        value.set_exemplar("exemplar")
        value.set(0)
        return value.get_exemplar() is None

    def _shows_unset(self) -> bool:
        """Whether multiprocess mode shows a `mostrecent` gauge that has never been set."""
        metric = self.package.Metric("name", "", "gauge")
        metric._multiprocess_mode = "mostrecent"
        metric.add_sample("name", (("pid", "1"),), 0.0, 0.0)
        self.package.multiprocess.MultiProcessCollector._accumulate_metrics({"name": metric}, True)
        return bool(metric.samples)


def _release(package: Any) -> str:
    from importlib import metadata

    try:
        return f"prometheus_client {metadata.version('prometheus_client')}"
    except metadata.PackageNotFoundError:
        return f"the prometheus_client in {package.__path__[0]}"
