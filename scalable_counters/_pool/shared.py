"""How the processes of one program find the pool that `Pool.shared()` returns.

The first call creates an anonymous pool, and describes it in an environment variable, which later
processes inherit. A forked child already has the pool mapped. Any other opens it as unpickling an
anonymous pool does, on Linux through a process that the variable lists. Each process that has the
pool adds itself to the list, so that its own children can find the pool after the first process has
exited.

A process that should have found a pool, and cannot, warns and creates one of its own. Under
`scalable-counters run` none of this is needed, because handover.py finds the command's pool.
"""

import contextlib
import os
import sys
import warnings
from collections.abc import Callable
from types import FrameType
from typing import Any

from .._base.errors import PoolError
from .mapping import Location, Mapping, ProcessDescriptor, by_descriptors

# Its value is the pool's ID in hexadecimal, and then "PID:DESCRIPTOR" for each listed process.
VARIABLE = "SCALABLE_COUNTERS_SHARED"
# The list keeps the first process and the latest few, however long a chain of forks grows.
_MAX_LISTED = 8


def open_shared(warn: Callable[[str], None]) -> tuple[Mapping, bool]:
    """Finds or creates the program's pool. Returns it, and whether it is that of a `run`."""
    from .handover import command_mapping  # Most programs never need it.

    if (mapping := command_mapping(warn)) is not None:
        return mapping, True
    if os.environ.get(VARIABLE):
        with contextlib.suppress(PoolError, OSError, ValueError):
            return by_descriptors(*_parse(os.environ[VARIABLE])), False
        warn(
            "Pool.shared() cannot reach this program's pool, so this process counts in a pool of "
            "its own. The processes that had it have exited, closed their descriptors, or run as "
            'another user. A named pool, Pool("name"), does not depend on them.'
        )
    elif _is_worker() and VARIABLE not in os.environ:
        warn(
            "Pool.shared() was first called in a worker, so this worker counts in a pool of its "
            "own. Call it in the parent before the workers start."
        )
    return Mapping.create(Location()), False


def _parse(text: str) -> tuple[bytes, list[ProcessDescriptor]]:
    pool_id, *listed = text.split()
    pairs = [each.partition(":") for each in listed]
    sources = [ProcessDescriptor(int(process), int(number)) for process, _, number in pairs]
    return bytes.fromhex(pool_id), sources


def announce(mapping: Mapping) -> None:
    """Lists this process in the variable, for the processes that it goes on to start."""
    sources = []
    with contextlib.suppress(ValueError):
        pool_id, listed = _parse(os.environ.get(VARIABLE, ""))
        sources = listed if pool_id == mapping.id else []
    try:
        own = ProcessDescriptor(os.getpid(), mapping.descriptor)
    except OSError:  # The program has closed the descriptor, so no one can reach the pool by it.
        return
    sources = list(dict.fromkeys([own, *sources[: _MAX_LISTED - 2], *sources[-1:]]))
    pairs = [f"{each.process}:{each.descriptor}" for each in sources]
    os.environ[VARIABLE] = " ".join([mapping.id.hex(), *pairs])


def keep_announcing(mapping: Mapping) -> None:
    """Passes the pool on in the two cases that `announce` alone does not cover. Call it once."""
    # A forked child may outlive this process.
    os.register_at_fork(after_in_child=lambda: announce(mapping))

    # A fork server that is already running keeps the environment that it started with. So the
    # variable is added to the data that each of its workers unpickles before it imports anything.
    server = getattr(sys.modules.get("multiprocessing.forkserver"), "_forkserver", None)
    if getattr(server, "_forkserver_pid", None) is not None:
        spawn: Any = sys.modules["multiprocessing.spawn"]
        original = spawn.get_preparation_data
        spawn.get_preparation_data = lambda name: {**original(name), VARIABLE: _Announcement()}


class _Announcement:
    """Copies the variable to the process that unpickles it."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _receive, (os.environ.get(VARIABLE, ""),)


def _receive(text: str) -> None:
    os.environ[VARIABLE] = text


def _is_importing_main() -> bool:
    """Whether `multiprocessing` is preparing this process, which runs the main module again."""
    process = sys.modules.get("multiprocessing.process")
    return process is not None and getattr(process.current_process(), "_inheriting", False)


def _is_worker() -> bool:
    process = sys.modules.get("multiprocessing.process")
    return process is not None and (_is_importing_main() or process.parent_process() is not None)


def warn_if_made_by_every_worker(caller: FrameType) -> None:
    """Warns of an anonymous pool that a worker creates while it imports a module."""
    if str(caller.f_globals.get("__name__")).startswith("scalable_counters."):
        return
    if _is_importing_main() or (caller.f_code.co_name == "<module>" and _is_worker()):
        warnings.warn(
            "this Pool() is created again by each worker that imports the module, so the parent "
            "will not see what is counted in it. Use Pool.shared(), or create the pool in a "
            "function and pass it to the workers.",
            RuntimeWarning,
            stacklevel=3,
        )
