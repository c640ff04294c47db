"""`Family`. The usual case of its `labels` is in native/python."""

import sys
from typing import TYPE_CHECKING, Any, Generic, NoReturn, Self

from .. import _fast
from .._base.binding import address_of, lib
from .._base.errors import PoolFullError
from .._instruments.counter import Counter
from . import text as _text
from .entry import Entry
from .snapshot import Group, take_groups

if TYPE_CHECKING:
    from typing_extensions import TypeVar

    # So that a bare `Family` means what it did before there were other kinds.
    _Series = TypeVar("_Series", covariant=True, default=Counter)
else:
    from typing import TypeVar

    _Series = TypeVar("_Series", covariant=True)


@_fast.adopt_hot_method
class Family(_fast.FamilyBase, Generic[_Series]):
    """Counters, gauges or histograms that share a name, told apart by their labels."""

    __slots__ = ("__weakref__",)

    def __init__(self, *arguments: object, **keywords: object) -> None:
        raise TypeError("a Family comes from Pool.family, Pool.gauge or Pool.histogram")

    @classmethod
    def _of(cls, entry: Entry) -> Self:
        self = cls.__new__(cls)
        self._bind(address_of(entry.pointer), entry, True)
        self._bind_labels(tuple(map(sys.intern, entry.label_names)))
        return self

    def remove(self, /, *values: object, **named: object) -> None:
        """Drops the series with these label values, in every process, if there is one."""
        entry: Entry = self._owner
        if named and not values and named.keys() == set(entry.label_names):
            values = tuple([named[name] for name in entry.label_names])
        elif named or len(values) != len(entry.label_names):
            self._misfit((*values, *named.values()), tuple(named))
        entry.remove_series(_encoded(tuple(map(str, values))))
        self._note_removals(1)

    def clear(self) -> None:
        """Drops every series, in every process. The family goes on working."""
        entry: Entry = self._owner
        entry.mapping.check(lib.sc_family_clear(entry.pointer))
        self._note_removals(sys.maxsize)

    def _group(self, lifetime: bool = True, **options: object) -> Group:
        """This definition, whether or not snapshots show it."""
        entry: Entry = self._owner
        take = lib.sc_impl_entry_snapshot
        return take_groups(entry.mapping, take, entry.pointer, lifetime=lifetime, **options)[0]

    def _series(self) -> list[tuple[tuple[str, ...], Any]]:
        """The label values and the instrument of each series that exists."""
        rows = self._group(without_readings=True).series
        return [(values, self._owner.series_at(line)) for values, _, line, _ in rows]

    def _wrap(self, values: tuple[str, ...], instrument: Any) -> Any:
        """What `labels` returns for a series. It may be asked for the same one again."""
        return instrument

    def _refused(self, values: tuple[str, ...], error: Exception) -> Any:
        """What `labels` does if the pool is full, or a value is past its limit."""
        raise error

    # `labels` calls these three.

    def _made(self, values: tuple[str, ...], address: int) -> Any:
        return self._wrap(values, self._owner.instrument(address))

    def _find(self, values: tuple[str, ...]) -> Any:
        """Tries again after a failure, to learn its cause."""
        try:
            instrument = self._owner.series(_encoded(values))
        except (PoolFullError, ValueError) as error:
            return self._refused(values, error)
        return self._wrap(values, instrument)

    def _misfit(self, values: tuple[object, ...], keywords: tuple[str, ...]) -> NoReturn:
        """The last of the values came by keyword."""
        name, labels = self._owner.name, list(self._owner.label_names)
        if not keywords:
            raise ValueError(f"{name!r} takes one value for each of {labels}, got {len(values)}")
        if len(values) != len(keywords):
            raise ValueError("give label values by position or by name, not both")
        raise ValueError(f"{name!r} has the labels {labels}, got {list(keywords)}")

    def __reduce__(self) -> tuple[Any, ...]:
        return Family._of, (self._owner,)

    def __repr__(self) -> str:
        try:
            return f"<Family {self._owner.name!r} by {list(self._owner.label_names)}>"
        except TypeError:
            return "<Family, not initialised>"


def _encoded(values: tuple[str, ...]) -> bytes:
    return _text.encode_list("a label's value", values, lib.SC_MAX_TEXT)
