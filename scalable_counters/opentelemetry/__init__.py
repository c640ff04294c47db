"""Exports a pool through OpenTelemetry."""

from ._observe import observe
from ._producer import PoolProducer

__all__ = ["PoolProducer", "observe"]
