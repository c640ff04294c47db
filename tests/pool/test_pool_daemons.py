"""What daemons do to a pool: closing its descriptor, changing user, and limiting memory."""

import errno
import os
import pickle
import resource

import pytest
from idle_children import close_descriptors_of
from pool_tools import become_nobody, in_child, totals

import scalable_counters as sc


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


def test_a_read_only_pool_does_too(tmp_path):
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


def test_a_file_that_took_the_number_is_left_alone(tmp_path):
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
    with pytest.raises(OSError, match="Bad file descriptor"):
        old.labels("after")
    old.labels("before").inc()
    assert (old.labels("before").value, totals(new)) == (2, {})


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
