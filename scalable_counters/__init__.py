"""Statistics counters that stay fast under contention and say how accurate they are."""

import importlib
from typing import TYPE_CHECKING

from ._core import seed
from ._counter import Counter, LocalCounter
from ._errors import PoolError, PoolFormatError, PoolFullError
from ._family import Family
from ._pool import Pool, Sample
from ._reading import Reading
from ._schemes import (
    Adaptive,
    Csuros,
    DLMFloat,
    DLMProbability,
    Exact,
    Morris,
    Sampled,
    Scheme,
)

# Loaded on first use, so that a program which only counts never imports NumPy.
_LAZY = {"CounterArray": "._array", "plan": "._planning"}
_SUBMODULES = ("analysis", "mpi", "opentelemetry", "prometheus")

if TYPE_CHECKING:
    from . import analysis, mpi, opentelemetry, prometheus  # noqa: F401
    from ._array import CounterArray
    from ._planning import plan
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


__version__ = "1.0.0"

__all__ = [
    "Adaptive",
    "Counter",
    "CounterArray",
    "Csuros",
    "DLMFloat",
    "DLMProbability",
    "Exact",
    "Family",
    "LocalCounter",
    "Morris",
    "Pool",
    "PoolError",
    "PoolFormatError",
    "PoolFullError",
    "Reading",
    "Sample",
    "Sampled",
    "Scheme",
    "plan",
    "seed",
]
