"""Deals with what else in a pool would hide a new metric, or be taken for it.

The core decides between the definitions of one name (native/src/pool/define.h). But metrics with
different names in the pool can also compete for one name on a page:

- A counter `x` and a gauge `x_total` have samples of the same name.
- The later instances of a name are shown in place of the first, unless their counts can be added.

Such a rival is removed if an earlier run left it, so that it neither hides the live metric nor
returns with its old counts after a rollback. A process that still needs a metric which could be
taken for such a leftover says so by holding a leader lock for its name.
"""

import contextlib
import itertools
from collections.abc import Iterator
from typing import Any

from ..._base.binding import lib
from ..._pool.entry import Entry
from .._store import TICK_NANOSECONDS, TROUBLE, Store

# The endings of each type's samples. A gauge's and an enum's have none.
_ENDINGS = {
    "counter": ("_total",),
    "histogram": ("_bucket", "_count", "_sum"),
    "summary": ("_count", "_sum"),
    "info": ("_info",),
}


def instance_name(name: str, number: int) -> str:
    """Returns the name in the pool of a process's first, second or later metric of one name.

    Each *instance* has values of its own, as it does in the library, and adds up with the same
    instance in other workers. _exporting/client_types.py joins them again.
    """
    stem, _, ending = name.rpartition("__instance_")
    looks_numbered = bool(stem) and ending.isdigit()  # it must not be taken for `stem`'s
    return name if number == 1 and not looks_numbered else f"{name}__instance_{number}"


def resolve(definition: Any, displaced: Entry | None) -> None:
    """Is called when a definition is first opened, with what its name stood for until then."""
    store, own = definition.store, definition.family._owner
    with contextlib.suppress(*TROUBLE):
        if displaced is not None:
            _check_for_alternation(definition, displaced)
        if own.name != definition.name:
            store.take_lock(own.name)
        else:
            _remove_later_instances(store, own)
            _remove_rivals(store, own)


def _check_for_alternation(definition: Any, displaced: Entry) -> None:
    """Warns if processes of one run take turns with a name, as each turn restarts its counts."""
    own, store = definition.family._owner, definition.store
    if (
        own.kind != lib.SC_ENTRY_GAUGE
        and not _is_alike(own, displaced)
        and definition.line < lib.sc_impl_entry_line(displaced.pointer)  # ours is the older
        and _is_of_this_run(store, displaced)
    ):
        store.warn_once(
            ("conflict", own.name),
            f"{definition.name!r:.200} starts again from zero, because another process gave it "
            "another type or other buckets. Unless this is a rollback, give each its own name",
        )


def _remove_later_instances(store: Store, own: Entry) -> None:
    for number in itertools.count(2):
        if (later := Entry.named(own.mapping, instance_name(own.name, number))) is None:
            return
        if later.client_type and (own.kind == lib.SC_ENTRY_GAUGE or not _is_alike(own, later)):
            _remove_if_left_over(store, later)


def _remove_rivals(store: Store, own: Entry) -> None:
    samples = _sample_names(own)
    for name in _possible_rivals(own):
        if own.kind == lib.SC_ENTRY_GAUGE:
            store.take_lock(own.name)  # a count can start again, but a gauge would lose its value
        rival = Entry.named(own.mapping, name)
        if rival is None or not rival.client_type or samples.isdisjoint(_sample_names(rival)):
            continue
        if name in store.instances:  # the program has both, in different registries
            store.take_lock(own.name)
            store.take_lock(name)
        elif not _remove_if_left_over(store, rival):
            store.warn_once(
                ("conflict", own.name),
                f"{own.name!r:.200} and another process's {name!r:.200} have samples of one name, "
                "so a scrape of the whole pool shows only one of them, and may jump between them",
            )


def _possible_rivals(own: Entry) -> Iterator[str]:
    if own.client_type in _ENDINGS:
        yield from _sample_names(own)
    else:
        stem, underscore, word = own.name.rpartition("_")
        if stem and any(underscore + word in endings for endings in _ENDINGS.values()):
            yield stem


def _sample_names(entry: Entry) -> set[str]:
    return {entry.name + ending for ending in _ENDINGS.get(entry.client_type, ("",))}


def _is_alike(one: Entry, other: Entry) -> bool:
    return (one.client_type, one.parameters) == (other.client_type, other.parameters)


def _remove_if_left_over(store: Store, entry: Entry) -> bool:
    if _is_of_this_run(store, entry) or not store.take_lock(entry.name):
        return False
    try:
        store.pool.remove(entry.name)
    finally:
        store.release_lock(entry.name)
    return True


def _is_of_this_run(store: Store, entry: Entry) -> bool:
    """Whether any of the entry's series was made since this `run` or `install` began."""
    from ..._exporting.common import made_at
    from ..._pool.snapshot import take_groups

    groups = take_groups(entry.mapping, lib.sc_impl_entry_snapshot, entry.pointer)
    since = store.run_id - TICK_NANOSECONDS
    return any((made_at(row[3]) or 0) >= since for group in groups for row in group.series)
