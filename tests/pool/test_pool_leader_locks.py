"""Leader locks, by which one process at a time reports a pool."""

import os

import pytest
from idle_children import idle_children
from pool_tools import become_nobody, exit_code, fork, in_child

import scalable_counters as sc


@pytest.fixture(params=["writable", "read-only", "after setuid"])
def check(request, tmp_path):
    """Runs a check in a process that has the pool open in one of the ways that lock differently."""
    path = tmp_path / "pool"
    if request.param == "after setuid" and os.geteuid() != 0:
        pytest.skip("needs root, to change user")

    def open_and_check(work):
        sc.Pool(path=path)
        mapping = sc.Pool(path=path, readonly=request.param == "read-only")._mapping
        if request.param == "after setuid":
            become_nobody()
        work(mapping)

    return lambda work: in_child(open_and_check, work)


def another_gets(mapping, key):
    return exit_code(fork(lambda: os._exit(7 * mapping.take_leader_lock(key)))) == 7


def test_one_process_holds_a_key_until_it_releases_it(check):
    def work(mapping):
        assert [mapping.take_leader_lock(key) for key in (1, 1, 2)] == [True] * 3
        assert [another_gets(mapping, key) for key in range(4)] == [True, False, False, True]
        in_child(mapping.release_leader_lock, 1)  # not the child's to release
        assert not another_gets(mapping, 1)
        mapping.release_leader_lock(1)
        mapping.release_leader_lock(1)
        assert [another_gets(mapping, key) for key in (1, 2)] == [True, False]

    check(work)


def test_another_takes_over_after_a_kill(check):
    def work(mapping):
        with idle_children() as start:
            child = start(mapping.take_leader_lock, 1)
            assert not mapping.take_leader_lock(1)
            child.kill()
            assert mapping.take_leader_lock(1)

    check(work)


def test_a_leader_lock_writes_nothing_and_leaves_shares_alone(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    busy = pool.gauge("busy", combine="sum")
    with idle_children() as start:
        start(
            lambda: (
                busy.inc(),
                pool._mapping.take_leader_lock(0),
                pool._mapping.release_leader_lock(0),
            )
        )
        before = (tmp_path / "pool").read_bytes()
        assert pool._mapping.take_leader_lock(0)
        assert ((tmp_path / "pool").read_bytes(), busy.value) == (before, 1)
