"""What the pool tests share. Spawned workers import this too, so it imports little."""

import contextlib
import itertools
import os
import signal
import struct
import sys
import traceback

import scalable_counters as sc

PATIENCE = 300  # seconds; only there to turn a hang into a failure

_children = set()  # the process ids that `fork` has returned and `exit_code` has not waited for


def totals(pool):
    """Maps each series' `(name, *label values)` to its value, or to a histogram's count."""
    samples = pool.snapshot()
    found = {
        (each.name, *each.labels.values()): each.reading.count
        if each.kind == "histogram"
        else each.reading.value
        for each in samples
    }
    assert len(found) == len(samples)
    return found


def empty_version_1(path, max_bytes=256 << 20):
    """Writes the file that release 1.0 starts from."""
    from pool_reader import siphash

    identity = b"\x89SCPOOL\n" + struct.pack("<QQ", 1, max_bytes) + os.urandom(32)
    header = identity + struct.pack("<3Q", siphash(0, 0, identity), 18, 4096)
    path.write_bytes(header.ljust(4096, b"\0"))
    return path


def trimmed(path):
    """Cuts off the hole that the POSIX back end puts at a file's end, which is slow to read."""
    from pool_reader import FILE_BYTES

    with open(path, "r+b") as file:
        file.truncate(int.from_bytes(os.pread(file.fileno(), 8, FILE_BYTES), "little"))
    return path


def fill(family):
    """Counts once in new series until the pool is full, and returns how many there were."""
    for made in itertools.count():
        try:
            family.labels(made).inc()
        except sc.PoolFullError:
            return made


def fork(work, *arguments):
    """Runs `work` in a child, and returns its process id."""
    child = os.fork()
    if child == 0:
        _children.clear()
        try:
            work(*arguments)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            _kill(_children)
            os._exit(1)
        os._exit(0)
    _children.add(child)
    return child


def exit_code(child):
    """Waits for a child to end. The result is negative if a signal ended it."""
    status = os.waitpid(child, 0)[1]
    _children.discard(child)
    return os.waitstatus_to_exitcode(status)


def _kill(children):
    for child in list(children):
        # A test may have waited for the child itself, and then its id may be another process's.
        # Only an id that can still be waited for is safe to signal.
        with contextlib.suppress(ChildProcessError):
            if os.waitpid(child, os.WNOHANG) == (0, 0):
                os.kill(child, signal.SIGKILL)
                os.waitpid(child, 0)
        _children.discard(child)


@contextlib.contextmanager
def killing_leftover_children():
    """Kills the children that `fork` starts inside the block, if they outlive it."""
    earlier = set(_children)
    try:
        yield
    finally:
        _kill(_children - earlier)


def advance_generation(path, key, seconds):
    """Makes a version 2 record look as if the clock was `seconds` ahead when it was created."""
    from pool_reader import find

    with open(path, "r+b") as file:
        offset = find(file.read(), key).offset + 9  # after the hash and the phase
        generation = int.from_bytes(os.pread(file.fileno(), 7, offset), "little")
        generation += 1000 * seconds << 12  # milliseconds lie above a 12-bit count
        os.pwrite(file.fileno(), generation.to_bytes(7, "little"), offset)
    return generation


def in_child(work, *arguments):
    assert exit_code(fork(work, *arguments)) == 0


def all_at_once(work, processes):
    """Runs `work` in children that start together."""
    gate, opener = os.pipe()

    def wait_then_work():
        os.close(opener)
        os.read(gate, 1)
        work()

    children = [fork(wait_then_work) for _ in range(processes)]
    os.close(opener)
    os.close(gate)
    assert [exit_code(child) for child in children] == [0] * processes


def become_nobody():
    """Gives up root's right to ignore permissions."""
    if os.geteuid() == 0:
        os.setgid(65534)
        os.setuid(65534)


# Targets for spawned workers, which must be able to import them


def count_in_each(pool, counter, family):
    pool.counter("by pool").inc()
    counter.inc()
    family.labels("sent").inc()
    return pool, counter, family.labels("made there")


def count_when_told(connection, counter):
    connection.recv()
    counter.inc()
    connection.send(counter.value)


def offer_own_pool(connection):
    counter = sc.Pool().counter("theirs")
    counter.inc(5)
    connection.send(counter)
    connection.recv()
