"""What daemons do to a pool: closing its descriptor, changing user, and limiting memory."""

import errno
import fcntl
import multiprocessing
import os
import pickle
import resource

import pytest
from idle_children import close_descriptors_of, idle_children
from pool_tools import PATIENCE, all_at_once, become_nobody, fill, in_child, totals

import scalable_counters as sc
from scalable_counters._os import IS_LINUX


def grow(family):
    for number in range(200):
        family.labels(number).inc()


@pytest.mark.parametrize("by", ["name", "path", "relative path"])
def test_a_pool_opens_itself_again_after_closerange(tmp_path, pool_name, by):
    where = {"name": pool_name} if by == "name" else {"path": tmp_path / "pool"}

    def daemon():
        os.chdir(tmp_path)
        pool = sc.Pool(path="pool") if by == "relative path" else sc.Pool(**where)
        family, busy = pool.family("f", ["n"]), pool.gauge("busy", combine="sum", keep_dead=True)
        os.chdir("/")
        for use in (lambda: grow(family), busy.inc, pool.snapshot, lambda: pool.counter("c").inc()):
            os.closerange(3, 1024)
            use()

    in_child(daemon)
    assert sum(totals(sc.Pool(**where)).values()) == 202


def test_a_read_only_pool_opens_itself_again_after_closerange(tmp_path):
    def daemon():
        sc.Pool(path=tmp_path / "pool").counter("c").inc()
        pool = sc.Pool(path=tmp_path / "pool", readonly=True)
        os.closerange(3, 1024)
        assert totals(pool) == {("c",): 1}

    in_child(daemon)


@pytest.mark.parametrize("readonly", [False, True])
def test_dropping_the_old_object_leaves_the_new_one_working(tmp_path, readonly):
    path = tmp_path / "pool"

    def daemon():
        os.closerange(3, 1024)
        sc.Pool(path=path)
        pool = sc.Pool(path=path, readonly=readonly)
        os.closerange(3, 1024)
        pool = sc.Pool(path=path)  # takes the same number
        path.rename(tmp_path / "moved")  # so that opening it again cannot hide a fault
        grow(pool.family("f", ["n"]))

    in_child(daemon)
    assert len(totals(sc.Pool(path=tmp_path / "moved"))) == 200


def test_a_daemon_opens_a_pool_in_which_its_parent_has_only_shares(tmp_path):
    def parent():
        os.closerange(3, 1024)
        sc.Pool(path=tmp_path / "pool").gauge("busy", combine="sum").inc()
        in_child(daemon)

    def daemon():
        os.closerange(3, 1024)
        assert totals(sc.Pool(path=tmp_path / "pool")) == {("busy",): 1}

    in_child(parent)


def test_a_file_that_took_the_descriptors_number_is_left_alone(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    [number] = close_descriptors_of(tmp_path / "pool")
    log = os.open(tmp_path / "log", os.O_RDWR | os.O_CREAT)
    os.dup2(log, number)
    grow(pool.family("f", ["n"]))
    del pool
    assert os.fstat(number).st_size == 0
    for descriptor in {log, number}:
        os.close(descriptor)


def test_another_pool_at_the_path_is_not_taken_for_the_old(tmp_path):
    path = tmp_path / "pool"
    old = sc.Pool(path=path).family("f", ["n"])
    old.labels("before").inc()
    close_descriptors_of(path)
    path.unlink()
    new = sc.Pool(path=path)
    old.labels("after").inc()
    if IS_LINUX:
        with pytest.raises(OSError, match="Bad file descriptor"):
            grow(old)  # the file cannot be made longer without a descriptor
    else:
        grow(old)  # the file has had its full size from the start
    old.labels("before").inc()
    assert (old.labels("before").value, totals(new)) == (2, {})


def lose_descriptor(pool):
    os.close(pool._mapping.descriptor)


@pytest.fixture
def start():
    with idle_children() as start:
        yield start


def test_an_anonymous_pool_fills_to_its_max_bytes_without_a_descriptor():
    pool = sc.Pool(max_bytes=100_000)
    family = pool.family("f", ["n"])

    def daemon():
        os.closerange(3, 1024)
        made = fill(family)
        assert len(totals(pool)) == made

    in_child(daemon)
    assert pool.used_bytes > 99_000
    assert os.fstat(pool._mapping.descriptor).st_blocks * 512 >= pool.used_bytes
    assert set(totals(pool).values()) == {1}


def test_a_process_without_a_descriptor_sees_a_file_that_others_have_grown(tmp_path):
    path = tmp_path / "pool"
    pool = sc.Pool(path=path)
    close_descriptors_of(path)
    path.rename(tmp_path / "moved")
    in_child(lambda: grow(sc.Pool(path=tmp_path / "moved").family("f", ["n"])))
    assert len(totals(pool)) == 200


@pytest.mark.parametrize("other_locks", [0, 200])  # which make the kernel's list several pages
@pytest.mark.parametrize("reader_has_descriptor", [False, True])
@pytest.mark.linux("locks that outlast their descriptor")
def test_shares_end_with_their_process_whoever_has_a_descriptor(
    start, tmp_path, reader_has_descriptor, other_locks
):
    pool = sc.Pool()
    busy = pool.gauge("busy", combine="sum")
    usual = start(busy.set, 1)
    daemons = [start(lambda n=n: (lose_descriptor(pool), busy.set(n))) for n in (10, 100)]
    if not reader_has_descriptor:
        lose_descriptor(pool)
    with open(tmp_path / "locked", "w") as file:
        for number in range(other_locks):
            fcntl.lockf(file, fcntl.LOCK_EX, 1, 2 * number)
        busy.set(1000)
        assert busy.value == totals(pool)["busy",] == 1111
        daemons[0].kill()
        assert busy.value == totals(pool)["busy",] == 1101
        usual.kill()
        assert busy.value == totals(pool)["busy",] == 1100


def test_a_process_without_a_descriptor_does_not_revive_the_shares_of_a_dead_one(start):
    pool = sc.Pool()
    first, second = (pool.gauge(name, combine="sum") for name in ("first", "second"))
    lose_descriptor(pool)
    start(first.set, 1).kill()
    start(second.set, 2)
    assert totals(pool) == {("first",): 0, ("second",): 2}


def test_processes_without_a_descriptor_that_start_together_get_a_share_each():
    pool, processes = sc.Pool(), 6
    gauge, together = pool.gauge("g", combine="each"), multiprocessing.Barrier(processes)
    lose_descriptor(pool)

    def write():
        gauge.set(os.getpid())
        together.wait(PATIENCE)
        found = totals(pool)
        together.wait(PATIENCE)
        assert len(found) == processes
        assert all(int(pid) == value for (_, pid), value in found.items())

    all_at_once(write, processes)


@pytest.mark.linux("locks that outlast their descriptor")
def test_a_slot_that_is_held_by_proxy_is_not_taken_by_a_lock(start):
    pool = sc.Pool()
    busy = pool.gauge("busy", combine="sum")
    start(lambda: (lose_descriptor(pool), busy.set(1)))
    all_but_the_last_slot = 4095 << 45, 1 << 62
    start(fcntl.lockf, pool._mapping.descriptor, fcntl.LOCK_EX, *all_but_the_last_slot)
    with pytest.raises(sc.PoolFullError, match="live processes"):
        busy.set(10)
    assert busy.value == 1


def test_a_snapshot_leaves_out_a_gauge_if_it_cannot_tell_who_is_alive(start):
    pool = sc.Pool()
    live, kept = (
        pool.gauge("live", combine="sum"),
        pool.gauge("kept", combine="sum", keep_dead=True),
    )
    start(lambda: (live.set(1), kept.set(2)))

    def read_with_no_way_to_ask():
        totals(pool)  # imports what it needs
        lose_descriptor(pool)
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))
        assert totals(pool) == {("kept",): 2}
        with pytest.raises(OSError, match="Too many open files" if IS_LINUX else "Bad file"):
            _ = live.value

    in_child(read_with_no_way_to_ask)


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to change user")
def test_a_process_that_may_have_lost_its_slot_does_not_overwrite_anothers_share(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    busy, turn = pool.gauge("busy", combine="sum"), multiprocessing.Barrier(2)

    def lose_the_slot_and_write():
        become_nobody()  # who cannot open the file again, or anchor a lock on it
        busy.set(5)
        lose_descriptor(pool)
        resource.setrlimit(resource.RLIMIT_NOFILE, (0, 0))  # It cannot read the list of locks.
        turn.wait(PATIENCE)
        turn.wait(PATIENCE)
        with pytest.raises(OSError, match="Bad file descriptor"):
            busy.inc()

    child = multiprocessing.get_context("fork").Process(target=lose_the_slot_and_write)
    child.start()
    turn.wait(PATIENCE)
    busy.set(100)
    turn.wait(PATIENCE)
    child.join()
    assert (busy.value, child.exitcode) == (100, 0)


def test_a_pool_that_was_open_read_only_can_be_opened_to_write(tmp_path):
    in_child(lambda: sc.Pool(path=tmp_path / "pool"))
    reader = sc.Pool(path=tmp_path / "pool", readonly=True)
    grow(sc.Pool(path=tmp_path / "pool").family("f", ["n"]))
    assert len(totals(reader)) == 200


@pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to change user")
@pytest.mark.parametrize("still_open", [False, True])
def test_a_pool_that_root_made_names_its_owner_and_mode(pool_name, still_open):
    def service():
        pool = sc.Pool(pool_name, mode=0o644)
        if not still_open:
            del pool
        become_nobody()
        with pytest.raises(PermissionError, match=r"owner is 'root', its mode is 0o644") as error:
            sc.Pool(pool_name)
        assert error.value.errno == errno.EACCES
        assert "with a mode that lets that user read and write it" in str(error.value)
        assert pickle.loads(pickle.dumps(error.value)).filename.endswith(pool_name)
        sc.Pool(pool_name, readonly=True)

    in_child(service)


@pytest.mark.parametrize("named", [False, True])
def test_a_limit_on_address_space_names_max_bytes_and_leaves_no_file(tmp_path, named):
    where = {"path": tmp_path / "pool"} if named else {}

    def limited():
        with open("/proc/self/statm") as sizes:
            limit = int(sizes.read().split()[0]) * resource.getpagesize() + (64 << 20)
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
        with pytest.raises(OSError, match=rf"max_bytes \(268,435,456.* {limit:,} bytes") as error:
            sc.Pool(**where)
        assert error.value.errno == errno.ENOMEM
        assert sc.Pool(**where, max_bytes=1 << 20).max_bytes == 1 << 20

    in_child(limited)
