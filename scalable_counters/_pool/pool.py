"""`Pool`: counters that processes share."""

from __future__ import annotations

import contextlib
import os
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from .. import _fast
from .._base.arguments import integer, type_error
from .._base.binding import address_of, ffi, lib, status_text
from .._base.errors import PoolError
from .._instruments.counter import Counter
from .._reading import Reading
from .._schemes import Scheme
from . import text as _text
from .entry import Entry
from .family import Family
from .mapping import Location, Mapping

if TYPE_CHECKING:
    from .._array.array import CounterArray


class Sample(NamedTuple):
    """One series in a snapshot."""

    name: str
    labels: dict[str, str]
    help: str
    reading: Reading


class Pool:
    """Named counters, families and arrays in shared memory.

    `Pool()` lives until its last user exits, and reaches workers by fork or pickling.
    `Pool("shop")` lives until `unlink()` or a reboot, and `Pool(path=...)` lives in that file.
    `mode` and `max_bytes` apply to a new pool; one that exists keeps its own.
    """

    _location = Location()
    _readonly = False
    _open_mapping: Mapping | None = None

    def __init__(
        self,
        name: str | None = None,
        *,
        path: str | os.PathLike[str] | None = None,
        create: bool = True,
        readonly: bool = False,
        mode: int = 0o600,
        max_bytes: int = 256 << 20,
    ) -> None:
        location = _location_of(name, path)
        if location.path is None and (readonly or not create):
            raise ValueError("an anonymous pool is always new: give a name or a path to open one")
        mapping = Mapping.open(location, _options(create, readonly, mode, max_bytes))
        mapping.check(lib.sc_impl_pool_check(mapping.pointer))
        self.__setstate__(mapping)

    def __getstate__(self) -> Mapping:
        return self._mapping

    def __setstate__(self, mapping: Mapping) -> None:
        self._location, self._readonly = mapping.location, mapping.readonly
        self._open_mapping = mapping

    @property
    def _mapping(self) -> Mapping:
        mapping = self._open_mapping
        if mapping is None:
            raise PoolError(f"{self._location} is closed")
        return mapping

    def counter(self, name: str, scheme: Scheme | None = None, *, help: str = "") -> Counter:
        """Finds or creates a counter. `None` takes the scheme that it has, or `Adaptive()`."""
        return Entry.open(self._mapping, lib.SC_ENTRY_COUNTER, name, scheme, help=help).series(b"")

    def family(
        self, name: str, label_names: Iterable[str], scheme: Scheme | None = None, *, help: str = ""
    ) -> Family:
        """Finds or creates a family of counters, one for each combination of label values."""
        names = _checked_label_names(label_names)
        kind = lib.SC_ENTRY_FAMILY
        return Family._of(
            Entry.open(self._mapping, kind, name, scheme, help=help, label_names=names)
        )

    def array(self, name: str, shape: int | Iterable[int], scheme: Scheme) -> CounterArray:
        """Finds or creates an array that many processes can update at once."""
        from .._array.array import CounterArray

        return CounterArray._in_pool(self._mapping, name, shape, scheme)

    def snapshot(self) -> list[Sample]:
        """A sample of each counter, grouped by name, in the order that they were made."""
        return self._samples(lifetime=False)

    def _samples(self, *, lifetime: bool) -> list[Sample]:
        """With `lifetime`, readings include what `reset()` took away, so they never fall."""
        mapping = self._mapping
        found, count = ffi.new("sc_sample **"), ffi.new("size_t *")
        mapping.check(lib.sc_impl_pool_snapshot(mapping.pointer, lifetime, found, count))
        try:
            unpacked = _fast.unpack_samples(address_of(found[0]), count[0])
        except UnicodeDecodeError:
            raise _text.overwritten() from None
        finally:
            lib.sc_impl_samples_free(found[0])
        return [
            Sample(name, labels, help, Reading._make(*fields))
            for name, labels, help, fields in unpacked
        ]

    def remove(self, name: str) -> None:
        """Drops a counter, family or array, if there is one. Handles to it stay harmless."""
        self._require_writable()
        if (entry := Entry.named(self._mapping, name)) is not None:
            entry.remove()

    def close(self) -> None:
        """Ends this object's use. Counters already handed out keep working."""
        self._open_mapping = None

    def unlink(self) -> None:
        """Deletes the name or the file, if it is there. Those who have the pool open keep it."""
        self._require_writable()
        with contextlib.suppress(FileNotFoundError):
            self._location.delete()

    def _require_writable(self) -> None:
        if self._readonly:
            self._location.check(lib.SC_POOL_READONLY)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        notes = ", read-only" * self._readonly + ", closed" * (self._open_mapping is None)
        return f"<{self._location}{notes}>"


def _location_of(name: object, path: Any) -> Location:
    if name is not None and path is not None:
        raise ValueError("give a pool a name or a path, not both")
    if path is not None:
        if not isinstance(path, str | bytes | os.PathLike):
            raise type_error("path", "a str or a path", path)
        return Location.of_path(path)
    if name is None:
        return Location()
    if not isinstance(name, str):
        raise type_error("name", "a str (for a file, use path=)", name)
    return Location.of_name(name)


def _options(create: bool, readonly: bool, mode: int, max_bytes: int) -> Any:
    mode, max_bytes = integer("mode", mode), integer("max_bytes", max_bytes)
    if not 0 <= mode <= 0o777:
        raise ValueError(f"mode must be between 0 and 0o777, got {mode:#o}")
    if not 0 <= max_bytes < 1 << 64:
        raise ValueError(f"{status_text(lib.SC_BAD_MAX_BYTES)}, got {max_bytes}")
    return ffi.new("sc_pool_options *", (bool(create), bool(readonly), mode, max_bytes))


def _checked_label_names(label_names: Iterable[str]) -> tuple[str, ...]:
    # A set's order differs between processes, and a string would be a label for each letter.
    if isinstance(label_names, str | bytes | set | frozenset) or not isinstance(
        label_names, Iterable
    ):
        raise type_error("label_names", "a list of str", label_names)
    names = tuple(islice(label_names, lib.SC_MAX_LABELS + 1))
    if len(names) > lib.SC_MAX_LABELS:
        raise ValueError(f"label_names must hold at most {lib.SC_MAX_LABELS} names")
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"label_names holds {name!r:.80} twice")
    return names
