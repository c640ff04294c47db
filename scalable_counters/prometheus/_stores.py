"""Which pool a process's metrics go to, and which one a `MultiProcessCollector` shows.

    install(pool), or run --pool          that pool, whatever the environment says
    run, with PROMETHEUS_MULTIPROC_DIR    the pool in that folder, even if the program names it late
    run, with neither                     the command's pool, which has no file

A folder's pool is emptied when its *.db files are wiped. That is done in place, so that processes
which already have the pool mapped stay together with those that come later. A process looks for a
wipe when it opens the pool, before it forks, and when it answers a scrape.
"""

import contextlib
import os
import time
from functools import partial
from typing import Self

from .._base.errors import PoolError
from .._pool import folder as _folder
from .._pool.folder import multiprocess_folder
from .._pool.handover import EXCLUDE_VARIABLE, VARIABLE, Handover, Warn, command_mapping
from .._pool.mapping import Location
from .._pool.pool import Pool
from ._store import DROPPED, TICK_NANOSECONDS, TROUBLE, Store, warn

_EMPTY_POOL_BYTES = 4096


class Stores:
    """The choice of pool after `install(pool)`. `of_run` gives the one for `run`."""

    exclude: tuple[str, ...] = ()

    def __init__(self, main: Store) -> None:
        self._main = main

    @classmethod
    def of_pool(cls, pool: Pool) -> Self:
        return cls(Store(lambda _: pool, time.time_ns()))

    @staticmethod
    def of_run() -> "Stores":
        return _RunStores(Handover.parse(os.environ.get(VARIABLE, "")))

    def current(self) -> Store:
        """Returns the store for a metric that is being defined now."""
        return self._main

    def for_folder(self, folder: str | None) -> Store:
        """Returns the store that a `MultiProcessCollector` of this folder should show now."""
        store = self._own_store(folder)
        if store is None:
            assert folder is not None
            return self._foreign_store(folder)
        with contextlib.suppress(*TROUBLE):  # the scrape reports a pool that cannot be opened
            self._before_scrape(store)
            # An exporter that runs beside a service outlasts each of that service's pools.
            if not store.definitions and store.is_replaced():
                return self._reader_of(store.pool._mapping.location)
        return store

    def cutoff_for(self, folder: str | None) -> int:
        """Returns the time in nanoseconds before which the folder's *.db files are stale."""
        return 0

    def _own_store(self, folder: str | None) -> Store | None:
        return self.current() if _is_own(folder) else None

    def _before_scrape(self, store: Store) -> None:
        pass

    def _foreign_store(self, folder: str) -> Store:
        """For a collector that was given some folder other than the environment's."""
        location = _folder.location_in(folder)
        if os.path.exists(location.path or ""):  # another service, under `run`
            if not _folder.was_wiped(folder):
                return self._reader_of(location)
        elif not self._has_folder():
            return self.current()
        return Store(lambda _: Pool(max_bytes=_EMPTY_POOL_BYTES), self._main.run_id)

    def _has_folder(self) -> bool:
        """Whether this process's metrics belong to a folder, and so not in the page of another."""
        return False

    def _reader_of(self, location: Location) -> Store:
        path = None if location.name else location.path
        return Store(lambda _: Pool(location.name, path=path, readonly=True), self._main.run_id)


def _is_own(folder: str | None) -> bool:
    own = multiprocess_folder()
    return not folder or bool(own and os.path.realpath(own) == os.path.realpath(folder))


class _FolderStore(Store):
    """The store of a multiprocess folder, which follows that folder's wipes."""

    def __init__(self, folder: str, handover: Handover, is_commands: bool) -> None:
        open_pool = _command_pool if is_commands else partial(_folder_pool, folder)
        self._open_unchecked = partial(open_pool, handover)
        super().__init__(
            self._open_checked, handover.started, handover.recover if is_commands else None
        )
        self._folder = folder
        self._has_scraped = False
        self._needs_restoring = False
        self._own_wipe: object = None  # the last that came before this process's metrics

    def may_restore(self) -> bool:
        """A later wipe is for the next release: see `before_scrape`."""
        return _folder.last_wipe(self._folder) == self._own_wipe

    def _open_checked(self, warn: Warn) -> Pool:
        pool = self._open_unchecked(warn)
        self._empty_if_wiped(pool)
        self._own_wipe = _folder.last_wipe(self._folder)
        return pool

    def _empty_if_wiped(self, pool: Pool) -> None:
        mapping = pool._mapping

        def is_deleted() -> bool:
            try:
                status = os.stat(mapping.location.path or "")
            except FileNotFoundError:
                return True
            return (status.st_dev, status.st_ino) != mapping.file

        def empty() -> None:
            names = {each.name for each in pool._groups(False, series=False) if each.client_type}
            # Once this store is open, it holds the counter of dropped updates.
            for name in names - ({DROPPED} if self.id else set()):
                pool.remove(name)
            self._needs_restoring = bool(self.definitions)

        if mapping.location.path is not None:  # or else the folder's pool could not be opened
            # A folder that we cannot write to has no marker, and keeps its counts.
            with contextlib.suppress(*TROUBLE):
                _folder.mark(self._folder, is_deleted, empty)

    def _restore(self) -> None:
        if self._needs_restoring:
            self._needs_restoring = False
            self._own_wipe = _folder.last_wipe(self._folder)
            for definition in list(self.definitions.values()):
                definition.restore()

    def before_fork(self) -> None:
        """A server that preloads its application defines metrics, then wipes, then forks.

        In multiprocess mode the children count in new files, so our metrics start again from zero.
        """
        if self.id is not None:
            self._empty_if_wiped(self.pool)
            self._restore()

    def before_scrape(self) -> None:
        """A wipe before the first scrape is part of this service's start, so its metrics go on.

        A later one is for the next release, whose page must not have this release's metrics.
        """
        self._empty_if_wiped(self.pool)
        _folder.refresh_marker(self._folder)
        if not self._has_scraped:
            self._has_scraped = True
            self._restore()
        elif self._needs_restoring:
            self.warn_once(
                "wiped",
                f"the *.db files in {self._folder!r} were deleted, so as in multiprocess mode, "
                "scrapes lack the metrics that this process had made",
            )


def _command_pool(handover: Handover, warn: Warn) -> Pool:
    mapping = command_mapping(warn, handover)
    assert mapping is not None
    return Pool._of(mapping)


def _folder_pool(folder: str, handover: Handover, warn: Warn) -> Pool:
    """Opens the pool of a folder that was named after `run` had started."""
    try:
        os.makedirs(folder, exist_ok=True)
        return Pool._of(_folder.open_in(folder, handover.max_bytes))
    except (PoolError, OSError) as error:
        if handover.where:  # the command's pool is another folder's
            warn(f"{error}; this process's metrics are kept apart from the others'")
            return Pool(max_bytes=handover.max_bytes)
        warn(f"{error}; metrics last only as long as the command")
        return _command_pool(handover, warn)


class _RunStores(Stores):
    """The choice of pool under `run`."""

    def __init__(self, handover: Handover) -> None:
        self._handover = handover
        self._follows_folder = not handover.where or handover.folder is not None
        self._by_path: dict[str, _FolderStore] = {}
        # A relative name keeps its first meaning, since a daemon changes its working folder.
        self._by_name: dict[str, Store] = {}
        if handover.folder:
            main = self._by_path[os.path.realpath(handover.folder)] = _FolderStore(
                handover.folder, handover, is_commands=True
            )
            super().__init__(main)
        else:
            super().__init__(
                Store(partial(_command_pool, handover), handover.started, handover.recover)
            )
        if patterns := os.environ.get(EXCLUDE_VARIABLE):
            import json

            self.exclude = tuple(json.loads(patterns))
        os.register_at_fork(before=self._before_fork)

    def current(self) -> Store:
        name = multiprocess_folder()
        return self._store_named(name) if name and self._follows_folder else self._main

    def _store_named(self, name: str) -> Store:
        return self._by_name.get(name) or self._by_name.setdefault(name, self._resolve(name))

    def _resolve(self, name: str) -> Store:
        if self._handover.folder and not os.path.isabs(name) and not os.path.isdir(name):
            return self._main  # it was relative to the folder in which `run` started
        try:
            path = os.path.realpath(name)
        except OSError:  # it is relative, and a deploy has deleted the working folder
            return self._main
        return self._by_path.setdefault(path, _FolderStore(path, self._handover, is_commands=False))

    def cutoff_for(self, folder: str | None) -> int:
        return self._handover.started - TICK_NANOSECONDS if _is_own(folder) else 0

    def _own_store(self, folder: str | None) -> Store | None:
        # The environment may have named this folder earlier, and another since.
        if folder and (
            store := self._by_name.get(folder) or self._by_path.get(os.path.realpath(folder))
        ):
            return store
        return super()._own_store(folder)

    def _has_folder(self) -> bool:
        return isinstance(self.current(), _FolderStore)

    def _before_scrape(self, store: Store) -> None:
        if isinstance(store, _FolderStore):
            store.before_scrape()

    def _before_fork(self) -> None:
        with contextlib.suppress(*TROUBLE):
            if not self._handover.where and not multiprocess_folder():
                # A daemon forks, closes its descriptors and sets its title. After that, a mapping
                # is all that shows the keeper that the pool is still wanted.
                command_mapping(warn, self._handover)
            for store in list(self._by_path.values()):
                store.before_fork()
