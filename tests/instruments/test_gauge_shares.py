"""Gauges that many processes write: how shares combine, and when they end."""

import concurrent.futures
import ctypes
import fcntl
import math
import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import time

import pytest
from idle_children import close_descriptors_of, idle_children
from pool_tools import PATIENCE, become_nobody, exit_code, fill, fork, in_child, totals
from programs import ROOT, run_python

import scalable_counters as sc

# The byte ranges that process slots lock, as docs/formats.md gives them.
PROCESS_SLOT_LOCKS = 1 << 62
PROCESS_SLOT_STRIDE = 1 << 45
MOST_PROCESSES = 4096
needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to change user")


@pytest.fixture
def start():
    with idle_children() as start:
        yield start


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pool"


@pytest.fixture
def pool(path):
    return sc.Pool(path=path)


@pytest.fixture
def busy(pool):
    return pool.gauge("busy", combine="sum")


def shown(pool):
    return [each.reading.value for each in pool.snapshot()]


# Combining


@pytest.mark.parametrize(
    ("combine", "keep_dead", "expected"),
    [
        (None, False, [4, 4, 4, 6]),
        ("sum", False, [16, 7, 0, 6]),
        ("sum", True, [16, 16, 16, 22]),
        ("min", False, [3, 3, None, 6]),
        ("min", True, [3, 3, 3, 3]),
        ("max", False, [9, 4, None, 6]),
        ("max", True, [9, 9, 9, 9]),
        ("latest", False, [4, 4, None, 6]),
        ("latest", True, [4, 4, 4, 6]),
    ],
)
def test_shares_combine_while_processes_come_and_go(pool, start, combine, keep_dead, expected):
    gauge = pool.gauge("g", combine=combine, keep_dead=keep_dead)
    seen = []

    def look():
        seen.append(None if math.isnan(gauge.value) else gauge.value)
        assert shown(pool) == ([] if seen[-1] is None else [seen[-1]])

    first, second, third = [start(gauge.set, value) for value in (3, 9, 4)]
    look()
    second.kill()
    look()
    first.kill()
    third.kill()
    look()
    start(gauge.set, 6)
    look()
    assert seen == expected


def test_latest_follows_the_order_of_writes_and_falls_back(pool, start):
    gauge = pool.gauge("g", combine="latest")
    gauge.set(1)
    other = start(gauge.set, 2)
    gauge.inc(10)
    assert gauge.value == 11
    last = start(gauge.set, 3)
    assert gauge.value == 3
    last.kill()
    other.kill()
    assert gauge.value == 11


def test_entering_and_leaving_track_are_writes_to_latest(pool, start):
    gauge = pool.gauge("g", combine="latest")
    gauge.set(10)
    start(gauge.set, 2)
    with gauge.track():
        assert gauge.value == 11
        start(gauge.set, 3)
        assert gauge.value == 3
    assert gauge.value == 10


@pytest.mark.parametrize("combine", ["min", "max", "latest", "each"])
@pytest.mark.parametrize("write", ["set", "inc", "track"])
def test_a_gauge_takes_a_share_again_after_its_series_was_removed(pool, combine, write):
    family = pool.gauge("g", ["route"], combine=combine)
    gauge = family.labels("/")
    gauge.set(5)
    in_child(family.remove, "/")
    family.labels("/")
    assert shown(pool) == []
    if write == "track":
        gauge.track().__enter__()
    else:
        getattr(gauge, write)(1)
    assert shown(pool) == [1]


@pytest.mark.parametrize("keep_dead", [False, True])
def test_joining_gives_a_share_that_is_not_the_latest_write(pool, start, keep_dead):
    gauge = pool.gauge("g", combine="latest", keep_dead=keep_dead)
    dying = start(gauge._join)
    assert shown(pool) == [0]
    start(gauge.set, 1)
    dying.kill()
    in_child(gauge.set, 2)
    gauge._join()  # in the dead writer's process slot
    assert (gauge.value, gauge._own) == (2 if keep_dead else 1, 0)
    gauge.inc(7)
    gauge._join()
    assert (gauge.value, gauge._own) == (7, 7)


@pytest.mark.parametrize("combine", ["latest", "each"])
@pytest.mark.parametrize("keep_dead", [False, True])
def test_joining_gives_a_share_again_after_a_removal(pool, combine, keep_dead):
    family = pool.gauge("g", ["route"], combine=combine, keep_dead=keep_dead)
    family.labels("/").set(5)
    family.remove("/")
    family.labels("/")._join()
    assert shown(pool) == [0]


@pytest.mark.parametrize("keep_dead", [False, True])
def test_each_shows_a_series_for_every_share(pool, start, keep_dead):
    gauge = pool.gauge("g", ["route"], combine="each", keep_dead=keep_dead).labels("/")
    first, second = start(gauge.set, 1), start(gauge.set, 2)
    assert math.isnan(gauge.value)
    assert pool.snapshot()[0].labels == {"route": "/", "pid": str(first.pid)}
    first.kill()
    kept = {("g", "/", str(first.pid)): 1} if keep_dead else {}
    assert totals(pool) == {**kept, ("g", "/", str(second.pid)): 2}
    gauge.inc(5)
    assert gauge.value == 5
    assert totals(pool) == {("g", "/", str(os.getpid())): 5, ("g", "/", str(second.pid)): 2}


def test_a_new_process_in_a_dead_ones_slot_does_not_revive_its_shares(pool, busy, start):
    in_child(busy.set, 5)
    start(pool.gauge("other", combine="sum").set, 1)
    assert totals(pool) == {("busy",): 0, ("other",): 1}


@pytest.mark.parametrize("keep_dead", [False, True])
def test_removal_ends_every_share_for_good(pool, start, keep_dead):
    family = pool.gauge("g", ["route"], combine="sum", keep_dead=keep_dead)
    old = family.labels("/")
    for _ in range(3):
        in_child(old.inc)
    start(old.inc, 10)
    old.inc(100)
    for _ in range(4096 // 2):  # until the short generation has wrapped
        family.remove("/")
        assert family.labels("/").value == 0
    old.inc(2)
    assert shown(pool) == [2]


def test_a_removed_family_still_gives_gauges_that_work(pool):
    family = pool.gauge("g", ["route"], combine="sum")
    pool.remove("g")
    with family.labels("/").track():
        assert shown(pool) == []


@pytest.mark.parametrize("skipped", [5, 21, 277, MOST_PROCESSES - 2])
def test_shares_work_in_process_slots_deep_in_the_tree(pool, path, busy, start, skipped):
    def take_the_first_slots():
        fcntl.lockf(
            os.open(path, os.O_RDWR),
            fcntl.LOCK_EX,
            skipped * PROCESS_SLOT_STRIDE,
            PROCESS_SLOT_LOCKS,
        )

    start(take_the_first_slots)
    start(busy.inc, 10)
    busy.inc()
    busy.inc()
    assert busy.value == 12
    assert shown(sc.Pool(path=path)) == [12]  # opening validates every share


# Ending


def test_a_forked_child_has_no_share_until_it_writes(pool, busy):
    def child():
        assert (busy.value, busy._own) == (5, 0)
        busy.inc()
        assert (busy.value, busy._own) == (6, 1)

    busy.set(5)
    in_child(child)
    assert busy.value == 5


def test_a_child_that_leaves_its_parents_track_subtracts_nothing(pool):
    gauge = pool.gauge("g", combine="sum", keep_dead=True)
    tracker = gauge.track()
    with tracker:
        in_child(lambda: (gauge.inc(5), tracker.__exit__(None, None, None)))
    assert gauge.value == 5


def test_a_zombie_has_no_share(busy):
    child = fork(busy.set, 5)
    os.waitid(os.P_PID, child, os.WEXITED | os.WNOWAIT)
    assert busy.value == 0
    assert exit_code(child) == 0


@pytest.fixture(params=["same user", pytest.param("after setuid", marks=needs_root)])
def prepare(request):
    """What a writer does first. After setuid it cannot reopen the file, so it locks by F_SETLK."""
    return become_nobody if request.param == "after setuid" else lambda: None


def test_a_share_ends_with_a_kill_though_a_child_lives_on(busy, start, prepare):
    waiting, release = os.pipe()

    def write_then_fork():
        prepare()
        busy.set(5)
        fork(lambda: (os.close(release), os.read(waiting, 1)))

    parent = start(write_then_fork)
    assert busy.value == 5
    parent.kill()
    assert busy.value == 0
    os.close(release)
    os.close(waiting)


def test_a_share_ends_at_exec(busy, prepare):
    def write():
        prepare()
        busy.set(5)
        assert busy.value == 5

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(["/bin/cat"], preexec_fn=write, close_fds=False, **pipes) as cat:
        os.write(cat.stdin.fileno(), b"!")
        assert cat.stdout.read(1) == b"!"
        assert busy.value == 0


@needs_root
def test_a_share_outlasts_setuid(busy, start):
    start(lambda: (busy.inc(), become_nobody(), busy.inc()))
    assert busy.value == 2


def test_a_fork_from_c_is_noticed(busy):
    busy.set(5)
    child = ctypes.PyDLL(None).fork()
    if child == 0:
        busy.set(100)
        os._exit(busy.value != 105)
    assert (exit_code(child), busy.value) == (0, 5)


def test_two_pid_namespaces_with_one_number(pool, start):
    gauge = pool.gauge("g", combine="each")
    waiting, release = os.pipe()

    def as_process_1(value):
        written, tell = os.pipe()

        def write_and_wait():
            os.close(release)
            gauge.set(value)
            os.write(tell, b"!")
            os.read(waiting, 1)

        assert unshare() == 0
        fork(write_and_wait)
        os.close(release)
        os.read(written, 1)

    def unshare():
        new_pids, new_users = 0x20000000, 0x10000000
        return ctypes.CDLL(None).unshare(new_pids | (new_users if os.geteuid() else 0))

    if exit_code(fork(lambda: os._exit(unshare() != 0))):
        pytest.skip("the system does not allow PID namespaces")
    start(as_process_1, 10)
    start(as_process_1, 20)
    seen = totals(pool)
    os.close(release)
    os.close(waiting)
    assert seen == {("g", "1"): 10, ("g", "1-1"): 20}
    deadline = time.monotonic() + PATIENCE
    while totals(pool):
        assert time.monotonic() < deadline
        time.sleep(0.001)


def test_a_read_only_pool_sees_who_is_alive(path, busy, start):
    start(busy.set, 1)
    start(busy.set, 10).kill()
    busy.set(100)
    code = """
        import sys, scalable_counters as sc
        pool = sc.Pool(path=sys.argv[1], readonly=True)
        print(pool.gauge("busy", combine="sum").value, pool.snapshot()[0].reading.value)
        """
    assert run_python(code, path).stdout == "101.0 101.0\n"
    seen = sc.Pool(path=path, readonly=True).gauge("busy", combine="sum")
    assert seen.value == 101
    for write in (seen.inc, seen.dec, lambda: seen.set(1), seen.track().__enter__):
        with pytest.raises(sc.PoolError, match="read-only"):
            write()


@pytest.mark.parametrize("first_user", [os.geteuid(), pytest.param(65534, marks=needs_root)])
def test_opening_and_closing_the_pool_again_keeps_one_share(pool, path, start, first_user):
    gauge = pool.gauge("g", combine="each")

    def write_through_each():
        user = os.geteuid()
        os.seteuid(first_user)  # which decides the kind of lock
        gauge.inc()
        os.seteuid(user)
        sc.Pool(path=path).gauge("g", combine="each").inc()
        descriptors = os.listdir("/proc/self/fd")
        for readonly in (False, True):
            sc.Pool(path=path, readonly=readonly)
        type(pool._mapping).adopt(os.open(path, os.O_RDWR))
        assert os.listdir("/proc/self/fd") == descriptors

    writer = start(write_through_each)
    assert totals(pool) == {("g", str(writer.pid)): 2}


def test_a_share_outlasts_every_object_of_its_pool(path, start):
    def write_twice():
        for _ in range(2):
            sc.Pool(path=path).gauge("g", combine="each").inc()

    writer = start(write_twice)
    assert totals(sc.Pool(path=path)) == {("g", str(writer.pid)): 2}


def test_a_share_outlasts_the_task_that_was_sent_the_gauge():
    busy = sc.Pool().gauge("busy", combine="sum")
    context = multiprocessing.get_context("spawn")
    with concurrent.futures.ProcessPoolExecutor(1, mp_context=context) as executor:
        for _ in range(3):
            executor.submit(sc.Gauge.inc, busy).result()
        executor.submit(int).result()
        assert busy.value == 3
    assert busy.value == 0


def test_a_deleted_pool_is_unmapped_and_closed(path):
    def held():
        with open("/proc/self/maps") as maps:
            return len(os.listdir("/proc/self/fd")), maps.read().count(str(path))

    sc.Pool()  # closes what earlier tests left
    before = held()
    sc.Pool().gauge("g", combine="sum").inc()
    pool = sc.Pool(path=path)
    pool.gauge("g", combine="sum").inc()
    pool.unlink()
    del pool
    assert held() <= before
    assert held()[1] == 0


@pytest.mark.linux("locks that outlast their descriptor")
def test_a_share_outlasts_whatever_is_done_to_descriptors(path, busy, start):
    if b"overlay" in subprocess.check_output(["stat", "-f", "-c", "%T", path]):
        pytest.skip("on overlayfs the lock is F_SETLK's, which closing a descriptor drops")
    start(lambda: (busy.set(5), path.read_bytes(), close_descriptors_of(path)))
    assert busy.value == 5


@needs_root
def test_a_process_that_lost_its_slot_leaves_the_next_owner_alone(busy, start):
    def lose_slot_then_write():
        become_nobody()
        busy.set(1)
        os.close(os.dup(busy._owner.mapping.descriptor))
        with idle_children() as start:
            start(busy.set, 10)
            busy.set(2)
            assert busy.value == 12

    in_child(lose_slot_then_write)


@needs_root
@pytest.mark.parametrize("read", [lambda pool, busy: busy.value, lambda pool, busy: shown(pool)[0]])
def test_reading_takes_back_a_lock_that_was_dropped_or_sees_who_has_it(pool, busy, start, read):
    def write_then_drop():
        become_nobody()
        busy.set(1)
        os.close(os.dup(busy._owner.mapping.descriptor))

    def read_after_another_came():
        write_then_drop()
        with idle_children() as start:
            start(busy.set, 10)
            assert read(pool, busy) == 10

    in_child(read_after_another_came)
    start(lambda: (write_then_drop(), read(pool, busy)))
    assert busy.value == 1


def test_shares_in_a_version_1_file(path, start):
    shutil.copy(ROOT / "tests/data/pool-v1", path)
    identity = path.read_bytes()[:64]
    busy = sc.Pool(path=path).gauge("new gauge", combine="sum")
    start(busy.set, 2)
    start(busy.set, 30).kill()
    assert totals(sc.Pool(path=path))["new gauge",] == 2
    assert path.read_bytes()[:64] == identity


# Limits


def test_one_process_too_many_is_refused(path, busy, start):
    everyone = start(
        lambda: fcntl.lockf(os.open(path, os.O_RDWR), fcntl.LOCK_EX, 0, PROCESS_SLOT_LOCKS),
    )
    with pytest.raises(sc.PoolFullError, match=f"at most {MOST_PROCESSES} live processes"):
        busy.inc()
    everyone.kill()
    busy.inc()
    assert busy.value == 1


def test_a_full_pool_refuses_only_a_new_share():
    pool = sc.Pool(max_bytes=16384)
    gauges = [pool.gauge(f"g{number}", combine="sum") for number in range(12)]
    gauges[0].inc()
    fill(pool.family("filler", ["n"]))

    def write_all():
        for gauge in gauges:
            with gauge.track():
                gauge.inc()

    with pytest.raises(sc.PoolFullError, match="full"):
        write_all()
    assert (gauges[0].value, gauges[-1].value) == (2, 0)


def test_hundreds_of_kills_lose_nothing_and_leave_nothing(pool, busy, start):
    kept = pool.gauge("kept", combine="sum", keep_dead=True)
    each = pool.gauge("each", combine="each")
    seconds = pool.histogram("seconds")
    finished = pool.counter("finished", sc.Exact())

    def serve():
        while True:
            with busy.track(), each.track(), seconds.time():
                kept.inc()
            finished.inc()

    def write_each():
        for gauge in (busy, kept, each):
            gauge.inc(0)

    for child in [start(write_each), start(write_each)]:
        child.kill()
    size, kills, lowest = pool.used_bytes, 300, 0
    chance = random.Random(1)
    for _ in range(kills // 2):
        workers = [fork(serve), fork(serve)]
        for worker in workers:
            time.sleep(chance.uniform(0, 0.002))
            os.kill(worker, signal.SIGKILL)
            assert 0 <= busy.value <= 2
            assert lowest <= (lowest := kept.value)
        assert [exit_code(worker) for worker in workers] == [-signal.SIGKILL] * 2
        assert busy.value == 0
    assert 0 < finished.value <= seconds.read().count <= kept.value <= finished.value + kills
    assert [sample.name for sample in pool.snapshot()] == ["busy", "kept", "seconds", "finished"]
    assert pool.used_bytes == size
