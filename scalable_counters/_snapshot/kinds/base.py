"""What a snapshot needs to know about a kind of series."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from ..stored import JSONObject

_Reading = TypeVar("_Reading")

VALUE_HEADINGS = ("series", "value", "stddev")


class SeriesKind(ABC, Generic[_Reading]):
    """The arithmetic, the table cells and the saved form of one class of readings."""

    name: str  # as `Sample.kind` gives it
    reading_class: type[_Reading]
    headings: tuple[str, ...]  # of its table: the series, and then each of `cells`
    scrape_endings: tuple[str, ...]  # what Prometheus's samples add to the metric's name
    most_details = 0  # how many rows of `details` a table has under each series

    # Arithmetic

    @abstractmethod
    def value(self, reading: _Reading) -> float:
        """Returns the one number that stands for a reading, by which series are ranked."""

    @abstractmethod
    def total(self, readings: Sequence[_Reading]) -> _Reading:
        """Adds up different series of one metric, or raises a `ValueError` that says why not."""

    def merge(self, readings: Sequence[_Reading]) -> _Reading:
        """Adds up the same series from different pools."""
        return self.total(readings)

    def since(self, later: _Reading, earlier: _Reading) -> _Reading:
        """Returns what happened between two readings of one series."""
        return later

    # Reports

    @abstractmethod
    def cells(self, reading: _Reading) -> tuple[str, ...]:
        """Returns the numbers of its row in a table."""

    def details(self, reading: _Reading, most: int) -> list[tuple[str, tuple[str, ...]]]:
        """Returns the title and the numbers of up to `most` rows that go under its own."""
        return []

    def figures(self, reading: _Reading) -> dict[str, Any]:
        """Returns what `Snapshot.records` gives besides the value."""
        return {}

    def json_figures(self, reading: _Reading) -> dict[str, Any]:
        """Returns what the commands' `--json` gives besides the value."""
        return self.figures(reading)

    # The saved form. The readers raise `KeyError` or `ValueError` if the file is damaged.

    def definition(self, reading: _Reading) -> Any:
        """Returns what the series of a metric have in common, which a file holds only once."""
        return None

    def write_definition(self, definition: Any) -> JSONObject:
        return {}

    def read_definition(self, metric: JSONObject) -> Any:
        return None

    @abstractmethod
    def write(self, reading: _Reading) -> JSONObject:
        """Returns the rest of a reading."""

    @abstractmethod
    def read(self, series: JSONObject, definition: Any) -> _Reading:
        """Undoes `write`."""


def have_different_origins(later: Any, earlier: Any) -> bool:
    """Returns whether a series is known to have been removed or reset between two readings."""
    return None not in (later._origin, earlier._origin) and later._origin != earlier._origin
