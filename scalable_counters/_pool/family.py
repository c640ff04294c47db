"""`Family`. Its `labels` method is in native/python/family."""

import sys
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Self

from .. import _fast
from .._base.binding import address_of, lib
from .._instruments.counter import Counter
from .._snapshot.snapshot import Snapshot
from . import limits as _limits
from . import text as _text
from .entry import Entry
from .snapshot import Group, take_groups, take_snapshot

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    # With this default, a bare `Family` in an annotation means a family of counters.
    _Series = TypeVar("_Series", covariant=True, default=Counter)
else:
    from typing import TypeVar

    _Series = TypeVar("_Series", covariant=True)


@_fast.adopt_methods
class Family(_fast.FamilyBase, Generic[_Series]):
    """Holds counters, gauges or histograms that share a name and differ in their label values.

    Get one from `Pool.family`, `Pool.gauge` or `Pool.histogram`. Each combination of label values
    is a series, which `labels` creates on first use.

    Example:
        >>> import scalable_counters as sc
        >>> requests = sc.Pool().family("requests", ["route", "status"])
        >>> requests.labels("/cart", 200).inc()
        >>> requests.labels(route="/cart", status="200").value
        1
    """

    __slots__ = ("__weakref__",)

    def __init__(self, *arguments: object, **keywords: object) -> None:
        raise TypeError("a Family comes from Pool.family, Pool.gauge or Pool.histogram")

    @classmethod
    def _of(cls, entry: Entry) -> Self:
        self = cls.__new__(cls)
        self._bind(address_of(entry.pointer), entry, True)
        self._bind_labels(tuple(map(sys.intern, entry.label_names)))
        return self

    def get(self, /, *values: object, **named: object) -> _Series | None:
        """Returns the series with these label values, or None. It never creates one.

        Args:
            *values: One value for each label, as for `labels`.
            **named: The same values by label name, in place of `values`.

        Raises:
            ValueError: If the values do not match the label names.
        """
        texts = self._texts_of(values, named)
        try:
            encoded = _encoded(texts)
        except ValueError:  # No series has so long a value.
            return None
        series: _Series | None = self._owner.existing_series(encoded)
        return series

    def items(self) -> list[tuple[tuple[str, ...], _Series]]:
        """Returns `(label values, series)` for each series, whichever process created it.

        The values are strings, in the order of the label names. The oldest series comes first.

        Example:
            >>> import scalable_counters as sc
            >>> jobs = sc.Pool().family("jobs", ["queue"])
            >>> jobs.labels("mail").inc(3)
            >>> {values: counter.value for values, counter in jobs.items()}
            {('mail',): 3}
        """
        rows = self._group(without_readings=True).series
        return [(row[0], self._owner.series_at(row[2])) for row in rows]

    def remove(self, /, *values: object, **named: object) -> None:
        """Removes the series with these label values, for every process, if it exists.

        Args:
            *values: One value for each label, as for `labels`.
            **named: The same values by label name, in place of `values`.

        Raises:
            ValueError: If the values do not match the label names.
            PoolError: If the pool is open read-only.
        """
        self._owner.remove_series(_encoded(self._texts_of(values, named)))
        self._count_removals(1)

    def clear(self) -> None:
        """Removes every series, for every process. `labels` then creates them again from zero.

        Raises:
            PoolError: If the pool is open read-only.
        """
        entry: Entry = self._owner
        entry.mapping.check(lib.sc_family_clear(entry.pointer))
        self._count_removals(sys.maxsize)

    def snapshot(self) -> Snapshot:
        """Returns a `Snapshot` of this family alone, and reads none of the pool's other series."""
        entry: Entry = self._owner
        take = lib.sc_impl_entry_snapshot
        return take_snapshot(entry.mapping, take, entry.pointer, with_help=True)

    def _group(self, lifetime: bool = True, **options: object) -> Group:
        """Reads this family's series, even if a newer definition hides it from snapshots."""
        if not (lifetime or options) and (found := _fast.read_small_family(self)):
            return tuple.__new__(Group, found[0])
        entry: Entry = self._owner  # This way releases the GIL, and reports a failure's cause.
        take = lib.sc_impl_entry_snapshot
        return take_groups(entry.mapping, take, entry.pointer, lifetime=lifetime, **options)[0]

    def _texts_of(self, values: tuple[object, ...], named: dict[str, object]) -> tuple[str, ...]:
        """Checks label values, and returns their texts in the order of the label names."""
        names = self._owner.label_names
        if named and not values and named.keys() == set(names):
            values = tuple([named[name] for name in names])
        elif named or len(values) != len(names):
            self._misfit((*values, *named.values()), tuple(named))
        return tuple(map(str, values))

    # The C code of `labels` calls the next four methods. A subclass may override them.

    def _series_found(self, values: tuple[str, ...], address: int) -> Any:
        return self._owner.instrument(address)

    def _series_not_found(self, values: tuple[str, ...]) -> Any:
        """Repeats a look-up that failed in C, to raise the error that says why."""
        return _limits.admit(self._owner, _encoded(values))[0]

    def _overflowed(self, label: int, max_series: int) -> None:
        _limits.warn_of_overflow(self._owner, label, max_series)

    def _misfit(self, values: tuple[object, ...], keywords: tuple[str, ...]) -> NoReturn:
        """Raises the error for values that do not match the labels.

        The last `len(keywords)` of the values were given by keyword.
        """
        name, labels = self._owner.name, list(self._owner.label_names)
        if not keywords:
            raise ValueError(f"{name!r} takes one value for each of {labels}, got {len(values)}")
        if len(values) != len(keywords):
            raise ValueError("give label values by position or by name, not both")
        raise ValueError(f"{name!r} has the labels {labels}, got {list(keywords)}")

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickle, (self._owner,)

    def __repr__(self) -> str:
        try:
            return f"<Family {self._owner.name!r} by {list(self._owner.label_names)}>"
        except TypeError:
            return "<Family, not initialised>"


def _unpickle(entry: Entry) -> Family[Any]:
    """A plain function, because cloudpickle cannot refer to a class method by name."""
    return Family._of(entry)


def _encoded(values: tuple[str, ...]) -> bytes:
    return _text.encode_list("a label's value", values, lib.SC_MAX_TEXT)
