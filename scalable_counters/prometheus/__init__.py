"""Exports a pool to Prometheus, and keeps prometheus_client's own metrics in a pool."""

from typing import TYPE_CHECKING

from .._base.errors import missing_extra

# This import comes first and alone, because under `run` it imports the modules below in turn.
try:
    import prometheus_client as _library_itself  # noqa: F401
except ImportError as _cause:
    raise missing_extra("prometheus", "working with Prometheus") from _cause

from ._client.installation import install

if TYPE_CHECKING:
    from ._export.collector import PoolCollector
    from ._export.response import render
else:

    def __getattr__(name: str) -> object:
        """Imports the exporters on first use, as few of the workers under `run` need them."""
        if name not in ("PoolCollector", "render"):
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from ._export import collector, response

        globals().update(PoolCollector=collector.PoolCollector, render=response.render)
        return globals()[name]

    def __dir__() -> list[str]:
        return __all__


__all__ = ["PoolCollector", "install", "render"]
