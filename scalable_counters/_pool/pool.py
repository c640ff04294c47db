"""`Pool`: instruments that processes share."""

from __future__ import annotations

import contextlib
import os
import sys
import warnings
from collections.abc import Iterable
from itertools import islice
from typing import TYPE_CHECKING, Any, Self, overload

from .._base.arguments import type_error
from .._base.binding import ffi, lib
from .._base.errors import PoolError
from .._instruments import buckets as _buckets
from .._instruments import gauge as _gauge
from .._instruments.counter import Counter
from .._instruments.gauge import Gauge
from .._instruments.histogram import Histogram, checked_histogram_scheme
from .._schemes import Scheme
from .._snapshot.snapshot import Snapshot
from . import limits as _limits
from . import shared as _shared
from . import text as _text
from .entry import Definition, Entry, Request
from .family import Family
from .mapping import Location, Mapping, pool_options
from .snapshot import EXPORTED_KEYS, Group, Kind, take_groups, take_snapshot

if TYPE_CHECKING:
    from .._array.array import CounterArray
    from .._instruments.key_counter import KeyCounter

_Combine = _gauge.Combine | None
_Buckets = _buckets.Buckets | None
_FAMILY_KINDS = {
    "counter": lib.SC_ENTRY_FAMILY,
    "gauge": lib.SC_ENTRY_GAUGE,
    "histogram": lib.SC_ENTRY_HISTOGRAM,
}
_SHARED: dict[str, Pool] = {}  # What `Pool.shared()` returns, once it has been called.


class Pool:
    """Holds named counters, gauges, histograms and arrays in memory that processes share.

    `Pool()` is anonymous: it reaches workers by fork or by pickling, and lives until its last user
    exits. `Pool("shop")` can be opened by any process, and lives until `unlink()` or a reboot.
    `Pool(path=...)` lives in that file. At the top of a module, use `Pool.shared()` in place of
    `Pool()`, which each spawned worker would create again. Leaving a `with` block calls `close()`.

    Args:
        name: A name of 1 to 200 bytes with no slash, for a pool in `/dev/shm` (`/tmp` on macOS).
        path: The pool's file, in place of a name.
        create: Whether to create the pool if it does not exist.
        readonly: Whether to open an existing pool only to read it.
        mode: The permissions of a new pool's file. The umask does not apply.
        max_bytes: The most that a new pool may grow to. It takes memory only as it is used.
        redefine: Whether a name may be asked for with a definition other than the one that it
            has, as after a deploy. Each definition then keeps its own counts.

    Raises:
        ValueError: If an argument is out of range, or both `name` and `path` are given.
        PoolFormatError: If the file is damaged, is not a pool, or is of a newer format.
        OSError: If the file cannot be opened, as when it is missing and `create` is false.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> pool.counter("jobs").inc(3)
        >>> [(sample.name, sample.reading.value) for sample in pool.snapshot()]
        [('jobs', 3)]
    """

    _location = Location()
    _readonly = False
    _redefine = False
    _protection: _limits.Protection | None = None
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
        redefine: bool = False,
    ) -> None:
        location = _location_of(name, path)
        if location.path is None and (readonly or not create):
            raise ValueError("an anonymous pool is always new: give a name or a path to open one")
        if location.path is None:
            _shared.warn_if_made_by_every_worker(sys._getframe(1))
        mapping = Mapping.open_checked(location, pool_options(create, readonly, mode, max_bytes))
        self.__setstate__((mapping, bool(redefine)))

    @classmethod
    def _of(cls, mapping: Mapping, redefine: bool = False) -> Self:
        self = cls.__new__(cls)
        self.__setstate__((mapping, redefine))
        return self

    @staticmethod
    def shared() -> Pool:
        """Returns the pool of this program, which the processes that it starts also get.

        The first call creates an anonymous pool. Processes that are started after that, by
        `fork`, `spawn`, `forkserver` or `subprocess`, get the same one from their own calls. So it
        is safe to call at the top of a module. Under `scalable-counters run`, it is the command's
        pool. Closing it does nothing, since the whole program uses it.

        A process that cannot reach the pool gets a `RuntimeWarning`, and a pool of its own.

        Example:
            >>> import scalable_counters as sc
            >>> sc.Pool.shared().counter("jobs").inc()
            >>> sc.Pool.shared().counter("jobs").value
            1
        """
        if not _SHARED:
            problems: list[str] = []
            mapping, is_under_run = _shared.open_shared(problems.append)
            # A pool with a file outlives the program, whose next release may change a definition.
            made = Pool._of(mapping, redefine=mapping.location.path is not None)
            if is_under_run:
                made._protection = _limits.Protection(_limits.max_series_of_run())
            # Threads may race to here. All of them use the pool that was stored first.
            pool = _SHARED.setdefault("pool", made)
            if not is_under_run:
                _shared.announce(pool._mapping)
                if pool is made:
                    _shared.keep_announcing(mapping)
            for problem in problems:
                warnings.warn(problem, RuntimeWarning, stacklevel=2)
        return _SHARED["pool"]

    def __getstate__(self) -> tuple[Mapping, bool]:
        return self._mapping, self._redefine

    def __setstate__(self, state: tuple[Mapping, bool] | Mapping) -> None:
        """Also accepts a mapping alone, which is what release 1.0 pickled."""
        mapping, self._redefine = state if isinstance(state, tuple) else (state, False)
        self._location, self._readonly = mapping.location, mapping.readonly
        self._open_mapping = mapping

    @property
    def _mapping(self) -> Mapping:
        mapping = self._open_mapping
        if mapping is None:
            raise PoolError(f"{self._location} is closed")
        return mapping

    @property
    def used_bytes(self) -> int:
        """Returns how many bytes of `max_bytes` have been allocated."""
        return self._mapping.used_bytes

    @property
    def max_bytes(self) -> int:
        """Returns the most that the pool may grow to, which was set when it was created."""
        return self._mapping.max_bytes

    def counter(self, name: str, scheme: Scheme | None = None, *, help: str = "") -> Counter:
        """Returns the counter with this name, and creates it if it does not exist.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            scheme: How to count. `None` accepts the scheme that the pool has for this name, and
                means `Adaptive()` for a new one.
            help: A description, which reports and exporters show.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        counter: Counter = self._open(name, Definition(lib.SC_ENTRY_COUNTER, scheme), help)
        return counter

    def family(
        self,
        name: str,
        label_names: Iterable[str],
        scheme: Scheme | None = None,
        *,
        help: str = "",
        max_series: int | None = None,
    ) -> Family[Counter]:
        """Returns the family of counters with this name, and creates it if it does not exist.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            label_names: The names of up to 64 labels. The family has a counter for each
                combination of their values.
            scheme: How to count. `None` accepts the scheme that the pool has for this name, and
                means `Adaptive()` for a new one.
            help: A description, which reports and exporters show.
            max_series: The most series that the family may have, across all processes. Past that,
                `labels` returns an overflow series, in which the label with the most distinct
                values is `"__overflow__"`. `None` keeps the limit that the pool has, if any.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        family: Family[Counter] = self._family(
            "counter", name, label_names, scheme=scheme, help=help, max_series=max_series
        )
        return family

    @overload
    def gauge(  # type: ignore[overload-overlap]
        self,
        name: str,
        label_names: tuple[()] = (),
        *,
        combine: _Combine = None,
        keep_dead: bool = False,
        help: str = "",
        max_series: int | None = None,
    ) -> Gauge: ...
    @overload
    def gauge(
        self,
        name: str,
        label_names: Iterable[str],
        *,
        combine: _Combine = None,
        keep_dead: bool = False,
        help: str = "",
        max_series: int | None = None,
    ) -> Family[Gauge]: ...
    def gauge(
        self,
        name: str,
        label_names: Iterable[str] = (),
        *,
        combine: _Combine = None,
        keep_dead: bool = False,
        help: str = "",
        max_series: int | None = None,
    ) -> Any:
        """Returns the gauge with this name, and creates it if it does not exist.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            label_names: The names of up to 64 labels. With any, the result is a `Family` of gauges.
            combine: With `None`, all processes write one value. Otherwise each process writes a
                share of its own, and readers see the `"sum"`, `"min"`, `"max"` or `"latest"` of
                the shares. With `"each"`, a snapshot lists every share.
            keep_dead: Whether a process's share still counts after the process has ended.
            help: A description, which reports and exporters show.
            max_series: As for `family`. An overflow series ignores `set`.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        names, parameters = (
            _checked_label_names(label_names),
            _gauge.parameters_of(combine, keep_dead),
        )
        return self._open(
            name, Definition(lib.SC_ENTRY_GAUGE, None, names, parameters), help, max_series
        )

    @overload
    def histogram(  # type: ignore[overload-overlap]
        self,
        name: str,
        label_names: tuple[()] = (),
        *,
        buckets: _Buckets = None,
        scheme: Scheme | None = None,
        help: str = "",
        max_series: int | None = None,
    ) -> Histogram: ...
    @overload
    def histogram(
        self,
        name: str,
        label_names: Iterable[str],
        *,
        buckets: _Buckets = None,
        scheme: Scheme | None = None,
        help: str = "",
        max_series: int | None = None,
    ) -> Family[Histogram]: ...
    def histogram(
        self,
        name: str,
        label_names: Iterable[str] = (),
        *,
        buckets: _Buckets = None,
        scheme: Scheme | None = None,
        help: str = "",
        max_series: int | None = None,
    ) -> Any:
        """Returns the histogram with this name, and creates it if it does not exist.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            label_names: The names of up to 64 labels. With any, the result is a `Family` of
                histograms.
            buckets: As for `Histogram`. `None` accepts the buckets that the pool has for this name,
                and means `Exponential()` for a new one.
            scheme: `Exact()` or `PerCPU()`. `None` accepts the scheme that the pool has, and means
                `Exact()` for a new one. See `Histogram` for the memory that `PerCPU()` takes.
            help: A description, which reports and exporters show.
            max_series: As for `family`.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        definition = Definition(
            lib.SC_ENTRY_HISTOGRAM,
            None if scheme is None else checked_histogram_scheme(scheme),
            _checked_label_names(label_names),
            None if buckets is None else _buckets.parameters_of(buckets),
        )
        return self._open(name, definition, help, max_series)

    def key_counter(
        self,
        name: str,
        capacity: int | None = None,
        *,
        key_bytes: int | None = None,
        help: str = "",
    ) -> KeyCounter:
        """Returns the `KeyCounter` with this name, and creates it if it does not exist.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            capacity: About how many keys it remembers. `None` takes what the pool has, or 10,000.
            key_bytes: How many bytes of a key it keeps. `None` takes what the pool has, or 64.
            help: A description, which snapshots and exporters show.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        from .._instruments.key_counter import parameters_of

        parameters = parameters_of(capacity, key_bytes)
        definition = Definition(lib.SC_ENTRY_KEYS, parameters=parameters)
        request = Request(name, definition, help, self._redefine)
        return Entry.open(self._mapping, request).key_counter()

    def array(self, name: str, shape: int | Iterable[int], scheme: Scheme) -> CounterArray:
        """Returns the `CounterArray` with this name, and creates it if it does not exist.

        Any number of processes may update it at once.

        Args:
            name: The name in the pool, of at most 4,096 bytes of UTF-8.
            shape: The number of cells, or the size of each axis.
            scheme: How each cell counts. It must have at most 16 bits.

        Raises:
            ValueError: If an argument is out of range, or the name already has another definition
                and the pool was not opened with `redefine=True`.
            PoolFullError: If the name is new, and the pool has no space for it.
            PoolError: If the pool is closed, or is read-only and does not have the name.
        """
        from .arrays import layout_of

        sizes, state_table, cell_bytes = layout_of(shape, scheme)
        definition = Definition(lib.SC_ENTRY_ARRAY, state_table, shape=sizes, cell_bytes=cell_bytes)
        return Entry.open(self._mapping, Request(name, definition, "", self._redefine)).array()

    def _open(
        self, name: str, definition: Definition, help: str, max_series: int | None = None
    ) -> Any:
        request = Request(name, definition, help, self._redefine)
        if definition.label_names:
            return Family._of(
                _limits.open_limited(self._mapping, request, max_series, self._protection)
            )
        _limits.checked_max_series(max_series)
        return Entry.open_unlabelled(self._mapping, request)

    def _family(
        self,
        kind: Kind,
        name: str,
        label_names: Iterable[str],
        *,
        scheme: Scheme | None = None,
        parameters: bytes | None = b"",
        client_type: str = "",
        help: str = "",
        max_series: int | None = None,
        protection: _limits.Protection | None = None,
        redefine: bool | None = None,
        cls: type[Family[Any]] = Family,
    ) -> Any:
        """Finds or creates a family of any kind, even one with no labels.

        `client_type` names the other library's type that it stands for, if any. Families with
        different client types are different definitions.
        """
        names = _checked_label_names(label_names)
        definition = Definition(_FAMILY_KINDS[kind], scheme, names, parameters, client_type)
        request = Request(name, definition, help, self._redefine if redefine is None else redefine)
        return cls._of(
            _limits.open_limited(self._mapping, request, max_series, protection or self._protection)
        )

    def snapshot(self) -> Snapshot:
        """Reads every series, and returns a `Snapshot` with a `Sample` for each.

        Samples are grouped by name, in the order that they were created. Writers are not stopped,
        so the series are read one after another, and not at a single instant.

        Raises:
            PoolError: If the pool is closed.
        """
        return self._samples(lifetime=False)

    def _samples(self, *, lifetime: bool) -> Snapshot:
        mapping = self._mapping
        return take_snapshot(mapping, lib.sc_impl_pool_snapshot, mapping.pointer, lifetime=lifetime)

    def _groups(
        self, lifetime: bool = True, series: bool = True, name: str | None = None
    ) -> list[Group]:
        """Returns a `Group` for each definition that snapshots show.

        With `lifetime`, counters include what `reset()` took away, so they never fall. A key
        counter's reading lists only the keys that exporters show.
        """
        mapping = self._mapping
        text = None if name is None else _text.to_core(_text.encode("name", name, lib.SC_MAX_NAME))
        only = ffi.NULL if text is None else ffi.new("sc_text *", text)
        options = {"lifetime": lifetime, "without_series": not series, "name": only}
        options["most_keys"] = EXPORTED_KEYS
        return take_groups(mapping, lib.sc_impl_pool_snapshot, mapping.pointer, **options)

    def remove(self, name: str) -> None:
        """Removes a name with all its definitions and series, for every process, if it exists.

        Objects that refer to them can still be used, but no snapshot shows what they count. A
        prometheus_client metric that `run` or `install` put in the pool is the exception: its next
        update brings it back, from zero.

        Args:
            name: The name of a counter, gauge, histogram, family or array.

        Raises:
            PoolError: If the pool is closed or read-only.
        """
        mapping = self._mapping
        text = _text.to_core(_text.encode("name", name, lib.SC_MAX_NAME))
        status = lib.sc_impl_name_remove(mapping.pointer, text)
        if status != lib.SC_POOL_NOT_FOUND:
            mapping.check(status)

    def close(self) -> None:
        """Closes this object. Instruments that it has already returned go on working."""
        if self is not _SHARED.get("pool"):
            self._open_mapping = None

    def unlink(self) -> None:
        """Deletes the pool's name or file, if it exists. Processes that have it open can go on.

        Raises:
            PoolError: If the pool is open read-only.
            PoolFormatError: If the file at that path is not a pool.
        """
        if self._readonly:
            self._location.check(lib.SC_POOL_READONLY)
        with contextlib.suppress(FileNotFoundError):
            self._location.delete()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __repr__(self) -> str:
        details = ", read-only" * self._readonly + ", closed" * (self._open_mapping is None)
        return f"<{self._location}{details}>"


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
