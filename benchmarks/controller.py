"""Builds and runs simulated_cores.c, which puts Adaptive's own code on many simulated cores."""

import atexit
import functools
import json
import os
import re
import shlex
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
NATIVE = HERE.parent / "native"
# The core's files that a shared counter needs.
SOURCES = sorted(
    str(file)
    for folder in ("os/linux", "base", "schemes", "instruments")
    for file in (NATIVE / "src" / folder).rglob("*.c")
    if not re.search("gauge|histogram|buckets|kind|pool_memory|local|simulate", file.name)
)

# How long each write holds the cache line, from the published figures for an atomic add by 256
# threads on a Xeon (see scaling_model.py).
HOLD_NS = 34


class Load(NamedTuple):
    cores: int
    threads_per_core: int
    event_ns: float


LOADS = [
    Load(8, 1, 5000),
    Load(16, 1, 2),
    Load(64, 1, 2),
    Load(64, 1, 40),
    Load(256, 1, 2),
    Load(256, 1, 40),
    Load(256, 1, 1000),
    Load(2, 4, 40),
    Load(64, 4, 40),
]


@functools.cache
def _built() -> tempfile.TemporaryDirectory[str]:
    folder = tempfile.TemporaryDirectory()
    atexit.register(folder.cleanup)
    flags = ["-O2", "-D_GNU_SOURCE", "-include", "simulated_atomics.h"]
    flags += [f"-I{NATIVE}/include", f"-I{NATIVE}/src", "-lm", "-pthread"]
    compiler = shlex.split(os.environ.get("CC", "cc"))
    command = [*compiler, "simulated_cores.c", *SOURCES, *flags, "-o", f"{folder.name}/simulate"]
    subprocess.run(command, cwd=HERE, check=True)
    return folder


def simulate(loads: Iterable[Load], milliseconds: float) -> Iterator[dict[str, Any]]:
    """Simulates each load twice, with and without KEEPS_LINE (see simulated_cores.c)."""
    for load in loads:
        for keeps_line in (True, False):
            words = (f"{_built().name}/simulate", *load, HOLD_NS, int(keeps_line), milliseconds)
            outcome = json.loads(subprocess.check_output(list(map(str, words))))
            yield {**load._asdict(), "keeps_line": keeps_line, **outcome}
