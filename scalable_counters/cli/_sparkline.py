"""Draws a histogram's shape in a few characters."""

import math
from collections.abc import Sequence

from ._output import printable

_WIDTH = 10
_BLOCKS, _ASCII = " ▁▂▃▄▅▆▇█", " .:-=+*#@"


def sparkline(counts: Sequence[int], span: Sequence[int]) -> str:
    """Draws `counts` over the range of buckets that are not empty in `span`.

    `watch` passes all that the histogram holds as `span`, so that the axis holds still from frame
    to frame. Heights are rounded up, so that a bucket with a single value is still visible.
    """
    used = [at for at, count in enumerate(span) if count]
    if len(counts) == 1 or not used:
        return " " * _WIDTH
    step = math.ceil((used[-1] + 1 - used[0]) / _WIDTH)
    heights = [sum(counts[at : at + step]) for at in range(used[0], used[-1] + 1, step)]
    marks = _BLOCKS if printable(_BLOCKS) == _BLOCKS else _ASCII
    tallest, top = max(*heights, 1), len(marks) - 1
    return "".join(marks[-(-top * height // tallest)] for height in heights).ljust(_WIDTH)
