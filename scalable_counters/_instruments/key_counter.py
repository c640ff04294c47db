"""`KeyCounter`. Its per-event methods are in native/python/keys."""

import struct
import sys
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, SupportsIndex

from .. import _fast
from .._base.arguments import integer, type_error
from .._base.binding import ffi, lib
from .instrument import Instrument, check_kind
from .key_counter_reading import KeyCounterReading, checked_limit
from .key_decoding import Key

if TYPE_CHECKING:
    from numpy.typing import NDArray

_PARAMETERS = struct.Struct("<II")  # an sc_key_parameters
_ARRAY_CHUNK = 1 << 16  # Arrays are converted in pieces, which bounds the memory that it takes.


def _checked_size(name: str, value: Any, most: int) -> int:
    size = integer(name, value)
    if not 1 <= size <= most:
        raise ValueError(f"{name} must be between 1 and {most:,}, got {value!r:.40}")
    return size


def _checked_capacity(capacity: Any) -> int:
    return _checked_size("capacity", capacity, lib.SC_MAX_KEY_CAPACITY)


def _checked_key_bytes(key_bytes: Any) -> int:
    return _checked_size("key_bytes", key_bytes, lib.SC_MAX_KEY_BYTES)


def parameters_of(capacity: int | None, key_bytes: int | None) -> bytes:
    """Returns the parameters to ask a pool for, in which 0 accepts what the pool has."""
    return _PARAMETERS.pack(
        0 if capacity is None else _checked_capacity(capacity),
        0 if key_bytes is None else _checked_key_bytes(key_bytes),
    )


def described(parameters: bytes) -> list[str]:
    """Returns the parameters that are given, as a caller would write them."""
    sizes = zip(("capacity", "key_bytes"), _PARAMETERS.unpack(parameters), strict=True)
    return [f"{name}={size}" for name, size in sizes if size]


@_fast.adopt_methods
class KeyCounter(_fast.KeyCounterBase, Instrument):
    """Counts any number of distinct keys in fixed memory, and remembers the most common.

    A key is a str, bytes, an int, or a tuple of those. `counter[key]` is an estimate of its count,
    and `interval` gives bounds that are certain. Any number of threads may count at once.
    `Pool.key_counter` returns one that processes share.

    Args:
        capacity: About how many keys it remembers, up to 2**24.
        key_bytes: How many bytes of a key it keeps, up to 4,096. A longer key is still counted
            apart from every other, and is listed cut short, ending in "…".

    Raises:
        TypeError: If an argument is not an integer.
        ValueError: If an argument is out of range.

    Example:
        >>> import scalable_counters as sc
        >>> words = sc.KeyCounter()
        >>> words.update("to be or not to be, to be".replace(",", "").split())
        >>> words.inc("to")
        >>> words.most_common(2)
        [('to', 4), ('be', 3)]
        >>> words["or"], words.interval("or"), words.total()
        (1, (1, 1), 9)
    """

    __slots__ = ("__weakref__",)
    # Python would otherwise iterate by asking for the keys 0, 1, 2 and so on, for ever.
    __iter__: ClassVar[None] = None
    _noun = "key counter"

    def __init__(self, capacity: int = 10_000, *, key_bytes: int = 64) -> None:
        check_kind(self, KeyCounter)
        made = ffi.new("sc_key_counter **")
        lib.sc_key_counter_new(_checked_capacity(capacity), _checked_key_bytes(key_bytes), made)
        self._bind_private(made[0], "sc_key_counter_free")  # It raises if memory was short.

    def update(self, keys: "Iterable[Key] | Mapping[Any, SupportsIndex] | NDArray[Any]") -> None:
        """Counts each of many keys, faster than a loop of `inc` does.

        A list, tuple, set, mapping or array is checked first, so a bad key or amount in it means
        that nothing is counted. Any other iterable is counted as it comes, up to the bad key. If
        the total becomes too large, the keys before that point stay counted.

        Args:
            keys: An iterable of keys, or a NumPy array of any shape. A mapping gives each key's
                amount, as for `collections.Counter.update`.

        Raises:
            TypeError: If a key is of another type, or an amount is not an integer.
            ValueError: If an amount is negative, or would take the total past 2**63 - 1.
            PoolError: If the counter's pool is open read-only.
        """
        if type(keys) is list:
            self._count_each(keys)
        elif isinstance(keys, list | tuple | set | frozenset):
            self._count_each(tuple(keys))
        elif isinstance(keys, Mapping):
            self._count_pairs(tuple(keys.items()))
        elif hasattr(keys, "__array__"):
            self._count_array(keys)
        elif getattr(keys, "__iter__", getattr(keys, "__getitem__", None)) is None:
            raise type_error("keys", "an iterable, an array or a mapping", keys)
        else:
            self._count_each(keys)

    def _count_array(self, keys: Any) -> None:
        import numpy as np

        if "numpy.ma" in sys.modules and np.ma.isMaskedArray(keys):
            keys = keys.compressed()
        array = np.asarray(keys)
        kind = array.dtype.kind
        if kind not in "biuSUOT" and array.size > 0:
            raise TypeError(f"keys must be integers, str or bytes, got an array of {array.dtype}")
        if kind in "OT" or array.size == 0:  # Any item may be a bad key.
            self._count_each(array.ravel().tolist())
            return
        flat = array.reshape(-1) if array.flags.c_contiguous or array.ndim == 1 else array.flat
        for start in range(0, array.size, _ARRAY_CHUNK):
            chunk = flat[start : start + _ARRAY_CHUNK]
            if kind in "bi" or (kind == "u" and int(chunk.max()) < 1 << 63):
                self._count_integers(np.ascontiguousarray(chunk, np.int64))
            else:
                self._count_each(chunk.tolist())

    def interval(self, key: Key) -> tuple[int, int]:
        """Returns `(low, high)`, between which the key's true count certainly lies.

        They are equal if the count is known exactly. The one exception to their certainty is two
        keys with the same fingerprint, whose chance docs/keys.md gives.

        Raises:
            TypeError: If `key` is not a str, bytes, an int or a tuple of those.
        """
        return self._interval(key)

    def most_common(self, n: int | None = None) -> list[tuple[Key, int]]:
        """Returns `(key, estimate)` for the `n` most common keys, largest first.

        Args:
            n: How many keys to list. The default is all that are remembered.

        Raises:
            ValueError: If `n` is negative.
        """
        limit = checked_limit(n)
        most = lib.SC_MAX_KEY_CAPACITY
        return self._read(most if limit is None else min(limit, most)).most_common()

    def read(self) -> KeyCounterReading:
        """Returns every remembered key with its interval, as a `KeyCounterReading`.

        It never waits for a writer. Each interval allows for the events that were under way.
        """
        return self._read(lib.SC_MAX_KEY_CAPACITY)

    def _summary(self) -> str:
        return f": {self.total()} events"
