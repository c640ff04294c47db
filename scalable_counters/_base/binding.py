"""The cffi binding, and what every user of it needs."""

from typing import Any, SupportsIndex

from .. import _fast
from .._binding import ffi, lib
from .arguments import integer

__all__ = ["address_of", "ffi", "lib", "own", "seed", "status_text"]


def address_of(pointer: Any) -> int:
    return int(ffi.cast("uintptr_t", pointer))


def own(pointer: Any, release: str) -> object:
    """An object that calls the core's function `release` on the pointer when it is dropped."""
    if pointer == ffi.NULL:
        raise MemoryError
    return _fast.own(address_of(pointer), address_of(ffi.addressof(lib, release)))


def status_text(status: int) -> str:
    text: bytes = ffi.string(lib.sc_status_text(status))
    return text.decode()


def seed(n: SupportsIndex) -> None:
    """Seeds the calling thread's generator, so that one thread's run repeats."""
    number = integer("seed", n)
    if not 0 <= number < 1 << 64:
        size = (number.bit_length() + 8) // 8
        number = lib.sc_impl_siphash(0, 0, number.to_bytes(size, "little", signed=True), size)
    lib.sc_seed(number)
