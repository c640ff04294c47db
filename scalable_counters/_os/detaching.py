"""What the keeper's two back ends share."""

import contextlib
import errno
import os
import warnings
from collections.abc import Callable
from typing import NamedTuple


class KeptPool(NamedTuple):
    """The pool that a keeper is to hold."""

    descriptor: int
    id: bytes
    has_file: bool
    close: Callable[[], None]  # for a forked process that will not use the pool again


def in_new_session(start: Callable[[], None]) -> None:
    """Calls `start` in a child that has left our terminal and working folder, and then exits.

    The keeper that it starts is thus a grandchild, and the command has no child that it did not
    make. An `OSError` in the child is raised here.
    """
    with warnings.catch_warnings(action="ignore"):  # about a sitecustomize's threads
        child = os.fork()
    if child == 0:
        try:
            os.setsid()
            os.chdir("/")
            start()
            os._exit(0)
        except OSError as error:
            os._exit(error.errno or errno.EIO)
        finally:
            os._exit(errno.EIO)
    with contextlib.suppress(ChildProcessError):  # SIGCHLD is ignored
        if number := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]):
            raise OSError(number, os.strerror(number))
