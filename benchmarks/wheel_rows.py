"""The speed of the wheel in dist/, beside that of the build in this environment."""

import contextlib
import os
import platform
import sys
import sysconfig
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from rows import Row, Target, assistant, interleaved

from scalable_counters import __version__

GROUPS = ["wheel"]
ROOT = Path(__file__).resolve().parents[1]
WORKER = ROOT / "benchmarks" / "wheel_worker.py"
WITHIN_A_TENTH = Target(1.1, 1.0, at_most=True)


def _current_wheel() -> Path | None:
    """Returns the wheel for this Python, unless some source file has changed since it was built."""
    abi = f"cp{sys.version_info.major}{sys.version_info.minor}{sys.abiflags}"
    wheels = ROOT.glob(f"dist/*-{__version__}-*-{abi}-*_{platform.machine()}.whl")
    sources = [*ROOT.glob("native/**/*.[ch]"), *ROOT.glob("scalable_counters/**/*.py")]
    changed = max(source.stat().st_mtime for source in sources)
    return next((each for each in wheels if each.stat().st_mtime > changed), None)


@contextlib.contextmanager
def _worker_on(wheel: Path) -> Iterator[Callable[[str], str]]:
    with tempfile.TemporaryDirectory() as folder, zipfile.ZipFile(wheel) as archive:
        archive.extractall(folder)
        # -S keeps this environment's own build of the package from being found first.
        path = os.pathsep.join([folder, sysconfig.get_path("platlib")])
        command = [sys.executable, "-S", str(WORKER)]
        with assistant(command, env=os.environ | {"PYTHONPATH": path}) as ask:
            if not ask("where").startswith(folder):
                raise RuntimeError("the worker did not import the wheel")
            yield ask


def _cost(ask: Callable[[str], str], question: str) -> float:
    return float(ask(question))


def wheel(quick: bool) -> Iterator[Row]:
    if (built := _current_wheel()) is None:
        yield Row("a wheel", "a local build", "ns", "dist/ has no current wheel: run make wheels")
        return
    scale, repeats = (0.01, 1) if quick else (1, 15)
    with _worker_on(built) as ours, assistant([sys.executable, str(WORKER)]) as local:
        for work in local("works").split(";"):
            sides = {ask: partial(_cost, ask, f"{scale} {work}") for ask in (ours, local)}
            costs = interleaved(sides, repeats)
            yield Row(work, "a local build", "ns", costs[ours], costs[local], WITHIN_A_TENTH)
