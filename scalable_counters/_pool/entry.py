"""Entries: a pool's records of what each name stands for.

A `Definition` says what an instrument, a family or an array is: its kind, scheme, labels and so on.
A `Request` asks a pool for a name with such a definition. The answer is an `Entry`, this process's
handle on that definition in the pool. A name has several entries if it has been redefined.

Records in a pool never move, so a pickle refers to one by the number of its first cache line in
the file, which is called `line` here.
"""

from __future__ import annotations

import struct
from typing import TYPE_CHECKING, Any, NamedTuple, Self

from .._base.binding import address_of, ffi, lib, own
from .._base.errors import PoolError
from .._instruments import gauge as _gauge
from .._instruments.buckets import buckets_of
from .._instruments.counter import Counter
from .._instruments.histogram import Histogram
from .._schemes import Scheme, checked_scheme, scheme_from_core
from . import text as _text
from .mapping import Mapping

if TYPE_CHECKING:
    from collections.abc import Callable, Sequence

    from .._array.array import CounterArray
    from .._instruments.key_counter import KeyCounter

_INSTRUMENTS: dict[int, Callable[[int, Entry, bool], Any]] = {
    lib.SC_ENTRY_COUNTER: Counter._in_pool,
    lib.SC_ENTRY_FAMILY: Counter._in_pool,
    lib.SC_ENTRY_GAUGE: _gauge.Gauge._in_pool,
    lib.SC_ENTRY_HISTOGRAM: Histogram._in_pool,
}


class Definition(NamedTuple):
    """What a name stands for. In a request, a field that is `None` accepts what the pool has."""

    kind: int
    scheme: Scheme | None = None
    label_names: tuple[str, ...] = ()
    parameters: bytes | None = b""
    client_type: str = ""
    shape: tuple[int, ...] = ()
    cell_bytes: int = 0

    def __str__(self) -> str:
        what, details = "a counter", []
        if self.kind == lib.SC_ENTRY_ARRAY:
            what = f"an array of shape {self.shape}"
        elif self.kind == lib.SC_ENTRY_FAMILY:
            what = f"a family with labels {list(self.label_names)}"
        elif self.kind == lib.SC_ENTRY_GAUGE:
            combine, keep_dead = _gauge.combine_of(self.parameters or b"")
            what, details = "a gauge", [f"{combine=}"] + ["keep_dead=True"] * keep_dead
        elif self.kind == lib.SC_ENTRY_KEYS:
            from .._instruments.key_counter import described

            what, details = "a key counter", described(self.parameters or b"")
        elif self.kind == lib.SC_ENTRY_HISTOGRAM:
            what = "a histogram"
            if self.parameters is not None:
                details = [f"buckets {buckets_of(self.parameters)!r:.300}"]
        if self.label_names and self.kind != lib.SC_ENTRY_FAMILY:
            details.insert(0, f"labels {list(self.label_names)}")
        what += f" with {' and '.join(details)}" * bool(details)
        what += f" in scheme {self.scheme!r}" * (self.scheme is not None)
        return what + f" that stands for {self.client_type!r:.80}" * bool(self.client_type)

    def difference_from(self, stored: Definition) -> str:
        """Returns a remark that says why this request does not match the stored definition."""
        counters = {lib.SC_ENTRY_COUNTER, lib.SC_ENTRY_FAMILY}
        if self.kind == lib.SC_ENTRY_KEYS:  # Its description has all that there is to say.
            return ""
        if self.kind != stored.kind and {self.kind, stored.kind} != counters:
            return ""
        parameters = "buckets" if self.kind == lib.SC_ENTRY_HISTOGRAM else "ways of combining"
        fields = {
            "label_names": "label names",
            "scheme": "schemes",
            "parameters": parameters,
            "client_type": "client types",
            "shape": "shapes",
        }
        differing = [
            words
            for field, words in fields.items()
            if getattr(self, field) not in (None, getattr(stored, field))
        ]
        return f" (the {' and the '.join(differing)} differ)" if differing else ""


class Request(NamedTuple):
    """A request to find or create a name in a pool."""

    name: str
    definition: Definition
    help: str = ""
    redefine: bool = False

    def send(self, mapping: Mapping, function: Any, *results: Any) -> None:
        """Calls the core's `function` with this request, and raises an exception if it fails."""
        wanted = self.definition
        detail = _text.encode_list("a label's name", wanted.label_names, lib.SC_MAX_NAME)
        fields = {
            "kind": wanted.kind,
            "arity": len(wanted.label_names or wanted.shape),
            "name": _text.to_core(_text.encode("name", self.name, lib.SC_MAX_NAME)),
            "detail": _text.to_core(detail + struct.pack(f"<{len(wanted.shape)}Q", *wanted.shape)),
            "parameters": _text.to_core(wanted.parameters or b""),
            "client_type": _text.to_core(
                _text.encode("client_type", wanted.client_type, lib.SC_MAX_TEXT)
            ),
            "help": _text.to_core(_text.encode("help", self.help, lib.SC_MAX_TEXT)),
            "cell_bytes": wanted.cell_bytes,
        }
        if wanted.scheme is not None:
            fields["scheme"] = checked_scheme(wanted.scheme)._core[0]
        options = wanted.scheme is None, wanted.parameters is None, self.redefine
        status = function(mapping.pointer, ffi.new("sc_request *", (fields, *options)), *results)
        if status in (lib.SC_POOL_READONLY, lib.SC_POOL_MISMATCH):
            self._explain(mapping, status)
        mapping.check(status)

    def _explain(self, mapping: Mapping, status: int) -> None:
        """Raises an error that compares this request with what the pool already has."""
        other = Entry.named(mapping, self.name)
        if status == lib.SC_POOL_READONLY:
            lacks = "nothing named" if other is None else f"no such series as {self.definition} in"
            raise PoolError(f"{mapping.location} is open read-only, and has {lacks} {self.name!r}")
        has = "being defined otherwise" if other is None else other.definition
        reason = "" if other is None else self.definition.difference_from(other.definition)
        raise ValueError(
            f"{self.name!r} is already {has}, so it cannot be {self.definition}{reason}; "
            "to allow that, open the pool with redefine=True"
        )


class Entry:
    """One definition in a pool.

    Each instrument refers to its entry, and the entry to its `Mapping`, so the pool stays mapped
    for as long as any instrument is in use. An entry pickles as a reference.
    """

    # What limits.py gives a warning of overflow to, in place of `warnings.warn`.
    warn: Callable[[str], None] | None = None

    def __init__(self, mapping: Mapping, pointer: Any) -> None:
        self._memory = own(pointer, "sc_family_free")
        self.mapping = mapping
        self.pointer = pointer
        core = lib.sc_impl_entry_definition(pointer)
        self.kind: int = core.kind
        self.name = _text.decode(core.name)
        has_scheme = core.kind not in (lib.SC_ENTRY_GAUGE, lib.SC_ENTRY_KEYS)
        self.scheme: Any = scheme_from_core(core.scheme) if has_scheme else None
        self.parameters = _text.bytes_of(core.parameters)
        self.client_type = _text.decode(core.client_type)
        self.cell_bytes: int = core.cell_bytes
        self.writable = not mapping.readonly
        self.shape: tuple[int, ...] = ()
        self.label_names: tuple[str, ...] = ()
        if self.kind == lib.SC_ENTRY_ARRAY:
            self.shape = struct.unpack(f"<{core.arity}Q", _text.bytes_of(core.detail))
        else:
            self.label_names = tuple(_text.decode_list(core.detail))

    @property
    def definition(self) -> Definition:
        return Definition(*[getattr(self, field) for field in Definition._fields])

    @classmethod
    def open(cls, mapping: Mapping, request: Request) -> Self:
        """Finds or creates an entry."""
        found = ffi.new("sc_family **")
        request.send(mapping, lib.sc_impl_entry_open, found)
        return cls(mapping, found[0])

    @classmethod
    def open_unlabelled(cls, mapping: Mapping, request: Request) -> Any:
        """Finds or creates an instrument that has no labels."""
        found, series = ffi.new("sc_family **"), ffi.new("void **")
        request.send(mapping, lib.sc_impl_unlabelled_open, found, series)
        return cls(mapping, found[0]).instrument(address_of(series[0]))

    @classmethod
    def named(cls, mapping: Mapping, name: str) -> Self | None:
        """Returns the current entry of a name, or None if the pool does not have the name."""
        found = ffi.new("sc_family **")
        text = _text.to_core(_text.encode("name", name, lib.SC_MAX_NAME))
        status = lib.sc_impl_entry_named(mapping.pointer, text, found)
        if status == lib.SC_POOL_NOT_FOUND:
            return None
        mapping.check(status)
        return cls(mapping, found[0])

    @staticmethod  # cloudpickle cannot refer to a class method by name
    def at(mapping: Mapping, line: int) -> Entry:
        """Returns the entry whose record starts at this cache line."""
        found = ffi.new("sc_family **")
        mapping.check(lib.sc_impl_entry_at(mapping.pointer, line, found))
        return Entry(mapping, found[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return Entry.at, (self.mapping, lib.sc_impl_entry_line(self.pointer))

    def array(self) -> CounterArray:
        from .arrays import array_of

        return array_of(self)

    def key_counter(self) -> KeyCounter:
        from .._instruments.key_counter import KeyCounter

        found = ffi.new("sc_key_counter **")
        self.mapping.check(lib.sc_impl_entry_key_counter(self.pointer, found))
        owner = _KeyTableOwner(own(found[0], "sc_key_counter_free"), self)
        return KeyCounter._in_pool(address_of(found[0]), owner, self.writable)

    def instrument(self, address: int) -> Any:
        """Returns a `Counter`, `Gauge` or `Histogram` for the series at this address."""
        return _INSTRUMENTS[self.kind](address, self, self.writable)

    def existing_series(self, values: bytes) -> Any:
        """Finds the series with these encoded label values, or returns None."""
        found = ffi.new("void **")
        status = lib.sc_impl_series_find(self.pointer, _text.to_core(values), found)
        if status == lib.SC_POOL_NOT_FOUND:
            return None
        self.mapping.check(status)
        return self.instrument(address_of(found[0]))

    def series_at(self, line: int) -> Any:
        found = ffi.new("void **")
        self.mapping.check(lib.sc_impl_series_at(self.pointer, line, found))
        return self.instrument(address_of(found[0]))

    def remove_series(self, values: bytes) -> None:
        status = lib.sc_impl_series_remove(self.pointer, _text.to_core(values))
        if status != lib.SC_POOL_NOT_FOUND:
            self.mapping.check(status)

    def drop_series(self, labels: Sequence[tuple[str, str]]) -> int:
        """Removes the series that have all these `(label, value)` pairs, and returns how many."""
        names = _text.encode_list("a label's name", [name for name, _ in labels], lib.SC_MAX_NAME)
        values = _text.encode_list("a label's value", [text for _, text in labels], lib.SC_MAX_TEXT)
        count = ffi.new("uint64_t *")
        lists = _text.to_core(names), _text.to_core(values)
        self.mapping.check(lib.sc_impl_series_drop(self.pointer, *lists, count))
        return int(count[0])

    def _line_of(self, address: int) -> int:
        return int(lib.sc_impl_series_line(self.pointer, ffi.cast("void *", address)))

    def reference_to(self, address: int) -> tuple[Any, ...]:
        """Returns what `__reduce__` should for the instrument at this address."""
        return Entry.series_at, (self, self._line_of(address))

    def identity_of(self, address: int) -> object:
        """Returns a value that identifies the series at this address, through any mapping."""
        return self.mapping.file, self._line_of(address) or address


class _KeyTableOwner:
    """Keeps this process's description of a key counter's table, and the pool that holds it."""

    def __init__(self, memory: object, entry: Entry) -> None:
        self.memory, self.entry = memory, entry

    def reference_to(self, address: int) -> tuple[Any, ...]:
        return Entry.key_counter, (self.entry,)
