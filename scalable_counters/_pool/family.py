"""`Family`. The usual case of its `labels` is in native/python."""

from typing import TYPE_CHECKING, Any, Self

from .. import _fast
from .._base.binding import address_of, lib
from .._instruments.counter import Counter
from . import text as _text
from .entry import Entry


@_fast.adopt_hot_method
class Family(_fast.FamilyBase):
    """Counters that share a name and a scheme, told apart by their labels."""

    __slots__ = ("__weakref__",)

    if TYPE_CHECKING:

        def labels(self, /, *values: object, **named: object) -> Counter: ...

    def __init__(self, *arguments: object, **keywords: object) -> None:
        raise TypeError("a Family comes from Pool.family(name, label_names)")

    @classmethod
    def _of(cls, entry: Entry) -> Self:
        self = cls.__new__(cls)
        self._bind(address_of(entry.pointer), entry, True)
        return self

    def remove(self, *values: object) -> None:
        """Drops the series with these label values, if there is one."""
        self._owner.remove_series(self._encoded(values))

    def _find(self, values: tuple[object, ...]) -> Counter:
        entry: Entry = self._owner
        return entry.series(self._encoded(values))

    def _encoded(self, values: tuple[object, ...]) -> bytes:
        entry: Entry = self._owner
        if len(values) != len(entry.label_names):
            raise ValueError(
                f"{entry.name!r} takes one value for each of {list(entry.label_names)}, "
                f"got {len(values)}"
            )
        return _text.encode_list("a label's value", map(str, values), lib.SC_MAX_TEXT)

    def _find_named(self, values: tuple[object, ...], keywords: tuple[str, ...]) -> Counter:
        """The last of the values came by keyword."""
        entry: Entry = self._owner
        if len(values) != len(keywords):
            raise ValueError("give label values by position or by name, not both")
        named = dict(zip(keywords, values, strict=True))
        if named.keys() != set(entry.label_names):
            raise ValueError(
                f"{entry.name!r} has the labels {list(entry.label_names)}, got {list(keywords)}"
            )
        return self.labels(*[named[name] for name in entry.label_names])

    def __reduce__(self) -> tuple[Any, ...]:
        return Family._of, (self._owner,)

    def __repr__(self) -> str:
        try:
            return f"<Family {self._owner.name!r} by {list(self._owner.label_names)}>"
        except TypeError:
            return "<Family, not initialised>"
