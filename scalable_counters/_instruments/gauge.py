"""`Gauge`. Its per-event methods are in native/python/gauge."""

from typing import Literal, TypeAlias

from .. import _fast
from .._base.arguments import type_error
from .._base.binding import ffi, lib
from .._fast import GaugeReading
from .instrument import NumericInstrument, check_kind

__all__ = ["Combine", "Gauge", "GaugeReading", "combine_of", "parameters_of"]

Combine: TypeAlias = Literal["sum", "min", "max", "latest", "each"]

_NUMBERS: dict[Combine | None, int] = {
    None: lib.SC_COMBINE_NONE,
    "sum": lib.SC_COMBINE_SUM,
    "min": lib.SC_COMBINE_MIN,
    "max": lib.SC_COMBINE_MAX,
    "latest": lib.SC_COMBINE_LATEST,
    "each": lib.SC_COMBINE_EACH,
}
_COMBINES = {number: combine for combine, number in _NUMBERS.items()}


def parameters_of(combine: Combine | None, keep_dead: bool, *, vanishes: bool = False) -> bytes:
    """Checks a gauge's options, and encodes them as the bytes of an `sc_gauge_parameters`.

    With `vanishes`, snapshots leave out a `sum` gauge while no process has a share in it.
    """
    if combine is not None and not isinstance(combine, str):
        raise type_error("combine", "a string or None", combine)
    if combine not in _NUMBERS:
        raise ValueError(
            f"combine must be one of {', '.join(map(repr, _NUMBERS))}, got {combine!r:.80}"
        )
    if keep_dead not in (True, False):
        raise type_error("keep_dead", "True or False", keep_dead)
    if keep_dead and combine is None:
        raise ValueError("keep_dead needs a combine: without one, a gauge has no shares to keep")
    return bytes([_NUMBERS[combine], bool(keep_dead), vanishes and combine == "sum", 0])


def combine_of(parameters: bytes) -> tuple[Combine | None, bool]:
    """Decodes `combine` and `keep_dead` from what `parameters_of` returns."""
    return (_COMBINES[parameters[0]], bool(parameters[1])) if parameters else (None, False)


@_fast.adopt_methods
class Gauge(_fast.GaugeBase, NumericInstrument):
    """Holds a real number that goes up and down, such as the length of a queue.

    It starts at 0, and any number of threads may change it at once. `Pool.gauge` returns one that
    processes share too.

    Example:
        >>> import scalable_counters as sc
        >>> waiting = sc.Gauge()
        >>> waiting.set(10)
        >>> waiting.dec(3)
        >>> waiting.value
        7.0
    """

    __slots__ = ("__weakref__",)
    _noun = "gauge"
    _copyable = "its value"

    def __init__(self) -> None:
        check_kind(self, Gauge)
        self._bind_private(lib.sc_gauge_new(), "sc_gauge_free")

    def _raise_for_status(self, status: int, errno: int) -> None:
        ffi.errno = errno
        self._owner.mapping.check(status)

    def _summary(self) -> str:
        return f": {self.value!r}"
