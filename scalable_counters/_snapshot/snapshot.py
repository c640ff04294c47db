"""`Snapshot`. Each method imports the module that does its work when it is first called."""

import os
from collections.abc import Iterable
from typing import Any, Self, SupportsIndex

from .._reading import Reading
from .sample import Sample


class Snapshot(list[Sample]):
    """Holds a `Sample` of each series, and selects, adds up, prints and saves them.

    It is a list, so indexing, `==` and `+` work as they do for any list. None of the methods that
    it adds changes it.

    Args:
        samples: Any samples. Usually a snapshot comes from `Pool.snapshot` or `Family.snapshot`.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> requests = pool.family("requests", ["route", "status"])
        >>> requests.labels("/cart", 200).inc(1200)
        >>> requests.labels("/home", 200).inc(300)
        >>> requests.labels("/cart", 500).inc(2)
        >>> print(pool.snapshot().total("status").table())
        series                  value  stddev
        ─────────────────────────────────────
        requests{status="200"}  1,500   exact
        requests{status="500"}      2   exact
    """

    __slots__ = ()
    __module__ = "scalable_counters"

    def __init__(self, samples: Iterable[Sample] = ()) -> None:
        super().__init__(samples)

    def select(self, name: str = "*", /, **labels: object) -> Self:
        """Returns the series that have a matching name and the given labels.

        Args:
            name: A name, or a shell pattern such as `"http_*"`.
            **labels: The values that labels must have. They are compared as `str`, so
                `status=200` finds `"200"`.
        """
        from . import operations

        return type(self)(operations.select(self, operations.name_matcher(name), labels))

    def total(self, *by: str) -> Self:
        """Returns the series of each name added up, with their errors.

        Gauges that combine by `min` or `max` give their least or greatest value, and other gauges
        are summed.

        Args:
            *by: The labels to keep. There is one total for each combination of their values.

        Raises:
            ValueError: If series cannot be added, such as histograms with different buckets.
        """
        from . import operations

        return type(self)(operations.total(self, by))

    def top(self, n: SupportsIndex = 10) -> Self:
        """Returns the `n` largest series, largest first. A histogram's size is its count.

        Raises:
            ValueError: If `n` is negative.
        """
        from . import operations

        return type(self)(operations.top(self, n))

    def since(self, earlier: Iterable[Sample]) -> Self:
        """Returns what happened between an earlier snapshot and this one.

        Counters and histograms are differences, whose intervals hold the true number of events. A
        series that is new, has fallen, or was reset or removed in between counts from zero. Gauges
        keep their later value.

        Call this before `total` or `merge` if series may be reset or removed, because a sum cannot
        show that one of its parts started again.

        Args:
            earlier: An earlier snapshot of the same pool.
        """
        from . import operations

        return type(self)(operations.since(self, earlier))

    def reading(self, name: str, /, **labels: object) -> Reading | Any:
        """Returns the total of the series that have exactly this name and the given labels.

        Args:
            name: The metric's name, which is not a pattern here.
            **labels: The values that labels must have, compared as `str`.

        Returns:
            A reading of the metric's kind, as in a `Sample`.

        Raises:
            KeyError: If there is no such series.
            ValueError: If the series cannot be added.
        """
        from . import operations

        return operations.reading(self, name, labels)

    def with_labels(self, /, **labels: object) -> Self:
        """Returns the same series with more labels, such as `host="a"`.

        Raises:
            ValueError: If a series already has one of these labels, with another value.
        """
        from . import operations

        return type(self)(operations.with_labels(self, labels))

    @classmethod
    def merge(cls, snapshots: Iterable[Iterable[Sample]]) -> Self:
        """Returns one snapshot of several pools, in which equal names and labels are added up.

        Gauges that combine by `sum`, `min` or `max` do that. Of any other gauge, the last value
        given is kept.

        Args:
            snapshots: One snapshot of each pool. Two of the same pool would count it twice.

        Raises:
            ValueError: If series cannot be added, such as histograms with different buckets.
        """
        from . import operations

        return cls(operations.merge(snapshots))

    def records(self) -> list[dict[str, Any]]:
        """Returns a flat dict for each series, for `pandas.DataFrame` or `csv.DictWriter`.

        Each has `name`, `kind`, a key for each label, and `value`. A counter adds `stddev`, `exact`
        and `saturated`. A histogram adds `count`, `sum`, `mean`, `median`, `p99` and
        `out_of_range`. A label whose name is one of its record's keys gets the prefix `label_`.
        """
        from . import operations

        return operations.records(self)

    def table(self) -> str:
        """Returns the tables that the command `show` prints, with no newline at the end.

        If standard output is a terminal, they fit its width.
        """
        from . import table

        return table.report(self)

    def _repr_html_(self) -> str:
        """Returns the tables that a notebook shows."""
        from . import notebook

        return notebook.report(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Writes the snapshot to a JSON file, which is replaced atomically.

        Args:
            path: The file. The command `show` reads one whose name ends in `.json`.

        Raises:
            OSError: If the file cannot be written.
            ValueError: If it would be larger than 1 GiB.
        """
        from . import file

        file.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Self:
        """Returns the snapshot that `save` wrote to `path`.

        Raises:
            OSError: If the file cannot be read.
            ValueError: If it is damaged, not a snapshot, of a newer version, or over 1 GiB.
        """
        from . import file

        return cls(file.load(path))
