"""Arrays of narrow counters."""

# Released pickles look for it here.
from .array import CounterArray

__all__ = ["CounterArray"]
