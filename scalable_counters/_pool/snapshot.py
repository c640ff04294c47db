"""Snapshots: samples for users, and the same by definition for exporters."""

from typing import Any, Literal, NamedTuple

from .. import _fast
from .._base.binding import address_of, ffi, lib
from .._instruments.histogram_reading import HistogramReading
from .._reading import Reading
from .._schemes import Scheme, scheme_from_core
from . import text as _text
from .mapping import Mapping

Kind = Literal["counter", "gauge", "histogram"]


class Sample(NamedTuple):
    """One series in a snapshot."""

    name: str
    labels: dict[str, str]
    help: str
    # Not a union of the three, which programs that have only counters would have to narrow.
    reading: Reading | Any

    @property
    def kind(self) -> Kind:
        if isinstance(self.reading, HistogramReading):
            return "histogram"
        return "counter" if type(self.reading) is Reading else "gauge"


class Group(NamedTuple):
    """One definition, and its series."""

    name: str
    help: str
    kind: Kind
    client_type: str
    label_names: tuple[str, ...]  # ends with `share_label`, if there is one
    share_label: str | None
    stored_scheme: bytes
    parameters: bytes
    line: int
    # (label values, reading, line, generation). A series that is made again keeps its line.
    series: list[tuple[tuple[str, ...], Any, int, int]]

    @property
    def scheme(self) -> Scheme | None:
        if self.kind == "gauge":
            return None
        return scheme_from_core(ffi.from_buffer("sc_scheme *", self.stored_scheme))


def take_groups(mapping: Mapping, function: Any, subject: Any, **options: object) -> list[Group]:
    found = ffi.new("sc_snapshot **")
    mapping.check(function(subject, ffi.new("sc_snapshot_options *", options), found))
    try:
        return [Group(*fields) for fields in _fast.unpack_groups(address_of(found[0]))]
    except UnicodeDecodeError:
        raise _text.overwritten() from None
    finally:
        lib.sc_snapshot_free(found[0])


def samples_of(groups: list[Group]) -> list[Sample]:
    new = tuple.__new__  # Sample's own is Python code, and a third of the time
    return [
        new(Sample, (name, dict(zip(label_names, row[0], strict=False)), help, row[1]))
        for name, help, _, _, label_names, *_, rows in groups
        for row in rows
    ]
