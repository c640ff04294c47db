"""What the pool tests share. Spawned workers import this too, so it imports little."""

import itertools
import os
import struct
import sys
import traceback

import scalable_counters as sc

PATIENCE = 300  # only there to turn a hang into a failure


def totals(pool):
    """{(name, *label values): value, or a histogram's count}, with no series twice."""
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


def fill(family):
    """Counts once in new series until there is no room, and returns how many there were."""
    for made in itertools.count():
        try:
            family.labels(made).inc()
        except sc.PoolFullError:
            return made


def fork(work, *arguments):
    """Runs `work` in a child, and returns its process id."""
    child = os.fork()
    if child == 0:
        try:
            work(*arguments)
        except BaseException:
            traceback.print_exc()
            sys.stderr.flush()
            os._exit(1)
        os._exit(0)
    return child


def exit_code(child):
    return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])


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


# Workers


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
