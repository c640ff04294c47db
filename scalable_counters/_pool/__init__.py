"""Pools: instruments in memory that processes share."""

# Pickles that release 1.0 wrote look for these names in this module.
from .pool import Pool
from .snapshot import Sample

__all__ = ["Pool", "Sample"]
