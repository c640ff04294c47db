"""Exports a pool through OpenTelemetry."""

from ._observe import observe

__all__ = ["observe"]
