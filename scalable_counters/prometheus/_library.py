"""What `install` relies on inside prometheus_client, checked before anything is changed."""

from types import SimpleNamespace
from typing import Any, NamedTuple

_NEEDED = {
    "values": "ValueClass",
    "metrics.MetricWrapperBase": "__init__ labels remove clear collect _samples _multi_samples",
    "metrics.Counter": "inc reset _metric_init _child_samples",
    "metrics.Gauge": "inc dec set time set_function _metric_init _child_samples _MULTIPROC_MODES",
    "metrics.Summary": "observe time _metric_init _child_samples",
    "metrics.Histogram": "observe time _metric_init _child_samples",
    "metrics.Info": "info",
    "metrics.Enum": "__init__ state",
    "context_managers": "default_timer",
    "context_managers.Timer": "labels _new_timer __call__",
    "registry.CollectorRegistry": "collect restricted_registry _get_names",
    "multiprocess": "mark_process_dead",
    "multiprocess.MultiProcessCollector": "__init__ collect merge _accumulate_metrics",
}

_MODES = {
    live + mode for live in ("", "live") for mode in ("all", "sum", "min", "max", "mostrecent")
}


class Still(NamedTuple):
    """A value that has been read, for the library to make samples of."""

    value: float
    exemplar: object = None

    def get(self) -> float:
        return self.value

    def get_exemplar(self) -> object:
        return self.exemplar


class _Probe:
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
    """prometheus_client's classes, and their methods as they were before `install`."""

    def __init__(self) -> None:
        import prometheus_client

        self.package: Any = prometheus_client
        try:
            import prometheus_client.multiprocess

            self._check_names()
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
        except Exception as error:
            raise RuntimeError(
                f"{_release(self.package)} cannot be moved onto a pool, and is left as it was: "
                f"{error}. Releases 0.20 to 0.27 are known to work"
            ) from error

    def type_of(self, metric: object) -> str:
        """Empty for a type that is not the library's own."""
        for each in type(metric).__mro__:
            if each in self._types:
                return self._types[each]
        return ""

    def _check_names(self) -> None:
        for path, names in _NEEDED.items():
            for name in names.split():
                found = self.package
                for part in (*path.split("."), name):
                    if not hasattr(found, part):
                        raise LookupError(f"it has no {path}.{name}")
                    found = getattr(found, part)
        if set(self.package.metrics.Gauge._MULTIPROC_MODES) != _MODES:
            raise LookupError("its gauges have other modes")

    def _check_values(self) -> None:
        """Each method must do to a metric's values what the quick one in its place will do."""
        cases: list[tuple[str, list[tuple[Any, ...]], list[float]]] = [
            ("counter", [("inc",), ("inc", 2)], [3]),
            ("gauge", [("set", 8), ("inc",), ("dec", 2)], [7]),
            ("summary", [("observe", 3)], [1, 3]),
            ("histogram", [("observe", 1), ("observe", 3)], [1, 2, 2, 4]),
        ]
        for name, calls, expected in cases:
            metric = self.classes[name].__new__(self.classes[name])
            vars(metric).update(_labelnames=(), _labelvalues=(), _is_most_recent=False, _created=0)
            vars(metric).update(_value=_Probe(), _count=_Probe(), _sum=_Probe())
            vars(metric).update(_upper_bounds=[1.0, float("inf")], _buckets=[_Probe(), _Probe()])
            for method, *arguments in calls:
                getattr(metric, method)(*arguments)
            samples = self.child_samples[name](SimpleNamespace(**vars(metric)))
            if [each.value for each in samples if each.name != "_created"] != expected:
                raise LookupError(f"its {name} keeps its values in another way")

    def _check_children(self) -> None:
        made = []

        class Probe(self.package.metrics.MetricWrapperBase):  # type: ignore[name-defined,misc]
            _type = "gauge"

            def _metric_init(self) -> None:
                made.append((self._name, self._documentation, self._labelnames, self._labelvalues))

        parent = Probe("name", "help", ["label"], registry=None)
        child = parent.labels(1)
        if made != [("name", "help", ("label",), ("1",))] or parent._metrics != {("1",): child}:
            raise LookupError("it makes a metric's children in another way")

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
