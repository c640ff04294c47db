"""Tries each peer in a child process first, so that a broken one cannot crash or hang the run."""

import functools
import os

from .._base.caching import cached
from . import _machine, _parallel_jobs
from ._contender import Contender
from ._python_loop import plain_loop

_TIMEOUT_SECONDS = 30
WOULD_ENABLE_GIL = "importing it would turn the GIL on (PYTHON_GIL=0 overrides that)"


def _try_out(peer: Contender) -> str | None:
    quiet = os.open(os.devnull, os.O_WRONLY)
    os.dup2(quiet, 1)
    os.dup2(quiet, 2)
    had_gil = _machine.gil_enabled()
    try:
        with peer.kit(1) as kit:
            counter = kit.make()
            plain_loop(peer.event, counter, peer.instrument)(3)
            counted = kit.read(counter)
    except ModuleNotFoundError as error:
        return f"{error.name} is not installed"
    if _machine.gil_enabled() and not had_gil:
        return WOULD_ENABLE_GIL
    return None if counted == 3 else f"it counted {counted} of 3 events"


@cached
def objection_to(contender: Contender) -> str | None:
    """Returns why this contender cannot take part, or None if it can."""
    if contender.origin != "peer":
        return contender.objection
    try:
        return _parallel_jobs.in_processes(
            [functools.partial(_try_out, contender)], _TIMEOUT_SECONDS
        )[0]
    except _parallel_jobs.WorkerError as error:
        return str(error)
