"""`watch`: a pool's series, live, with their rates."""

from __future__ import annotations

import argparse
import contextlib
import heapq
import itertools
import sys
import time
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from .._base.errors import PoolError
from .._exporting.common import made_at
from .._instruments.histogram_reading import HistogramReading
from .._pool.pool import Pool
from . import _output, _pools, _series
from ._series import Series
from ._sparkline import sparkline

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.table import Table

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
    _output.add_json_flag(parser)


class _Row(NamedTuple):
    series: Series
    # Each is None for a kind that has none, and where there is no earlier frame to compare with.
    rate: float | None = None
    recent: HistogramReading | None = None
    activity: float = 0


class _Frame(NamedTuple):
    time: float
    rows: list[_Row]
    error: str | None = None
    first: bool = False  # of its pool


class _Changes:
    """Compares totals that include what `reset()` took away, so a reset leaves rates true."""

    def __init__(self) -> None:
        self._pool: Pool | None = None
        self._totals: dict[object, Any] = {}
        self._time = self._clock = 0.0

    def frame(self, pool: Pool) -> _Frame:
        now, clock, first = time.monotonic(), time.time(), pool is not self._pool
        totals = {each.key: each.reading for each in _series.read(pool, lifetime=True)}
        rows = [
            _Row(each)
            if first or each.key not in totals
            else self._row(each, totals[each.key], now - self._time)
            for each in _series.read(pool)
        ]
        self._pool, self._totals, self._time, self._clock = pool, totals, now, clock
        return _Frame(clock, rows, first=first)

    def _row(self, series: Series, total: Any, seconds: float) -> _Row:
        earlier = self._totals.get(series.key)
        if series.kind == "gauge":
            moved = earlier is None or earlier.value != total.value
            return _Row(series, activity=moved / seconds)
        made = made_at(series.generation)
        if earlier is None and made is not None and made / 1e9 < self._clock - 1:
            return _Row(series)  # an old definition's, which a rollback has brought back
        if series.kind == "histogram":
            recent = total
            if earlier is not None:
                with contextlib.suppress(ValueError):  # a removal has begun to clear it
                    recent = total - earlier
            return _Row(series, recent.count / seconds, recent, recent.count / seconds)
        events = total.value - (0 if earlier is None else earlier.value)
        if events < 0:  # release 1.0 leaves no other trace of a removal
            events = total.value if made is None else 0
        return _Row(series, events / seconds, activity=events / seconds)


def _frames(follower: _pools.Follower, interval: float, count: int | None) -> Iterator[_Frame]:
    """Goes on while the pool is missing or damaged, but fails if it is so at the end."""
    changes, due = _Changes(), time.monotonic()
    for _ in itertools.count() if count is None else range(count):
        time.sleep(max(due - time.monotonic(), 0))
        due = time.monotonic() + interval
        try:
            with follower.current() as pool:
                frame = changes.frame(pool)
        except (PoolError, OSError) as error:
            frame = _Frame(time.time(), [], str(error))
        yield frame
    if frame.error is not None:
        raise PoolError(frame.error)


def _shortened(text: str, width: int) -> str:
    """Leaves out the middle, because series of one name differ only towards the end."""
    from rich.cells import cell_len, set_cell_size

    if cell_len(text) <= width:
        return text
    head = width // 3
    mark = "…" if _output.printable("…") == "…" else "~"
    return set_cell_size(text, head) + mark + set_cell_size(text[::-1], width - head - 1)[::-1]


def _table(headings: Sequence[str], cells: list[list[str]], width: int | None) -> Table:
    """Given a width, cuts the series' text so that each row is one line with its numbers whole."""
    if width is not None:
        numbers = zip(headings[1:], *(row[1:] for row in cells), strict=True)
        room = max(width - sum(max(map(len, column)) + 2 for column in numbers), len(headings[0]))
        for row in cells:
            row[0] = _shortened(_output.printable(row[0]), room)
    return _output.table(headings[:1], headings[1:], cells)


def _value_table(rows: list[_Row], width: int | None) -> Table:
    cells = [
        [*_series.cells(row.series), "" if row.rate is None else _series.number_text(row.rate)]
        for row in rows
    ]
    return _table([*_series.VALUE_HEADINGS, "per second"], cells, width)


def _histogram_table(rows: list[_Row], first: bool, width: int | None) -> Table:
    cells = []
    for series, _, recent, _ in rows:
        reading = series.reading if first else recent
        if reading is None:
            cells.append([_series.text(series), *[""] * len(_series.HISTOGRAM_HEADINGS)])
        else:
            picture = sparkline(reading.counts, span=series.reading.counts)
            cells.append([*_series.cells(series._replace(reading=reading)), picture])
    headings = ["so far" if first else "last interval", *_series.HISTOGRAM_HEADINGS[1:], "shape"]
    table = _table(headings, cells, width)
    table.columns[-1].justify = "left"
    return table


def _busiest(rows: list[_Row], count: int) -> list[_Row]:
    """In their usual order."""

    def business(at: int) -> tuple[float, float]:
        series = rows[at].series
        return rows[at].activity, 0 if series.kind == "gauge" else _series.value_of(series)

    return [rows[at] for at in sorted(heapq.nlargest(count, range(len(rows)), key=business))]


def _picture(frame: _Frame, pool: str, screen: Console | None = None) -> RenderableType:
    """On a screen that is too short, shows the busiest series."""
    from rich.console import Group
    from rich.text import Text

    rows, width = frame.rows, None if screen is None else screen.width
    summary = frame.error or f"{pool}: {len(rows):,} series"
    table_count = len({row.series.kind == "histogram" for row in rows})
    # Each table has two lines of heading, and a line after it for a gap or the cursor.
    if screen is not None and len(rows) > (room := max(screen.height - 1 - 3 * table_count, 1)):
        summary = f"the busiest {room} of {len(rows):,} series in {pool}"
        rows = _busiest(rows, room)
    clock = time.strftime("%H:%M:%S", time.localtime(frame.time))
    title = Text(_output.printable(f"{clock}  {summary}"))
    if not rows:
        return title
    title.no_wrap, title.overflow = True, "crop"
    parts: list[RenderableType] = []
    if values := [row for row in rows if row.series.kind != "histogram"]:
        parts += [_value_table(values, width), ""]
    if histograms := [row for row in rows if row.series.kind == "histogram"]:
        parts += [_histogram_table(histograms, frame.first, width), ""]
    return Group(title, *parts[:-1])


def _row_json(row: _Row) -> dict[str, Any]:
    found = {**_series.as_json(row.series), "rate": row.rate}
    if row.series.kind == "histogram":
        found["interval"] = None if row.recent is None else _series.distribution_json(row.recent)
    return found


def _print_json(frames: Iterable[_Frame]) -> None:
    for frame in frames:
        series = [_row_json(row) for row in frame.rows]
        _output.print_json(
            {"time": frame.time, "series": series, "error": frame.error}, indent=None
        )


def _print_tables(frames: Iterable[_Frame], pool: str) -> None:
    from rich.live import Live

    console = _output.console()
    if not sys.stdout.isatty() or console.is_dumb_terminal:
        for frame in frames:
            console.print(_picture(frame, pool), "")
        return
    # On the alternate screen a resize leaves no debris. The last frame is then printed to stay.
    picture = None
    try:
        # Redirected, standard output would hide its encoding from `printable`.
        with Live(console=console, screen=True, auto_refresh=False, redirect_stdout=False) as live:
            for frame in frames:
                picture = _picture(frame, pool, console)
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
        frames = _frames(_pools.Follower(arguments.pool), arguments.interval, arguments.frames)
        if arguments.json:
            _print_json(frames)
        else:
            _print_tables(frames, str(arguments.pool))
