"""`watch`: a pool's counters, live, with their rates."""

from __future__ import annotations

import argparse
import heapq
import itertools
import sys
import time
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from .._base.errors import PoolError
from .._pool.pool import Pool, Sample
from . import _output, _pools

if TYPE_CHECKING:
    from rich.console import Console, RenderableType
    from rich.table import Table

_INTERVALS = (0.001, 86_400)
_NUMBER_COLUMNS = ("value", "stddev", "per second")
_OTHER_LINES = 4  # the title, the table's two of heading, and one for the cursor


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
    sample: Sample
    rate: float | None  # None where there is no earlier frame to compare with


class _Frame(NamedTuple):
    time: float
    rows: list[_Row]
    error: str | None = None


def _key(sample: Sample) -> object:
    return sample.name, *sample.labels.items()


class _Rates:
    """Compares totals that include what `reset()` took away, so a reset leaves rates true."""

    def __init__(self) -> None:
        self._pool: Pool | None = None
        self._totals: dict[object, float] = {}
        self._time = 0.0

    def rows(self, pool: Pool) -> list[_Row]:
        now = time.monotonic()
        totals = {_key(each): each.reading.value for each in pool._samples(lifetime=True)}

        def rate(key: object) -> float | None:
            if pool is not self._pool or key not in totals:
                return None
            total, earlier = totals[key], self._totals.get(key, 0)
            # A total falls only when its series was removed and made again.
            return (total - earlier if total >= earlier else total) / (now - self._time)

        rows = [_Row(sample, rate(_key(sample))) for sample in pool.snapshot()]
        self._pool, self._totals, self._time = pool, totals, now
        return rows


def _frames(follower: _pools.Follower, interval: float, count: int | None) -> Iterator[_Frame]:
    """Goes on while the pool is missing or damaged, but fails if it is so at the end."""
    rates, due = _Rates(), time.monotonic()
    for _ in itertools.count() if count is None else range(count):
        time.sleep(max(due - time.monotonic(), 0))
        due = time.monotonic() + interval
        try:
            with follower.current() as pool:
                frame = _Frame(time.time(), rates.rows(pool))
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


def _table(rows: Iterable[_Row], width: int | None) -> Table:
    """Given a width, cuts the series' text so that each row is one line with its numbers whole."""
    cells = [
        [*_pools.series_row(sample), "" if rate is None else _pools.number_text(rate)]
        for sample, rate in rows
    ]
    if width is not None:
        numbers = zip(_NUMBER_COLUMNS, *(row[1:] for row in cells), strict=True)
        room = max(width - sum(max(map(len, column)) + 3 for column in numbers), len("series"))
        for row in cells:
            row[0] = _shortened(_output.printable(row[0]), room)
    return _output.table(["series"], _NUMBER_COLUMNS, cells)


def _picture(frame: _Frame, pool: str, screen: Console | None = None) -> RenderableType:
    """On a screen that is too short, shows the busiest series, in their usual order."""
    from rich.console import Group
    from rich.text import Text

    rows = frame.rows
    summary = frame.error or f"{pool}: {len(rows):,} series"
    if screen is not None and len(rows) > (room := max(screen.height - _OTHER_LINES, 1)):
        busiest = heapq.nlargest(
            room,
            range(len(rows)),
            key=lambda at: (rows[at].rate or 0, rows[at].sample.reading.value),
        )
        summary = f"the busiest {room} of {len(rows):,} series in {pool}"
        rows = [rows[at] for at in sorted(busiest)]
    clock = time.strftime("%H:%M:%S", time.localtime(frame.time))
    title = Text(_output.printable(f"{clock}  {summary}"))
    if not rows:
        return title
    title.no_wrap, title.overflow = True, "crop"
    return Group(title, _table(rows, None if screen is None else screen.width))


def _print_json(frames: Iterable[_Frame]) -> None:
    for frame in frames:
        series = [{**_pools.series_json(sample), "rate": rate} for sample, rate in frame.rows]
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
        with Live(console=console, screen=True, auto_refresh=False) as live:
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
