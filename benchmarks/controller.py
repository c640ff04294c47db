"""Builds and runs simulated_cores.c, which puts Adaptive's own code on many simulated cores."""

import json
import os
import shlex
import subprocess
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

HERE = Path(__file__).resolve().parent
NATIVE = HERE.parent / "native"
SOURCES = [
    "instruments/adaptive.c",
    "instruments/counter.c",
    "schemes/ladder.c",
    "schemes/scheme.c",
    "schemes/shared_word.c",
    "base/thread.c",
]

# The published Xeon's atomic word takes this long for each write, at 256 threads.
TURN_NS = 34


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


def simulate(loads: Iterable[Load], milliseconds: float) -> Iterator[dict[str, Any]]:
    """Each load twice: with cores that keep the line for a run of accesses, and that lose it."""
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "simulated_cores")
        flags = ["-O2", "-D_GNU_SOURCE", "-include", "simulated_atomics.h", f"-I{NATIVE}/include"]
        flags.append(f"-I{NATIVE}/src")
        sources = ["simulated_cores.c", *(str(NATIVE / "src" / name) for name in SOURCES)]
        compiler = shlex.split(os.environ.get("CC", "cc"))
        command = [*compiler, *flags, *sources, "-lm", "-pthread", "-o", str(program)]
        subprocess.run(command, cwd=HERE, check=True)
        for load in loads:
            for keeps_line in (True, False):
                words = map(str, (program, *load, TURN_NS, int(keeps_line), milliseconds))
                outcome = json.loads(subprocess.check_output(list(words)))
                yield {**load._asdict(), "keeps_line": keeps_line, **outcome}
