"""Rewriting a pool without what has been removed. native/src/pool/compact.h has the overview."""

import os
from collections.abc import Callable
from typing import Any, NamedTuple

from .._base.binding import ffi, lib
from .._base.errors import PoolError, PoolFullError
from .exclusive import alone_on, replacement
from .mapping import Location, Mapping
from .usage import is_mostly_removed


class Compaction(NamedTuple):
    """The used bytes of a pool before and after it was compacted, and its new limit."""

    bytes_before: int
    bytes_after: int
    max_bytes: int


def compact(location: Location, max_bytes: int | None = None) -> Compaction:
    """Replaces a pool's file with one that holds only what is live.

    The pool keeps its `max_bytes` unless another is given. After any error, it is as it was.

    Raises:
        PoolInUseError: If any process has the pool open, or if that cannot be known.
        PoolFullError: If what is live does not fit in `max_bytes`, or in the file system.
        PoolFormatError: If the file is damaged, or is not a pool.
    """
    with alone_on(location) as old:
        if os.fstat(old).st_nlink > 1:
            raise PoolError(f"{location} has another hard link, which would keep the old file")
        # The mapping keeps other processes out, so it is closed here and not by the collector.
        found = ffi.new("sc_pool **")
        location.check(lib.sc_impl_pool_map_descriptor(os.dup(old), True, found))
        original = found[0]
        try:
            return _replace_with_copy(location, old, original, max_bytes)
        finally:
            lib.sc_pool_close(original)


def _replace_with_copy(
    location: Location, old: int, original: Any, max_bytes: int | None
) -> Compaction:
    used, old_limit = lib.sc_pool_used_bytes(original), lib.sc_pool_max_bytes(original)
    limit, status = old_limit if max_bytes is None else max_bytes, None
    try:
        with replacement(location, old, limit, original) as new:
            status = lib.sc_impl_pool_copy_live(original, new._mapping.pointer)
            location.check(status)
            return Compaction(used, new.used_bytes, limit)
    except PoolFullError:
        if status != lib.SC_POOL_FULL:
            problem = f"the file system has no space for a copy of what is live in {location}"
        elif limit != old_limit:
            problem = f"what is live in {location} needs a larger --max-bytes"
        else:
            # Series get new hashes, so by chance their index may need a few more nodes. If that
            # outweighs all that was removed from a full pool, the pool is best left as it is.
            return Compaction(used, used, limit)
        raise PoolFullError(problem) from None


def open_compacted(
    open_pool: Callable[[], Mapping], max_bytes: int | None, warn: Callable[[str], None]
) -> Mapping:
    """Opens a pool as `run` does at its start, after compacting it if there is a reason to.

    The reasons are a `max_bytes` that is given and is not the pool's, and a pool that is mostly
    removed series. If the pool cannot be compacted, it is used as it is.
    """
    pool = open_pool()
    wants_resizing, wants_space = max_bytes not in (None, pool.max_bytes), is_mostly_removed(pool)
    if not wants_resizing and not wants_space:
        return pool
    location, limit, is_pressing = pool.location, pool.max_bytes, pool.used_ratio > 0.5
    del pool  # Our own mapping would count as a use of the pool.
    if wants_resizing:
        try:
            compact(location, max_bytes)
            wants_space = False
        except (PoolError, OSError) as error:
            warn(f"--max-bytes is not applied, and the limit stays at {limit} bytes: {error}")
    if wants_space:
        try:
            compact(location)
        except (PoolError, OSError) as error:
            # Commands often share a pool, so that alone is not worth a warning at each start.
            if is_pressing:
                warn(f"the space of removed series is not given back: {error}")
    return open_pool()
