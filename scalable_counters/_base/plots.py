"""Figures, made without pyplot so that no display or global state is involved."""

from __future__ import annotations

import io
import os
from pathlib import Path
from typing import TYPE_CHECKING

from .errors import missing_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(width: float = 8, height: float = 4.5) -> Figure:
    """Returns an empty figure of this size in inches.

    It raises `ImportError` if matplotlib is missing, so call it before any long computation.
    """
    try:
        from matplotlib.figure import Figure
    except ImportError as error:
        raise missing_extra("plot", "plotting") from error
    return Figure(figsize=(width, height), dpi=100, layout="constrained")


def checked_format(figure: Figure, path: str | os.PathLike[str]) -> str:
    """Returns the image format that the path's suffix names, or PNG if it has no suffix."""
    suffix = Path(path).suffix.removeprefix(".").lower() or "png"
    known = sorted(figure.canvas.get_supported_filetypes())
    if suffix not in known:
        raise ValueError(f"a plot's file must end in one of {', '.join(known)}; got {suffix!r}")
    return suffix


def save(figure: Figure, path: str | os.PathLike[str]) -> None:
    """Saves the figure. It is drawn first, so that a failure to draw spares an existing file."""
    drawn = io.BytesIO()
    figure.savefig(drawn, format=checked_format(figure, path))
    Path(path).write_bytes(drawn.getvalue())
