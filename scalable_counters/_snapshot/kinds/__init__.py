"""The kinds of series. To add one, write a `SeriesKind` in a module here, and list it below."""

from typing import Any

from ..._base.arguments import type_error
from .base import SeriesKind
from .counter import CounterKind
from .gauge import GaugeKind
from .histogram import HistogramKind
from .keys import KeysKind

# Tables appear in this order.
KINDS: dict[str, SeriesKind[Any]] = {
    kind.name: kind for kind in (CounterKind(), GaugeKind(), HistogramKind(), KeysKind())
}
_BY_CLASS = {kind.reading_class: kind for kind in KINDS.values()}


def kind_of(reading: object) -> SeriesKind[Any]:
    """Returns the kind that a reading belongs to."""
    try:
        return _BY_CLASS[type(reading)]
    except KeyError:
        for kind in KINDS.values():
            if isinstance(reading, kind.reading_class):
                return kind
    raise type_error("a sample's reading", "one of this package's readings", reading)
