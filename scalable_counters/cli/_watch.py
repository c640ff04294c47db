"""`watch`: shows a pool's series live, with their rates."""

import argparse
import heapq
import itertools
import math
import shutil
import sys
import time
from collections.abc import Hashable, Iterable, Iterator
from typing import Any, NamedTuple

from .._base.errors import PoolError
from .._exporting.common import made_at
from .._exporting.keys import total_of
from .._pool.pool import Pool
from .._snapshot import table
from .._snapshot.kinds import KINDS, histogram, kind_of
from .._snapshot.operations import key_of, size_of
from .._snapshot.sample import Sample
from .._snapshot.snapshot import Snapshot
from .._snapshot.text import number_text
from . import _output, _pools, _selection, _series_json
from ._sparkline import sparkline

_INTERVALS = (0.001, 86_400)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    parser.add_argument(
        "--interval",
        type=float,
        default=1.0,
        metavar="SECONDS",
        help="the time between frames (default: 1)",
    )
    parser.add_argument("--frames", type=int, metavar="N", help="stop after N frames")
    _selection.add_arguments(parser)
    _output.add_json_flag(parser)


class _WatchedSeries(NamedTuple):
    sample: Sample
    # What was counted since the last frame, and how much that is in a second. Both are None for a
    # gauge, and where there is no earlier frame to compare with.
    recent: Any = None
    rate: float | None = None
    activity: float = 0  # decides which series a short terminal shows


class _Frame(NamedTuple):
    time: float
    rows: list[_WatchedSeries]
    error: str | None = None
    first: bool = False  # whether it is the first frame of its pool


def _without_keys(sample: Sample) -> Sample:
    """Returns a key counter as a counter of its total, from which its rate is worked out."""
    reading: Any = sample.reading
    return sample._replace(reading=total_of(reading)) if sample.kind == "keys" else sample


class _Changes:
    """Makes frames, each by comparison with the one before.

    It compares counts that include their reset totals, so that `reset()` leaves the rates true.
    """

    def __init__(self, arguments: argparse.Namespace) -> None:
        self._arguments = arguments
        self._pool: Pool | None = None
        self._totals = Snapshot()
        self._shown: dict[Hashable, Sample] = {}
        self._time = self._clock = 0.0

    def frame(self, pool: Pool) -> _Frame:
        now, clock, first = time.monotonic(), time.time(), pool is not self._pool
        totals = _selection.selected(_selection.read(pool, lifetime=True), self._arguments)
        totals = Snapshot(map(_without_keys, totals))
        chosen = _selection.chosen(_selection.read(pool), self._arguments)
        shown = {key_of(each): each for each in chosen}
        if first:
            rows = [_WatchedSeries(each) for each in chosen]
        else:
            recent, seconds = self._recent(totals), now - self._time
            rows = [self._row(key, each, recent.get(key), seconds) for key, each in shown.items()]
        self._pool, self._totals, self._shown = pool, totals, shown
        self._time, self._clock = now, clock
        return _Frame(clock, rows, first=first)

    def _recent(self, totals: Snapshot) -> dict[Hashable, Any]:
        """Returns the change in each series. `--by` comes last, so that a removal harms no sum."""
        changes = Snapshot(each for each in totals.since(self._totals) if not self._is_old(each))
        changes = _selection.totalled(changes, self._arguments)
        return {key_of(each): each.reading for each in changes}

    def _is_old(self, change: Sample) -> bool:
        """Returns whether a series counts from zero, though it began before the last frame.

        A rollback brings back the series of an old definition, and their counts are not recent.
        """
        origin = getattr(change.reading, "_origin", None)  # a difference has none
        made = None if origin is None else made_at(origin[0])
        return made is not None and made / 1e9 < self._clock - 1

    def _row(self, key: Hashable, sample: Sample, recent: Any, seconds: float) -> _WatchedSeries:
        if sample.kind == "gauge":
            moved = key not in self._shown or self._shown[key].reading != sample.reading
            return _WatchedSeries(sample, activity=moved / seconds)
        kind = kind_of(_without_keys(sample).reading)
        if recent is None or kind_of(recent) is not kind:
            return _WatchedSeries(sample)
        rate = kind.value(recent) / seconds
        return _WatchedSeries(sample, recent, rate, rate)


def _frames(follower: _pools.Follower, arguments: argparse.Namespace) -> Iterator[_Frame]:
    """Yields frames even while the pool is missing or damaged, but fails if the last one did."""
    changes, due = _Changes(arguments), time.monotonic()
    for _ in itertools.count() if arguments.frames is None else range(arguments.frames):
        time.sleep(max(due - time.monotonic(), 0))
        due = time.monotonic() + arguments.interval
        try:
            with follower.current() as pool:
                frame = changes.frame(pool)
        except (PoolError, OSError) as error:
            frame = _Frame(time.time(), [], str(error))
        yield frame
    if frame.error is not None:
        raise PoolError(frame.error)


def _rates_table(rows: list[_WatchedSeries]) -> table.TextTable:
    headings = kind_of(rows[0].sample.reading).headings
    numbers = [
        (*kind_of(sample.reading).cells(sample.reading), "" if rate is None else number_text(rate))
        for sample, _, rate, _ in rows
    ]
    return table.TextTable((*headings, "per second"), _titles(rows), [*numbers])


def _histograms_table(rows: list[_WatchedSeries], first: bool) -> table.TextTable:
    """Shows what each histogram observed since the last frame, or at first all that it has."""
    kind = kind_of(rows[0].sample.reading)
    headings = ("so far" if first else "last interval", *kind.headings[1:], "shape")
    numbers = []
    for sample, recent, _, _ in rows:
        so_far: Any = sample.reading
        reading = so_far if first else recent
        if reading is None:
            numbers.append(("",) * len(headings[1:]))
        else:
            numbers.append((*kind.cells(reading), sparkline(reading.counts, so_far.counts)))
    return table.TextTable(headings, _titles(rows), [*numbers])


def _titles(rows: list[_WatchedSeries]) -> list[str]:
    return table.titles_of([row.sample for row in rows])


def _by_table(rows: list[_WatchedSeries]) -> list[list[_WatchedSeries]]:
    """Divides the rows among the same tables that `show` has."""
    groups: dict[object, list[_WatchedSeries]] = {kind.headings: [] for kind in KINDS.values()}
    for row in rows:
        groups[kind_of(row.sample.reading).headings].append(row)
    return [group for group in groups.values() if group]


def _busiest(rows: list[_WatchedSeries], count: int) -> list[_WatchedSeries]:
    """Returns the most active rows, in the order that they had."""

    def rank(at: int) -> tuple[float, float]:
        sample = rows[at].sample
        return rows[at].activity, 0 if sample.kind == "gauge" else size_of(sample)

    return [rows[at] for at in sorted(heapq.nlargest(count, range(len(rows)), key=rank))]


def _frame_text(frame: _Frame, pool: str, *, on_screen: bool) -> str:
    """On a screen, each series takes one line, and if they do not all fit the busiest are shown."""
    width, height = shutil.get_terminal_size() if on_screen else (0, math.inf)
    rows, summary = frame.rows, frame.error or f"{pool}: {len(frame.rows):,} series"
    # Each table has two lines of heading, and a line after it for a gap or the cursor.
    space = max(height - 1 - 3 * len(_by_table(rows)), 1)
    if len(rows) > space:
        summary = f"the busiest {space} of {len(rows):,} series in {pool}"
        rows = _busiest(rows, int(space))
    clock = time.strftime("%H:%M:%S", time.localtime(frame.time))
    title = _output.printable(f"{clock}  {summary}")
    if not rows:
        return title
    texts = []
    for group in _by_table(rows):
        of_histograms = group[0].sample.kind == "histogram"
        made = _histograms_table(group, frame.first) if of_histograms else _rates_table(group)
        # Details, such as a key counter's keys, share the lines that the series leave free.
        most = min(kind_of(group[0].sample.reading).most_details, (space - len(rows)) / len(group))
        made = table.with_details(made, [row.sample.reading for row in group], int(most))
        lines = table.shortened(made, width) if on_screen else table.folded(made, None)
        texts.append("\n".join(lines))
    return (table.cropped(title, width) if on_screen else title) + "\n" + "\n\n".join(texts)


def _row_json(row: _WatchedSeries) -> dict[str, Any]:
    found = {**_series_json.as_json(row.sample), "rate": row.rate}
    if row.sample.kind == "histogram":
        found["interval"] = None if row.recent is None else histogram.distribution(row.recent)
    return found


def _print_json(frames: Iterable[_Frame]) -> None:
    for frame in frames:
        series = [_row_json(row) for row in frame.rows]
        _output.print_json(
            {"time": frame.time, "series": series, "error": frame.error}, indent=None
        )


def _print_tables(frames: Iterable[_Frame], pool: str) -> None:
    from rich.live import Live
    from rich.text import Text

    console = _output.console()
    if not sys.stdout.isatty() or console.is_dumb_terminal:
        for frame in frames:
            print(_frame_text(frame, pool, on_screen=False), end="\n\n", flush=True)
        return
    # On the alternate screen a resize leaves no debris. The last frame is then printed to stay.
    picture = None
    try:
        # If rich redirected standard output, `printable` could not see its encoding.
        with Live(console=console, screen=True, auto_refresh=False, redirect_stdout=False) as live:
            for frame in frames:
                picture = Text(_frame_text(frame, pool, on_screen=True))
                live.update(picture, refresh=True)
    finally:
        if picture is not None:
            console.print(picture)


def run(arguments: argparse.Namespace) -> None:
    shortest, longest = _INTERVALS
    if not shortest <= arguments.interval <= longest:
        raise _output.UsageError(
            f"--interval must be between {shortest} and {longest} seconds, got {arguments.interval}"
        )
    if arguments.frames is not None and arguments.frames < 1:
        raise _output.UsageError(f"--frames must be at least 1, got {arguments.frames}")
    with _pools.until_stopped():
        frames = _frames(_pools.Follower(arguments.pool), arguments)
        if arguments.json:
            _print_json(frames)
        else:
            _print_tables(frames, str(arguments.pool))
