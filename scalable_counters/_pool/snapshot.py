"""Reading a pool's series: as a `Snapshot` for users, and as groups for exporters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import _fast
from .._base.binding import address_of, ffi, own
from .._schemes import Scheme, scheme_from_core
from .._snapshot.sample import Kind, Sample
from .._snapshot.snapshot import Snapshot
from .mapping import Mapping

# Pickles of release 1.1 look for `Sample` in this module.
__all__ = ["EXPORTED_KEYS", "Group", "Kind", "Sample", "take_groups", "take_snapshot"]

EXPORTED_KEYS = 20  # how many of a key counter's keys a `Group` lists


class Group(NamedTuple):
    """One definition of a name, with its series."""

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
    series: _fast.SeriesRows | Sequence[tuple[tuple[str, ...], Any, int, int]]

    @property
    def scheme(self) -> Scheme | None:
        if self.kind in ("gauge", "keys"):
            return None
        return scheme_from_core(ffi.from_buffer("sc_scheme *", self.stored_scheme))


def _core_snapshot(
    mapping: Mapping, function: Any, subject: Any, options: object
) -> tuple[int, object]:
    """Returns the address of an `sc_snapshot`, and an object that keeps it and its pool alive."""
    found = ffi.new("sc_snapshot **")
    mapping.check(function(subject, ffi.new("sc_snapshot_options *", options), found))
    return address_of(found[0]), (own(found[0], "sc_snapshot_free"), mapping)


def take_groups(mapping: Mapping, function: Any, subject: Any, **options: object) -> list[Group]:
    """Calls the core's `function` on a pool or an entry, with those `sc_snapshot_options`."""
    address, owner = _core_snapshot(mapping, function, subject, options)
    return [Group(*fields) for fields in _fast.unpack_groups(address, owner)]


def take_snapshot(mapping: Mapping, function: Any, subject: Any, **options: object) -> Snapshot:
    """Does what `take_groups` does, but returns a sample for each series."""
    snapshot = Snapshot()
    address, _owner = _core_snapshot(mapping, function, subject, options)
    _fast.unpack_samples(address, Sample, snapshot)
    return snapshot
