"""How we replace parts of prometheus_client, and the replacements that a collector needs.

The library tells a collector neither the format of a scrape nor the registry that asks. So a
collector marks what it returns, and the code that does know acts on the marks:

- Each encoder has the C write the metrics whose samples are still deferred, and the one for
  OpenMetrics leaves out the samples whose values are `TextOnly`.
- A registry learns a collector's names once, and a scrape that is filtered by `name[]` asks only
  the collectors that have a wanted name. It now also asks those whose names may grow.

Both still work when the user wraps the collector or the encoder. The library's servers also get a
faster level of gzip.
"""

import contextlib
import functools
import gzip
import inspect
import types
from collections.abc import Callable, Iterable, Iterator
from contextvars import ContextVar
from importlib import import_module
from typing import Any, NamedTuple

import prometheus_client
from prometheus_client.exposition import gzip_accepted
from prometheus_client.metrics_core import Metric
from prometheus_client.registry import Collector

from .._store import HEALTH_NAMES


class Replacement(NamedTuple):
    """A function or method of prometheus_client, and what takes its place.

    Attributes:
        path: Where it is in the package, such as "metrics.Counter.inc".
        make: Takes the original, and returns its replacement.
        is_optional: Whether some supported releases lack it.
        is_new: Whether we add it, so that there is no original.
    """

    path: str
    make: Callable[[Any], Any]
    is_optional: bool = False
    is_new: bool = False


def find(path: str) -> Any:
    """Returns what a path such as "metrics.Counter" names in prometheus_client.

    It imports modules on the way, since with lazy imports (Python 3.15) the package has not.

    Raises:
        AttributeError: There is no such thing.
    """
    found: Any = prometheus_client
    for name in path.split("."):
        if hasattr(found, "__path__") and not hasattr(found, name):
            with contextlib.suppress(ModuleNotFoundError):
                import_module(f"{found.__name__}.{name}")
        found = getattr(found, name)
    return found


def apply(replacements: Iterable[Replacement]) -> None:
    """Makes each replacement, unless it has been made already."""
    for path, make, is_optional, _ in replacements:
        owner_path, _, name = path.rpartition(".")
        owner = find(owner_path)
        original = getattr(owner, name, None)
        made = getattr(original, "_replacements", ())
        if make not in made and not (original is None and is_optional):
            replacement = make(original)
            if isinstance(replacement, types.FunctionType | functools.partial):
                vars(replacement)["_replacements"] = (*made, make)
            setattr(owner, name, replacement)


def wrapping(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Returns a `make` for a function that takes the original method, and then its arguments."""

    def make(original: Any) -> Any:
        @functools.wraps(original)
        def method(self: Any, /, *arguments: Any, **named: Any) -> Any:
            return function(original, self, *arguments, **named)

        return method

    return make


def wrapping_in_place(function: Callable[..., Any]) -> Callable[[Any], Any]:
    """Like `wrapping`, for a plain function that programs may have imported by name already.

    The function object stays, and gets new code that calls `function` with a copy of the old.
    """

    def call(*arguments: Any, _replacement: Any = None, **named: Any) -> Any:
        return _replacement(*arguments, **named)

    def make(found: Any) -> Any:
        inner = inspect.unwrap(found)
        if not isinstance(inner, types.FunctionType) or inner.__closure__:
            return functools.update_wrapper(functools.partial(function, found), found)
        original = types.FunctionType(inner.__code__, inner.__globals__, None, inner.__defaults__)
        original.__kwdefaults__ = inner.__kwdefaults__
        vars(inner)["__signature__"] = inspect.signature(inner)
        replacement = functools.partial(function, original)
        inner.__kwdefaults__ = {**(inner.__kwdefaults__ or {}), "_replacement": replacement}
        inner.__code__ = call.__code__
        return found

    return make


# Formats


def _encode(is_openmetrics: bool, original: Any, registry: Any, arguments: Any, named: Any) -> Any:
    # These are imported at the first scrape, so that a worker starts sooner.
    from .encoder import encoder_of
    from .text import text_page

    return text_page(registry, encoder_of(original, is_openmetrics, *arguments, **named))


def _encode_text(
    original: Any, /, registry: Any = prometheus_client.REGISTRY, *arguments: Any, **named: Any
) -> Any:
    return _encode(False, original, registry, arguments, named)


def _encode_openmetrics(original: Any, /, registry: Any, *arguments: Any, **named: Any) -> Any:
    return _encode(True, original, registry, arguments, named)


def compressed(page: bytes) -> bytes:
    """Compresses at gzip's fastest level. Its default takes many times as long as the scrape."""
    return gzip.compress(page, compresslevel=1)


def _bake_output(
    original: Any,
    /,
    registry: Any,
    accept_header: str,
    accept_encoding_header: str,
    params: Any,
    disable_compression: bool,
) -> Any:
    """Makes the response of each of the library's servers and applications."""
    status, headers, page = original(registry, accept_header, accept_encoding_header, params, True)
    if disable_compression or not gzip_accepted(accept_encoding_header):
        return status, headers, page
    return status, [*headers, ("Content-Encoding", "gzip")], compressed(page)


def _compressing_faster(found: Any) -> Any:
    """The function is private, so it is replaced only if it takes the arguments that we know."""
    ours = list(inspect.signature(_bake_output).parameters)[1:]
    is_known = list(inspect.signature(found).parameters) == ours
    return wrapping_in_place(_bake_output)(found) if is_known else found


# Showing a metric once


def marked(metric: Metric, pool_id: bytes | None) -> Metric:
    """Marks a metric that `install` put in that pool. Several collectors may return it."""
    vars(metric)["_pool_id"] = pool_id
    return metric


def key_of(metric: Metric) -> object:
    """Returns what is equal for two copies of one of our metrics, or None for any other metric."""
    if metric.name in HEALTH_NAMES:
        return metric.name
    pool_id = getattr(metric, "_pool_id", None)
    return None if pool_id is None else (pool_id, metric.name)


# Filtered scrapes


class _GrowingNames(list[str]):
    """A registry's list of a collector's names, if the collector may gain others."""


# While a registry asks a collector for its names, the collector can append to this.
_ANSWERS: ContextVar[list[bool] | None] = ContextVar("answers", default=None)


def names_may_grow() -> None:
    """Tells a registry that is asking for the caller's names to ask it for unknown names too."""
    if (answers := _ANSWERS.get()) is not None:
        answers.append(True)


def _get_names(original: Any, registry: Any, collector: Any) -> list[str]:
    answers: list[bool] = []
    before = _ANSWERS.set(answers)
    try:
        # Registries may be registered in one another, and each may show the health metrics.
        names = [name for name in original(registry, collector) if name not in HEALTH_NAMES]
    finally:
        _ANSWERS.reset(before)
    return _GrowingNames(names) if answers else names


class Filtered:
    """What a registry finds by name, and then the wanted names from each of some more sources."""

    def __init__(
        self, found: Collector, more: list[tuple[Callable[[], Iterable[Metric]], set[str]]]
    ) -> None:
        self.found, self.more = found, more

    def collect(self) -> Iterator[Metric]:
        seen: set[object] = set()
        for metric in self.found.collect():
            seen.add(key_of(metric))
            yield metric
        for collect, names in self.more:
            for metric in collect():
                key, wanted = key_of(metric), metric._restricted_metric(names)  # type: ignore[no-untyped-call]
                if wanted and (key is None or key not in seen):
                    seen.add(key)
                    yield wanted


def _restricted_registry(original: Any, registry: Any, /, names: Iterable[str]) -> Any:
    with registry._lock:
        growing = [
            collector
            for collector, known in registry._collector_to_names.items()
            if isinstance(known, _GrowingNames)
        ]
        if nameless := getattr(registry, "_collectors_without_names", None):
            # The registry would ask these for every name, and so show their metrics twice.
            nameless[:] = [each for each in nameless if each not in growing]
    wanted, owners = set(names), registry._names_to_collectors
    found = original(registry, {name for name in wanted if owners.get(name) not in growing})
    # A name that another collector has is that collector's to show, even if it is in the pool too.
    its = {each: {name for name in wanted if owners.get(name, each) is each} for each in growing}
    more = [(each.collect, names) for each, names in its.items() if names]
    return Filtered(found, more) if more else found


FOR_COLLECTORS = (
    Replacement("exposition._bake_output", _compressing_faster, is_optional=True),
    Replacement("exposition.generate_latest", wrapping_in_place(_encode_text)),
    Replacement("openmetrics.exposition.generate_latest", wrapping_in_place(_encode_openmetrics)),
    Replacement("registry.CollectorRegistry._get_names", wrapping(_get_names)),
    Replacement("registry.CollectorRegistry.restricted_registry", wrapping(_restricted_registry)),
)
