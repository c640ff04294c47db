"""A pool's file, mapped into this process for as long as anything refers to it."""

import os
import sys
import weakref
from typing import Any, NamedTuple, Self

from .._base.binding import ffi, lib, own, status_text
from .._base.errors import PoolError, PoolFormatError, PoolFullError

_ERRORS: dict[int, type[Exception]] = {
    lib.SC_POOL_FULL: PoolFullError,
    lib.SC_POOL_NO_SPACE: PoolFullError,
    lib.SC_POOL_READONLY: PoolError,
    lib.SC_POOL_NOT_FOUND: PoolError,
    lib.SC_POOL_SYMLINK: PoolFormatError,
    lib.SC_POOL_FOREIGN: PoolFormatError,
    lib.SC_POOL_NEWER: PoolFormatError,
    lib.SC_POOL_CUT: PoolFormatError,
    lib.SC_POOL_DAMAGED: PoolFormatError,
}


class Location(NamedTuple):
    """Where a pool is. An anonymous one has neither a name nor a path."""

    name: str | None = None
    path: str | None = None

    @classmethod
    def of_name(cls, name: str) -> Self:
        path = ffi.new("char[]", lib.SC_POOL_PATH_SIZE)
        # UTF-8 whatever the locale, so that a name means one pool to every process.
        if "\0" in name or lib.sc_impl_pool_path_of(name.encode("utf-8", "surrogatepass"), path):
            raise ValueError(f"a pool's {status_text(lib.SC_BAD_POOL_NAME)}, got {name!r:.80}")
        return cls(name, os.fsdecode(ffi.string(path)))

    @classmethod
    def of_path(cls, path: str | bytes | os.PathLike[str] | os.PathLike[bytes]) -> Self:
        text = os.fsdecode(path)
        if not text or "\0" in text:
            raise ValueError(f"path must not be empty or hold a NUL, got {text!r:.80}")
        # Absolute, so that it still means the same after a chdir, or in another process.
        return cls(None, text if os.path.isabs(text) else os.path.join(os.getcwd(), text))

    def __str__(self) -> str:
        where = self.path if self.name is None else self.name
        return "anonymous pool" if where is None else f"pool {where!r}"

    def check(self, status: int) -> None:
        """Raises the exception for a status that a call on this pool has just returned."""
        if status == lib.SC_SYSTEM_ERROR:
            number = ffi.errno
            raise OSError(number, os.strerror(number), self.path)
        if status != lib.SC_OK:
            raise _ERRORS.get(status, ValueError)(f"{self}: {status_text(status)}")

    def delete(self) -> None:
        """Deletes the file if it is a pool, even a damaged one, and refuses anything else."""
        if self.path is not None:
            path = os.path.realpath(self.path) if self.name is None else self.path
            self.check(lib.sc_pool_unlink_path(os.fsencode(path)))


class Holder(NamedTuple):
    """A process that had an anonymous pool open, and its descriptor."""

    process: int
    descriptor: int


# By id(), as one pool can be mapped several times.
_MAPPED: "weakref.WeakValueDictionary[int, Mapping]" = weakref.WeakValueDictionary()


class Mapping:
    """Pickles as a reference, which the receiver maps unless it has the pool mapped already."""

    def __init__(self, pointer: Any, location: Location, readonly: bool) -> None:
        self._memory = own(pointer, "sc_pool_close")
        self.pointer = pointer
        self.location = location
        self.readonly = readonly
        self.check = location.check
        self.descriptor: int = lib.sc_impl_pool_descriptor(pointer)
        file = os.fstat(self.descriptor)
        self.file = file.st_dev, file.st_ino
        # A copy has the same random bytes, and a later file can have the same inode.
        self.id: bytes = ffi.unpack(lib.sc_impl_pool_id(pointer), 16) + b"%d" % file.st_ino
        self._first_holder = Holder(os.getpid(), self.descriptor)
        _MAPPED[id(self)] = self

    @classmethod
    def open(cls, location: Location, options: Any) -> Self:
        found = ffi.new("sc_pool **")
        if location.path is None:
            location.check(lib.sc_impl_pool_map_anonymous(options, found))
        else:
            path, follow_links = os.fsencode(location.path), location.name is None
            location.check(lib.sc_impl_pool_map_path(path, follow_links, options, found))
        return cls(found[0], location, options.readonly)

    @classmethod
    def adopt(cls, descriptor: int) -> Self:
        found = ffi.new("sc_pool **")
        Location().check(lib.sc_impl_pool_map_descriptor(descriptor, False, found))
        return cls(found[0], Location(), readonly=False)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.location.path is not None:
            return _by_location, (self.id, self.location, self.readonly)
        # A child that is being started can inherit the descriptor, and then need not count on
        # this process to keep the pool open.
        context = sys.modules.get("multiprocessing.context")
        if context is not None and context.get_spawning_popen() is not None:
            from multiprocessing.reduction import DupFd

            return _by_inheritance, (DupFd(self.descriptor), self._first_holder)
        return _by_holders, (self.id, [Holder(os.getpid(), self.descriptor), self._first_holder])


def _already_mapped(pool_id: bytes, location: Location, readonly: bool) -> Mapping | None:
    for reference in reversed(_MAPPED.valuerefs()):  # a copy, which other threads cannot change
        each = reference()
        if each and (each.id, each.location, each.readonly) == (pool_id, location, readonly):
            return each
    return None


def _by_location(pool_id: bytes, location: Location, readonly: bool) -> Mapping:
    mapping = _already_mapped(pool_id, location, readonly)
    if mapping is None:
        options = ffi.new("sc_pool_options *", lib.sc_pool_defaults())
        options.create, options.readonly = False, readonly
        mapping = Mapping.open(location, options)
        if mapping.id != pool_id:
            raise PoolError(f"{location} has been replaced by another since it was pickled")
    return mapping


def _by_inheritance(inherited: Any, first_holder: Holder) -> Mapping:
    descriptor = inherited.detach()
    os.set_inheritable(descriptor, False)
    mapping = Mapping.adopt(descriptor)
    mapping._first_holder = first_holder
    return mapping


def _by_holders(pool_id: bytes, holders: list[Holder]) -> Mapping:
    if (mapping := _already_mapped(pool_id, Location(), False)) is not None:
        return mapping
    refusal = None
    for holder in holders:
        link = f"/proc/{holder.process}/fd/{holder.descriptor}"
        try:
            # The number may have gone to another file since, which is not ours to open.
            if not os.readlink(link).startswith("/memfd:scalable_counters"):
                continue
            flags = os.O_RDWR | os.O_CLOEXEC | os.O_NONBLOCK | os.O_NOCTTY
            mapping = Mapping.adopt(os.open(link, flags))
        except PermissionError as error:
            refusal = error
        except (FileNotFoundError, ProcessLookupError, PoolFormatError):
            continue
        else:
            if mapping.id == pool_id:
                mapping._first_holder = holders[-1]
                return mapping
    if refusal is not None:
        raise PoolError(
            "this process may not open the sender's anonymous pool, as when either has changed "
            "its user: pass the pool when the process starts, or give it a name"
        ) from refusal
    raise PoolError(
        "the anonymous pool is gone from the process that sent it: keep the Pool, or one of its "
        "counters, until the receiver has it, or give the pool a name"
    )
