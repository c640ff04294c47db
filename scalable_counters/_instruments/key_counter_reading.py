"""`KeyCounterReading`: what a key counter held, and how two of those add up.

A reading lists some keys, each with its interval, and has one upper bound for all the others. It
keeps nothing of its table's shape or secret hash key. So any two readings can be added: a key's
bounds are the sums of its bounds in each, whether it is listed there or not. Keys are matched by
their digests, since a key that is whole in one reading may be cut short in another.
"""

from collections.abc import Iterable, Sequence
from typing import Any, ClassVar

from .. import _fast
from .._base.arguments import integer
from .._base.values import Value
from .key_decoding import Key, decode_key, key_repr

# A listed key: (key, estimate, low, high, digest, whether the key is cut short).
KeyRow = tuple[Key, int, int, int, bytes, bool]


def checked_limit(n: Any) -> int | None:
    if n is None:
        return None
    if (limit := integer("n", n)) < 0:
        raise ValueError(f"n must be at least 0, got {limit}")
    return limit


class KeyCounterReading(Value):
    """Holds what a `KeyCounter` had counted when it was read.

    `KeyCounter.read` makes one. It is immutable, and can be pickled. Readings add with `+` or
    `sum`, whatever their capacities and pools, and the sum's intervals hold too.

    Example:
        >>> import scalable_counters as sc
        >>> here, there = sc.KeyCounter(), sc.KeyCounter(100)
        >>> here.update(["tea", "tea", "milk"])
        >>> there.inc("milk", 5)
        >>> both = here.read() + there.read()
        >>> both.most_common(), both.interval("milk"), both.total()
        ([('milk', 6), ('tea', 2)], (6, 6), 8)
    """

    __slots__ = ("_by_digest", "_rows", "_total", "_unlisted")
    __match_args__ = ("_total", "_unlisted", "_rows")
    # Python would otherwise iterate by asking for the keys 0, 1, 2 and so on, for ever.
    __iter__: ClassVar[None] = None
    _kind = "keys"

    _total: int
    _unlisted: int  # No key that is missing from `_rows` has a higher true count.
    _rows: tuple[KeyRow, ...]  # by falling estimate, and then by digest
    _by_digest: dict[bytes, KeyRow] | None

    def __init__(self) -> None:
        """Makes an empty reading."""
        self._set(_total=0, _unlisted=0, _rows=(), _by_digest=None)

    def __reduce__(self) -> tuple[Any, ...]:
        return make_reading, self._fields()

    def _counts(self, key: Key) -> tuple[int, int, int]:
        by_digest = self._by_digest
        if by_digest is None:
            by_digest = {row[4]: row for row in self._rows}
            self._set(_by_digest=by_digest)
        row = by_digest.get(_fast.key_digest(key))
        return (0, 0, self._unlisted) if row is None else row[1:4]

    def __getitem__(self, key: Key) -> int:
        """Returns an estimate of the key's count, which is 0 if the key is not listed."""
        return self._counts(key)[0]

    def interval(self, key: Key) -> tuple[int, int]:
        """Returns `(low, high)`, between which the key's true count certainly lies.

        Raises:
            TypeError: If `key` is not a str, bytes, an int or a tuple of those.
        """
        return self._counts(key)[1:]

    def most_common(self, n: int | None = None) -> list[tuple[Key, int]]:
        """Returns `(key, estimate)` for the `n` most common keys, or all, largest first.

        Raises:
            ValueError: If `n` is negative.
        """
        return [row[:2] for row in self._rows[: checked_limit(n)]]

    def ranking(self, n: int | None = None) -> list[tuple[Key, int, int, int]]:
        """Returns `(key, estimate, low, high)` for the keys that `most_common` gives.

        This is the way to the interval of a key that is listed cut short, since `interval` needs
        the whole key.

        Raises:
            ValueError: If `n` is negative.
        """
        return [row[:4] for row in self._rows[: checked_limit(n)]]

    def total(self) -> int:
        """Returns the exact number of events, of all keys."""
        return self._total

    def __add__(self, other: "KeyCounterReading") -> "KeyCounterReading":
        if not isinstance(other, KeyCounterReading):
            return NotImplemented
        return sum_of_readings([self, other])

    def __radd__(self, other: int) -> "KeyCounterReading":
        return self if type(other) is int and other == 0 else NotImplemented  # `sum` starts from 0

    def __repr__(self) -> str:
        return f"<KeyCounterReading: {self._total} events, {len(self._rows)} keys listed>"


def make_reading(total: int, unlisted: int, rows: Iterable[KeyRow]) -> KeyCounterReading:
    """Returns a reading of rows that are already in order. Pickles refer to this function."""
    reading = KeyCounterReading()
    reading._set(_total=total, _unlisted=unlisted, _rows=tuple(rows))
    return reading


def rank_of(row: KeyRow) -> tuple[int, bytes]:
    return -row[1], row[4]


def sum_of_readings(readings: Sequence[KeyCounterReading]) -> KeyCounterReading:
    # Every key starts with the sum of the bounds for unlisted keys as its `high`. Each reading
    # that lists it then puts its own bound in the place of that reading's part.
    unlisted = sum(each._unlisted for each in readings)
    sums: dict[bytes, KeyRow] = {}
    for reading in readings:
        for key, estimate, low, high, digest, cut in reading._rows:
            so_far = sums.get(digest) or (key, 0, 0, unlisted, digest, cut)
            # Show as much of the key as any reading has.
            is_longer = so_far[5] and (not cut or len(key_repr(key)) > len(key_repr(so_far[0])))
            sums[digest] = (
                key if is_longer else so_far[0],
                so_far[1] + estimate,
                so_far[2] + low,
                so_far[3] + high - reading._unlisted,
                digest,
                so_far[5] and cut,
            )
    total = sum(each._total for each in readings)
    return make_reading(total, unlisted, sorted(sums.values(), key=rank_of))


_fast.use_for_key_readings(make_reading, decode_key)
