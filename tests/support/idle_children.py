"""Child processes that do some work, such as writing to a gauge, and then live until killed."""

import contextlib
import os
import signal

from pool_tools import fork


class IdleChild:
    """A forked child that has done its work, and waits."""

    def __init__(self, work, *arguments):
        done, tell_done = os.pipe()

        def work_then_wait():
            work(*arguments)
            os.write(tell_done, b"!")
            while True:
                signal.pause()

        self.pid = fork(work_then_wait)
        os.close(tell_done)
        self._alive = True
        finished = os.read(done, 1)
        os.close(done)
        if not finished:
            self.kill()
            raise AssertionError("the child failed at its work")

    def kill(self):
        if self._alive:
            self._alive = False
            os.kill(self.pid, signal.SIGKILL)
            os.waitpid(self.pid, 0)


@contextlib.contextmanager
def idle_children():
    """Yields a function that starts an IdleChild. All are killed when the block ends."""
    with contextlib.ExitStack() as stack:

        def start(work, *arguments):
            child = IdleChild(work, *arguments)
            stack.callback(child.kill)
            return child

        yield start


def close_descriptors_of(path):
    """Closes a file's descriptors as a daemon's `os.closerange` would, but no others."""
    closed = []
    for number in map(int, os.listdir("/proc/self/fd")):
        with contextlib.suppress(FileNotFoundError):
            if os.readlink(f"/proc/self/fd/{number}") == str(path):
                os.close(number)
                closed.append(number)
    assert closed
    return closed
