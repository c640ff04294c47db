"""Entries: the named things in a pool, each a counter, a family or an array."""

import struct
from typing import Any, Self

from .._base.binding import ffi, lib, own
from .._base.errors import PoolError
from .._instruments.counter import Counter
from .._schemes import Scheme, checked_scheme, scheme_from_core
from . import text as _text
from .mapping import Mapping


class Entry:
    """Keeps its pool mapped for the handles that it gives out, and pickles as a reference."""

    def __init__(self, mapping: Mapping, pointer: Any) -> None:
        self._memory = own(pointer, "sc_family_free")
        self.mapping = mapping
        self.pointer = pointer
        definition = lib.sc_impl_entry_definition(pointer)
        self.kind: int = definition.kind
        self.name = _text.decode(definition.name)
        self.scheme = scheme_from_core(definition.scheme)
        self.cell_bytes: int = definition.cell_bytes
        self.shape: tuple[int, ...] = ()
        self.label_names: tuple[str, ...] = ()
        if self.kind == lib.SC_ENTRY_ARRAY:
            self.shape = struct.unpack(f"<{definition.arity}Q", _text.bytes_of(definition.detail))
        else:
            self.label_names = tuple(_text.decode_list(definition.detail))

    @classmethod
    def open(
        cls,
        mapping: Mapping,
        kind: int,
        name: str,
        scheme: Scheme | None,
        *,
        help: str = "",
        label_names: tuple[str, ...] = (),
        shape: tuple[int, ...] = (),
        cell_bytes: int = 0,
    ) -> Self:
        """Finds or creates an entry."""
        detail = _text.encode_list("a label's name", label_names, lib.SC_MAX_NAME)
        fields = {
            "kind": kind,
            "arity": len(label_names or shape),
            "name": _text.to_core(_text.encode("name", name, lib.SC_MAX_NAME)),
            "detail": _text.to_core(detail + struct.pack(f"<{len(shape)}Q", *shape)),
            "help": _text.to_core(_text.encode("help", help, lib.SC_MAX_TEXT)),
            "cell_bytes": cell_bytes,
        }
        if scheme is not None:
            fields["scheme"] = checked_scheme(scheme)._core[0]
        found = ffi.new("sc_family **")
        status = lib.sc_impl_entry_open(mapping.pointer, ffi.new("sc_definition *", fields), found)
        if status == lib.SC_POOL_READONLY:
            raise PoolError(f"{mapping.location} is open read-only, and has nothing named {name!r}")
        if status == lib.SC_POOL_MISMATCH and (other := cls.named(mapping, name)):
            asked = _description(kind, label_names, shape, scheme)
            has = _description(other.kind, other.label_names, other.shape, other.scheme)
            raise ValueError(f"{name!r} is already {has}, so it cannot be {asked}")
        mapping.check(status)
        return cls(mapping, found[0])

    @classmethod
    def named(cls, mapping: Mapping, name: str) -> Self | None:
        found = ffi.new("sc_family **")
        text = _text.to_core(_text.encode("name", name, lib.SC_MAX_NAME))
        status = lib.sc_impl_entry_named(mapping.pointer, text, found)
        if status == lib.SC_POOL_NOT_FOUND:
            return None
        mapping.check(status)
        return cls(mapping, found[0])

    @classmethod
    def at(cls, mapping: Mapping, line: int) -> Self:
        found = ffi.new("sc_family **")
        mapping.check(lib.sc_impl_entry_at(mapping.pointer, line, found))
        return cls(mapping, found[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry.at, (self.mapping, lib.sc_impl_entry_line(self.pointer))

    def remove(self) -> None:
        self._check_removal(lib.sc_impl_entry_remove(self.pointer))

    def _check_removal(self, status: int) -> None:
        if status != lib.SC_POOL_NOT_FOUND:
            self.mapping.check(status)

    def series(self, values: bytes) -> Counter:
        """Finds or creates the series with these encoded label values."""
        return self._counter(lib.sc_impl_series_open, _text.to_core(values))

    def remove_series(self, values: bytes) -> None:
        self._check_removal(lib.sc_impl_series_remove(self.pointer, _text.to_core(values)))

    def series_at(self, line: int) -> Counter:
        return self._counter(lib.sc_impl_series_at, line)

    def _counter(self, find: Any, key: object) -> Counter:
        found = ffi.new("sc_counter **")
        if status := find(self.pointer, key, found):
            self.mapping.check(status)
        return Counter._in_pool(found[0], self, not self.mapping.readonly)

    def _line_of(self, address: int) -> int:
        return int(lib.sc_impl_series_line(self.pointer, ffi.cast("void *", address)))

    def reference_to(self, address: int) -> tuple[Any, ...]:
        """How one of this entry's counters pickles."""
        return Entry.series_at, (self, self._line_of(address))

    def identity_of(self, address: int) -> object:
        return self.mapping.file, self._line_of(address) or address


def _description(
    kind: int, label_names: tuple[str, ...], shape: tuple[int, ...], scheme: Scheme | None
) -> str:
    what = {
        lib.SC_ENTRY_COUNTER: "a counter",
        lib.SC_ENTRY_FAMILY: f"a family with labels {list(label_names)}",
        lib.SC_ENTRY_ARRAY: f"an array of shape {shape}",
    }[kind]
    return what if scheme is None else f"{what} in scheme {scheme!r}"
