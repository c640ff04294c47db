"""Statistics counters that stay fast under contention and say how accurate they are.

`Counter`, `Gauge`, `Histogram` and `KeyCounter` are for the threads of one process. A `Pool` holds
the same instruments in memory that processes share. A counter's scheme, such as `Adaptive()` or
`PerCPU()`, chooses between speed, memory and accuracy.

Example:
    >>> import scalable_counters as sc
    >>> hits = sc.Counter(sc.PerCPU())
    >>> hits.inc()
    >>> hits.value
    1
"""

import importlib
import sys
from typing import TYPE_CHECKING

from ._installed import import_built_copy as _import_built_copy

if not _import_built_copy():
    from ._base.binding import seed
    from ._base.errors import PoolError, PoolFormatError, PoolFullError
    from ._instruments.buckets import Exponential
    from ._instruments.counter import Counter, LocalCounter
    from ._instruments.gauge import Gauge
    from ._instruments.histogram import Histogram
    from ._instruments.histogram_reading import HistogramReading
    from ._pool.family import Family
    from ._pool.pool import Pool
    from ._reading import Reading
    from ._schemes import (
        Adaptive,
        Csuros,
        DLMFloat,
        DLMProbability,
        Exact,
        Morris,
        PerCPU,
        Real,
        Sampled,
        Scheme,
    )
    from ._snapshot.sample import Sample
    from ._snapshot.snapshot import Snapshot

    # Pickles that release 1.0 wrote refer to these modules by their old names.
    for _old, _new in {
        "_counter": "_instruments.counter",
        "_entry": "_pool.entry",
        "_family": "_pool.family",
        "_mapping": "_pool.mapping",
    }.items():
        sys.modules[f"{__name__}.{_old}"] = importlib.import_module(f".{_new}", __name__)

# Loaded on first use, so that a program which only counts starts quickly, and without NumPy.
_LAZY = {
    "CounterArray": "._array",
    "KeyCounter": "._instruments.key_counter",
    "KeyCounterReading": "._instruments.key_counter_reading",
    "plan": ".analysis._planner",
}
_SUBMODULES = ("analysis", "mpi", "opentelemetry", "prometheus")

if TYPE_CHECKING:
    from . import analysis, mpi, opentelemetry, prometheus  # noqa: F401
    from ._array.array import CounterArray
    from ._instruments.key_counter import KeyCounter
    from ._instruments.key_counter_reading import KeyCounterReading
    from .analysis._planner import plan
else:

    def __getattr__(name: str) -> object:
        if name in _SUBMODULES:
            return importlib.import_module(f".{name}", __name__)
        if name not in _LAZY:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = found = getattr(importlib.import_module(_LAZY[name], __name__), name)
        return found

    def __dir__() -> list[str]:
        return sorted({*__all__, "__version__"})


__version__ = "1.2.0"

__all__ = [
    "Adaptive",
    "Counter",
    "CounterArray",
    "Csuros",
    "DLMFloat",
    "DLMProbability",
    "Exact",
    "Exponential",
    "Family",
    "Gauge",
    "Histogram",
    "HistogramReading",
    "KeyCounter",
    "KeyCounterReading",
    "LocalCounter",
    "Morris",
    "PerCPU",
    "Pool",
    "PoolError",
    "PoolFormatError",
    "PoolFullError",
    "Reading",
    "Real",
    "Sample",
    "Sampled",
    "Scheme",
    "Snapshot",
    "plan",
    "seed",
]

# With lazy imports (Python 3.15), a module runs only once a name from it is used. But the C code
# makes instances of classes, such as Reading, that register themselves when their module runs.
for _name in sorted({*__all__} - {*_LAZY}):
    getattr(sys.modules[__name__], _name)
