"""The cffi binding to the core, with helpers for pointers, ownership and statuses."""

from typing import Any, SupportsIndex

from .. import _fast
from .._binding import ffi, lib
from .arguments import integer

__all__ = ["address_of", "ffi", "lib", "own", "seed", "status_text"]


def address_of(pointer: Any) -> int:
    return int(ffi.cast("uintptr_t", pointer))


def own(pointer: Any, release: str) -> object:
    """Returns an object that calls the C function `release` on the pointer when it is freed."""
    if pointer == ffi.NULL:
        raise MemoryError
    return _fast.own(address_of(pointer), address_of(ffi.addressof(lib, release)))


def status_text(status: int) -> str:
    text: bytes = ffi.string(lib.sc_status_text(status))
    return text.decode()


def seed(n: SupportsIndex) -> None:
    """Seeds the calling thread's random generator, so that its approximate counts repeat.

    Each thread has a generator of its own, and other threads are not affected.

    Args:
        n: Any integer.

    Raises:
        TypeError: If `n` is not an integer.

    Example:
        >>> import scalable_counters as sc
        >>> def estimate():
        ...     sc.seed(7)
        ...     counter = sc.Counter(sc.Morris())
        ...     counter.inc(1_000_000)
        ...     return counter.value
        >>> estimate() == estimate()
        True
    """
    number = integer("seed", n)
    if not 0 <= number < 1 << 64:
        size = (number.bit_length() + 8) // 8
        number = lib.sc_impl_siphash(0, 0, number.to_bytes(size, "little", signed=True), size)
    lib.sc_seed(number)
