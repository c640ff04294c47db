"""Arrays of narrow counters."""

# Pickles from released versions look for CounterArray in this module.
from .array import CounterArray

__all__ = ["CounterArray"]
