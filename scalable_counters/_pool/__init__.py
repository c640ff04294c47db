"""Pools: instruments in memory that processes share."""

# Released pickles look for these here.
from .pool import Pool
from .snapshot import Sample

__all__ = ["Pool", "Sample"]
