"""Checks on the options that `__main__` and `speed_up` share."""

import argparse
import importlib.util
from collections.abc import Callable
from pathlib import Path

PAPERS_WORDS, PAPERS_TOPICS = 291_561, 100
MOST_WORDS = 10_000_000
MOST_TOKENS = 4_000_000_000  # so that a sum of uint32 counts fits one


def from_one_to(most: int) -> Callable[[str], int]:
    def parse(text: str) -> int:
        if not (text.isdecimal() and 1 <= int(text) <= most):
            raise argparse.ArgumentTypeError(f"expected a number from 1 to {most}, got {text!r}")
        return int(text)

    return parse


def plot_path(text: str) -> Path:
    """Checks a plot's path before the run, so that a mistake does not waste it."""
    path = Path(text)
    if path.suffix.lower() not in {".png", ".svg", ".pdf"}:
        raise argparse.ArgumentTypeError(f"expected a .png, .svg or .pdf file, got {text!r}")
    if not path.parent.is_dir():
        raise argparse.ArgumentTypeError(f"there is no folder {str(path.parent)!r}")
    if importlib.util.find_spec("matplotlib") is None:
        raise argparse.ArgumentTypeError("needs matplotlib: pip install matplotlib")
    return path
