"""Comparing a page that the C has written with what prometheus_client's own encoders write."""

import copy
import importlib.util
import inspect
import math

from hypothesis import strategies as st
from prometheus_client import exposition
from prometheus_client.openmetrics import exposition as openmetrics

from scalable_counters.prometheus._export.deferred import untouched_recipe
from scalable_counters.prometheus._export.encoder import Listed
from scalable_counters.prometheus._export.samples import without_text_only


def _pristine(module):
    """Loads a second copy of one of the library's modules, which we have not changed."""
    spec = importlib.util.spec_from_file_location(f"{module.__name__}_copy", module.__file__)
    loaded = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(loaded)
    return loaded


_PRISTINE = {module: _pristine(module) for module in (exposition, openmetrics)}
HAS_ESCAPING = "escaping" in inspect.signature(_PRISTINE[exposition].generate_latest).parameters
_SCHEMES = [("underscores",), ("allow-utf-8",), ("dots",), ("values",)] if HAS_ESCAPING else []

# Each is the module of an encoder, and its arguments after the registry.
FORMATS = [(module, scheme) for module in _PRISTINE for scheme in [(), *_SCHEMES]]

# They hold what must be escaped, and what would pass for an escape or for a page's own syntax.
_PIECES = [*'\\"\n\r\0 #{}=,é日🙂\ud800\udfff\ufffd\x7f\xff', "d800", "fffd", "dfff", "d7ff", "le"]
texts = st.lists(st.sampled_from(_PIECES) | st.text("abc09/", max_size=20), max_size=5).map("".join)

_EDGES = [10.0**power for power in (-5, -4, 0, 5, 6, 9, 10, 15, 16, 17, 22, 23, 100)] + [2.0**53]
floats = (
    st.floats()
    | st.integers(0, 2**64).map(float)
    | st.builds(math.nextafter, st.sampled_from(_EDGES), st.sampled_from([0, math.inf]))
    | st.sampled_from([*_EDGES, *(-edge for edge in _EDGES), 5e-324, 0.1 + 0.2])
)


def library_page(metrics, module=exposition, scheme=()):
    """Returns what the unchanged library writes for the metrics' samples."""
    metrics = [copy.copy(metric) for metric in metrics]
    if module is openmetrics:
        metrics = [without_text_only(metric) for metric in metrics]
    return _PRISTINE[module].generate_latest(Listed(metrics), *scheme)


def check_same_bytes(collector):
    """Compares every format, and returns the names of the metrics that the C wrote in all."""
    metrics = list(collector.collect())
    pages = [module.generate_latest(Listed(metrics), *scheme) for module, scheme in FORMATS]
    # The library cannot write a metric without making its samples.
    written_in_c = [metric.name for metric in metrics if untouched_recipe(metric)]
    for page, (module, scheme) in zip(pages, FORMATS, strict=True):
        assert page == library_page(metrics, module, scheme), (module.__name__, scheme)
    return written_in_c
