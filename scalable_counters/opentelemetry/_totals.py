"""Totals that never fall. An observable counter has no way to say that a series restarted."""

from .._exporting.common import made_at


class MonotonicTotal:
    """The total counted under one set of attributes, by every series that has had them."""

    __slots__ = ("_ended", "_latest")

    def __init__(self) -> None:
        self._ended: float = 0
        # The generation and value last seen of each series, by its cache line in the pool. There
        # can be several, since a rollback shows an older definition's series again.
        self._latest: dict[int, tuple[int, float]] = {}

    def advance(self, line: int, generation: int, value: float) -> None:
        known, latest = self._latest.get(line, (generation, 0))
        # Release 1.0 leaves no trace of a removal but a value that has fallen.
        if generation != known or (value < latest and made_at(generation) is None):
            self._ended += latest
            latest = 0
        self._latest[line] = generation, max(value, latest)

    @property
    def value(self) -> float:
        return self._ended + sum(latest for _, latest in self._latest.values())
