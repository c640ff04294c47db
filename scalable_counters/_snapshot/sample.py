"""`Sample`: one series in a snapshot."""

from typing import Any, Literal, NamedTuple

from .._reading import Reading

Kind = Literal["counter", "gauge", "histogram", "keys"]


class Sample(NamedTuple):
    """Holds one series of a snapshot.

    Args:
        name: The name of its metric.
        labels: The value of each of its labels.
        help: The metric's description.
        reading: A `Reading` for a counter, a `HistogramReading` for a histogram, a
            `KeyCounterReading` for a key counter, and for a gauge an object with a `value`.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> pool.family("requests", ["route"]).labels("/cart").inc(3)
        >>> [sample] = pool.snapshot()
        >>> sample.name, sample.labels, sample.kind, sample.reading.value
        ('requests', {'route': '/cart'}, 'counter', 3)
    """

    name: str
    labels: dict[str, str]
    help: str
    # This is not a union of the kinds, which a program that has only counters would have to narrow.
    reading: Reading | Any

    @property
    def kind(self) -> Kind:
        """Returns "counter", "gauge", "histogram" or "keys"."""
        return getattr(self.reading, "_kind", "gauge")
