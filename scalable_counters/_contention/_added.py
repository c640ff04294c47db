"""The counters that a user adds with `--add`: a scheme, a Python factory or a C file.

A user's code may crash or hang, so this process never runs it. Its contenders are marked
`isolated`, and their kits are opened only in a child process.
"""

import contextlib
import dataclasses
import itertools
import os
import re
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from operator import attrgetter, methodcaller
from pathlib import Path
from typing import NamedTuple

from .._os import REQUIRE_SYMBOLS
from .._schemes import Scheme
from . import _machine, _workers
from ._contender import KINDS, Contender, Kind, Kit, is_forked, is_native
from ._contenders import native_kit
from ._ours import counter_of
from ._parallel_jobs import WorkerError
from ._peer_check import WOULD_ENABLE_GIL

_COMPILE_SECONDS = 60
_MOST_ERROR_LINES = 3


class PythonFactory(NamedTuple):
    """Names a callable that makes a counter."""

    module: str
    attribute: str


Addition = Scheme | PythonFactory | Path


def kinds_for(addition: Addition) -> list[Kind]:
    """Returns the kinds of worker that can use this counter."""
    if isinstance(addition, Scheme):
        return list(KINDS)
    return [kind for kind in KINDS if is_native(kind) == isinstance(addition, Path)]


@contextlib.contextmanager
def _python_kit(factory: PythonFactory, workers: int) -> Iterator[Kit]:
    sys.path.insert(0, os.getcwd())
    had_gil = _machine.gil_enabled()
    make = attrgetter(factory.attribute)(import_module(factory.module))
    first = make()
    if _machine.gil_enabled() and not had_gil:
        raise WorkerError(WOULD_ENABLE_GIL)
    # Choose how to read now, so that the timed loop does not have to.
    read = methodcaller("value") if callable(first.value) else attrgetter("value")
    counters = itertools.chain([first], (make() for _ in itertools.count()))
    yield Kit(counters.__next__, read)


def compile_command(source: Path, library: Path) -> list[str]:
    """Returns the command that compiles a user's file into the loop, as a shared library."""
    # In an editable install, what was built is not where the Python files are.
    here = Path(_workers.__file__).resolve().parent
    include, lib = here.parent / "include", here.parent / "lib"
    return [
        *(shlex.split(os.environ.get("CC", "")) or ["cc"]),
        *_workers.LOOP_FLAGS.split(),
        *(f"-I{include}", "-include", str(here / "added_counter.h")),
        *("-shared", "-o", str(library), str(source.absolute())),
        *(*REQUIRE_SYMBOLS, f"-L{lib}", "-lscalable_counters", "-lm", "-pthread"),
    ]


def _compile(source: Path, library: Path) -> str | None:
    """Compiles the file, and returns why that failed, or None if it did not."""
    command = compile_command(source, library)
    try:
        done = subprocess.run(
            command,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
            timeout=_COMPILE_SECONDS,
            env={**os.environ, "LC_ALL": "C"},  # the search below is for English words
        )
    except OSError as error:
        return f"it needs a C compiler, and {command[0]} could not be run: {error.strerror}"
    except subprocess.TimeoutExpired:
        return f"{command[0]} did not finish in {_COMPILE_SECONDS} s"
    if done.returncode == 0:
        return None
    lines = done.stderr.splitlines()
    errors = [line for line in lines if re.search("error:|undefined reference", line)]
    cause = "; ".join((errors or lines)[:_MOST_ERROR_LINES])
    return f"it does not compile: {cause or f'{command[0]} ended with status {done.returncode}'}"


def _c_kit(library: str, forked: bool, workers: int) -> contextlib.nullcontext[Kit]:
    lines = -(-_workers.counter_size(library, workers) // _workers.LINE_BYTES)
    return contextlib.nullcontext(native_kit(library, max(lines, 1), workers, forked))


@contextlib.contextmanager
def contenders_for(key: str, label: str, addition: Addition) -> Iterator[dict[Kind, Contender]]:
    """Yields a contender for each kind of worker that can use this counter.

    A C file is compiled first, and its library is deleted at the end.
    """
    kinds = kinds_for(addition)
    if isinstance(addition, Scheme):
        ours = {kind: counter_of(kind, key, label, addition) for kind in kinds}
        yield {kind: dataclasses.replace(each, origin="added") for kind, each in ours.items()}
        return
    added = partial(Contender, key, label, "added", isolated=True)
    if isinstance(addition, PythonFactory):
        yield {kind: added(partial(_python_kit, addition)) for kind in kinds}
        return
    with tempfile.TemporaryDirectory(prefix="scalable-counters-bench-") as folder:
        library = Path(folder, "counter.so").absolute()
        failure = _compile(addition, library)
        yield {
            kind: added(
                partial(_c_kit, str(library), is_forked(kind)), str(library), objection=failure
            )
            for kind in kinds
        }
