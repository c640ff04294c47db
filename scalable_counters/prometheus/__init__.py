"""Pools and prometheus_client."""

from ._collector import PoolCollector

__all__ = ["PoolCollector"]
