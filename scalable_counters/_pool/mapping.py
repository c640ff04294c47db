"""A pool's file, mapped into this process for as long as anything refers to it.

A `Mapping` pickles as a reference to the file, in one of three forms:

- A pool with a name or a path is opened again by that path (`_by_location`).
- An anonymous pool that is sent to a `multiprocessing` child as it starts is inherited as a
  descriptor (`_by_inheritance`).
- Any other anonymous pool is opened by a path (`by_descriptors`). On Linux that leads through a
  descriptor of the sender, or of the process that made the pool.
"""

import contextlib
import errno
import os
import sys
import weakref
from typing import Any, NamedTuple, Self

from .._base.arguments import integer
from .._base.binding import ffi, lib, own, status_text
from .._base.errors import PoolError, PoolFormatError, PoolFullError
from .._os.files import path_to_anonymous

_ERRORS: dict[int, type[Exception]] = {
    lib.SC_POOL_FULL: PoolFullError,
    lib.SC_POOL_NO_SPACE: PoolFullError,
    lib.SC_POOL_READONLY: PoolError,
    lib.SC_TOO_MANY_PROCESSES: PoolFullError,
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

    def real_path(self) -> str:
        """Returns the path without symbolic links, by which to delete or replace the file.

        Raises:
            PoolError: If that is not the same file. A link in /proc may lead to a file that has no
                path, or whose path in a container is that of another file here.
        """
        assert self.path is not None
        file, real = os.stat(self.path), os.path.realpath(self.path)
        with contextlib.suppress(FileNotFoundError):
            if os.path.samestat(file, os.stat(real)):
                return real
        raise PoolError(f"{self} is in use: it can be reached only through a running process")

    def delete(self) -> None:
        """Deletes the file if it is a pool, even a damaged one, and refuses anything else."""
        if self.path is not None:
            path = self.real_path() if self.name is None else self.path
            self.check(lib.sc_pool_unlink_path(os.fsencode(path)))


class ProcessDescriptor(NamedTuple):
    """A process that had an anonymous pool open, and the number of its descriptor."""

    process: int
    descriptor: int


class _OpenMappings:
    """Weak references to this process's mappings, so that unpickling can reuse one.

    Without the GIL, each list has a lock, and a fork can leave it held by a thread that the child
    does not have. So the child makes a new list. A `WeakSet` is not used, because its callbacks
    could run in the child before that, and wait for the lock for ever.
    """

    def __init__(self) -> None:
        self._references: list[weakref.ref[Mapping]] = []
        os.register_at_fork(after_in_child=self._renew)

    def _renew(self) -> None:
        self._references = [each for each in self._references if each()]  # iterating takes no lock

    def add(self, mapping: "Mapping") -> None:
        for reference in self._references.copy():
            if reference() is None:
                with contextlib.suppress(ValueError):  # another thread has removed it
                    self._references.remove(reference)
        self._references.append(weakref.ref(mapping))

    def find(self, pool_id: bytes, location: Location, readonly: bool) -> "Mapping | None":
        for reference in reversed(self._references.copy()):
            each = reference()
            if each and (each.id, each.location, each.readonly) == (pool_id, location, readonly):
                return each
        return None


_OPEN_MAPPINGS = _OpenMappings()


class Mapping:
    """One mapping of a pool's file. A process may have several of the same pool."""

    def __init__(self, pointer: Any, location: Location, readonly: bool) -> None:
        self._memory = own(pointer, "sc_pool_close")
        self.pointer = pointer
        self.location = location
        self.readonly = readonly
        self.check = location.check
        self.max_bytes: int = lib.sc_pool_max_bytes(pointer)
        file = os.fstat(self.descriptor)
        self.file = file.st_dev, file.st_ino
        # The pool's random ID alone would match a copy of the file, and the inode alone could
        # match a later file.
        self.id: bytes = ffi.unpack(lib.sc_impl_pool_id(pointer), 16) + b"%d" % file.st_ino
        self._origin = ProcessDescriptor(os.getpid(), self.descriptor)
        self.overflowed: dict[str, object] = {}  # the names that limits.py has warned of
        _OPEN_MAPPINGS.add(self)

    @property
    def descriptor(self) -> int:
        """Returns the process's descriptor of the file, reopening it if the program closed it."""
        descriptor: int = lib.sc_impl_pool_descriptor(self.pointer)
        self.check(lib.SC_OK if descriptor >= 0 else lib.SC_SYSTEM_ERROR)
        return descriptor

    @property
    def used_bytes(self) -> int:
        used: int = lib.sc_pool_used_bytes(self.pointer)
        return used

    @property
    def capacity(self) -> int:
        """Returns `max_bytes`, or less if the file system has no space for so much."""
        capacity: int = lib.sc_impl_pool_capacity(self.pointer)
        return capacity

    @property
    def used_ratio(self) -> float:
        """Returns the share of the capacity that has been allocated."""
        used = self.used_bytes  # This is read first, since the pool may be growing.
        return used / max(self.capacity, used)

    def take_leader_lock(self, key: int) -> bool:
        """Tries to take the lock with this key, and returns whether this process now holds it.

        One process at a time can hold it, until it releases it or dies. A forked child does not
        inherit it.
        """
        held = ffi.new("bool *")
        self.check(lib.sc_impl_pool_take_leader_lock(self.pointer, key, held))
        return bool(held[0])

    def release_leader_lock(self, key: int) -> None:
        lib.sc_impl_pool_release_leader_lock(self.pointer, key)

    @classmethod
    def open(cls, location: Location, options: Any) -> Self:
        found = ffi.new("sc_pool **")
        if location.path is None:
            status = lib.sc_impl_pool_map_anonymous(options, found)
        else:
            path, follow_links = os.fsencode(location.path), location.name is None
            status = lib.sc_impl_pool_map_path(path, follow_links, options, found)
        if status == lib.SC_SYSTEM_ERROR:
            raise _failure_to_open(ffi.errno, location, options)
        location.check(status)
        return cls(found[0], location, options.readonly)

    @classmethod
    def create(cls, location: Location, mode: int = 0o600, max_bytes: int = 256 << 20) -> Self:
        """Opens a pool for writing, and creates it if it does not exist."""
        return cls.open_checked(location, pool_options(True, False, mode, max_bytes))

    @classmethod
    def open_checked(cls, location: Location, options: Any) -> Self:
        """Opens a pool, and checks the whole file for damage."""
        self = cls.open(location, options)
        self.check(lib.sc_impl_pool_check(self.pointer))
        return self

    @classmethod
    def adopt(cls, descriptor: int) -> Self:
        """Maps the pool that is open at this descriptor, and takes ownership of the descriptor."""
        found = ffi.new("sc_pool **")
        Location().check(lib.sc_impl_pool_map_descriptor(descriptor, False, found))
        return cls(found[0], Location(), readonly=False)

    @classmethod
    def _through(cls, link: str) -> Self:
        """Opens an anonymous pool by a path from `path_to_anonymous`."""
        found = ffi.new("sc_pool **")
        status = lib.sc_impl_pool_map_path(link.encode(), True, _existing(readonly=False), found)
        Location().check(status)
        return cls(found[0], Location(), readonly=False)

    def __reduce__(self) -> tuple[Any, ...]:
        if self.location.path is not None:
            return _by_location, (self.id, self.location, self.readonly)
        # A child that is being started can inherit the descriptor, and then need not count on
        # this process to keep the pool open.
        context = sys.modules.get("multiprocessing.context")
        if context is not None and context.get_spawning_popen() is not None:
            from multiprocessing.reduction import DupFd

            return _by_inheritance, (DupFd(self.descriptor), self._origin)
        return by_descriptors, (
            self.id,
            [ProcessDescriptor(os.getpid(), self.descriptor), self._origin],
        )


def pool_options(create: bool, readonly: bool, mode: int, max_bytes: int) -> Any:
    mode, max_bytes = integer("mode", mode), integer("max_bytes", max_bytes)
    if not 0 <= mode <= 0o777:
        raise ValueError(f"mode must be between 0 and 0o777, got {mode:#o}")
    if not 0 <= max_bytes < 1 << 64:
        raise ValueError(f"{status_text(lib.SC_BAD_MAX_BYTES)}, got {max_bytes}")
    return ffi.new("sc_pool_options *", (bool(create), bool(readonly), mode, max_bytes))


def _existing(readonly: bool) -> Any:
    options = ffi.new("sc_pool_options *", lib.sc_pool_defaults())
    options.create, options.readonly = False, readonly
    return options


def _failure_to_open(number: int, location: Location, options: Any) -> OSError:
    text = os.strerror(number)
    if number == errno.ENOMEM:
        text += _about_address_space(options.max_bytes)
    elif number == errno.EACCES and location.path is not None:
        text += _about_permissions(location.path, options.readonly)
    elif number in (errno.ENOENT, errno.EROFS) and location.name is not None:
        text += _about_named_folder(os.path.dirname(str(location.path)), number)
    return OSError(number, text, location.path)


def _about_address_space(max_bytes: int) -> str:
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    has = "has no space for that" if limit < 0 else f"may have {limit:,} bytes in all (ulimit -v)"
    return (
        f". A pool takes address space for the whole of its max_bytes ({max_bytes:,}, unless it "
        f"was made with another), and this process {has}: make the pool with a smaller max_bytes"
    )


def _about_named_folder(folder: str, number: int) -> str:
    if number == errno.ENOENT and os.path.isdir(folder):
        return ""
    problem = "does not exist" if number == errno.ENOENT else "is read-only"
    return (
        f". Named pools are kept in {folder}, which {problem} here: give a path in place of the "
        "name, or use a pool with neither"
    )


def _about_permissions(path: str, readonly: bool) -> str:
    import pwd

    def user(uid: int) -> str:
        try:
            return repr(pwd.getpwuid(uid).pw_name)
        except KeyError:
            return str(uid)

    we = f"this process runs as {user(os.geteuid())}"
    try:
        file = os.stat(path)
    except OSError:
        return f". The pool's folder is closed to its user: {we}"
    return (
        f". The pool's owner is {user(file.st_uid)}, its mode is {file.st_mode & 0o777:#o}, and "
        f"{we}: make the pool as that user, or with a mode that lets that user "
        f"{'read' if readonly else 'read and write'} it"
    )


def _by_location(pool_id: bytes, location: Location, readonly: bool) -> Mapping:
    mapping = _OPEN_MAPPINGS.find(pool_id, location, readonly)
    if mapping is None:
        mapping = Mapping.open(location, _existing(readonly))
        if mapping.id != pool_id:
            raise PoolError(f"{location} has been replaced by another since it was pickled")
    return mapping


def _by_inheritance(inherited: Any, origin: ProcessDescriptor) -> Mapping:
    descriptor = inherited.detach()
    os.set_inheritable(descriptor, False)
    mapping = Mapping.adopt(descriptor)
    mapping._origin = origin
    return mapping


def by_descriptors(pool_id: bytes, sources: list[ProcessDescriptor]) -> Mapping:
    if (mapping := _OPEN_MAPPINGS.find(pool_id, Location(), False)) is not None:
        return mapping
    refusal = None
    for source in sources:
        try:
            if (link := path_to_anonymous(pool_id, *source)) is None:
                continue
            mapping = Mapping._through(link)
        except PermissionError as error:
            refusal = error
        except (FileNotFoundError, ProcessLookupError, PoolFormatError):
            continue
        else:
            if mapping.id == pool_id:
                mapping._origin = sources[-1]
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


# The names that pickles of releases 1.0 and 1.1 use.
Holder, _by_holders = ProcessDescriptor, by_descriptors
