"""Pools and prometheus_client."""

from typing import TYPE_CHECKING

from .._base.errors import missing_extra

# First, and by itself: under `run`, importing it imports the modules below.
try:
    import prometheus_client as _library_itself  # noqa: F401
except ImportError as _cause:
    raise missing_extra("prometheus", "working with Prometheus") from _cause

from ._install import install

if TYPE_CHECKING:
    from ._collector import PoolCollector
else:

    def __getattr__(name: str) -> object:
        """Every worker under `run` imports this package, and few of them need the collector."""
        if name != "PoolCollector":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ._collector import PoolCollector

        return PoolCollector

    def __dir__() -> list[str]:
        return __all__


__all__ = ["PoolCollector", "install"]
