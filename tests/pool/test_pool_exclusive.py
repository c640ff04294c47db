"""Replacing a pool's file: only when no process has it open, and with no loss to one that comes."""

import fcntl
import os
import shlex
import time

import pytest
from idle_children import close_descriptors_of, idle_children
from pool_tools import PATIENCE, become_nobody, exit_code, fork, in_child, totals
from programs import run, run_python

import scalable_counters as sc
from scalable_counters._os import IS_LINUX
from scalable_counters._pool.exclusive import PoolInUseError, alone_on, replacement
from scalable_counters._pool.mapping import Location

needs_root = pytest.mark.skipif(os.geteuid() != 0, reason="needs root, to change user")


@pytest.fixture
def path(tmp_path):
    in_child(lambda: sc.Pool(path=tmp_path / "pool", mode=0o640).counter("old").inc())
    return tmp_path / "pool"


def replace(path, meanwhile=lambda descriptor: None):
    location = Location.of_path(path)
    with alone_on(location) as old, replacement(location, old, 1 << 20) as new:
        new.counter("new").inc()
        meanwhile(old)


@pytest.mark.parametrize(
    "user",
    [
        "writer",
        "reader",
        pytest.param("mapping", marks=pytest.mark.linux("locks that outlast their descriptor")),
    ],
)
def test_a_pool_that_a_process_has_open_is_refused_until_it_ends(path, user):
    kept = []

    def use():
        kept.append(sc.Pool(path=path, readonly=user == "reader"))
        if user == "mapping":
            close_descriptors_of(path)

    with idle_children() as start:
        start(use)
        with pytest.raises(PoolInUseError, match="a process has it open"):
            replace(path)
    replace(path)
    assert totals(sc.Pool(path=path)) == {("new",): 1}


def test_a_pool_that_this_process_has_open_is_refused(path):
    with sc.Pool(path=path), pytest.raises(PoolInUseError):
        replace(path)


@pytest.mark.parametrize(
    "lease_is_revoked", [False, pytest.param(True, marks=pytest.mark.linux("leases"))]
)
def test_a_process_that_opens_the_pool_meanwhile_loses_nothing(path, lease_is_revoked):
    go, tell_go = os.pipe()
    opener = fork(lambda: (os.read(go, 1), sc.Pool(path=path).counter("late").inc()))

    def let_it_try(descriptor):
        os.write(tell_go, b"!")
        deadline = time.monotonic() + PATIENCE
        while fcntl.fcntl(descriptor, fcntl.F_GETLEASE) == fcntl.F_WRLCK:
            assert time.monotonic() < deadline
            time.sleep(0.001)
        if not IS_LINUX:  # Nothing shows that the opener has tried, so it is given some time.
            time.sleep(0.1)
        if lease_is_revoked:  # as the kernel does after 45 seconds
            fcntl.fcntl(descriptor, fcntl.F_SETLEASE, fcntl.F_UNLCK)
            time.sleep(0.1)

    def give_up():
        with pytest.raises(PoolInUseError, match="waited too long"):
            replace(path, let_it_try)

    # In a child, which SIGIO would kill.
    in_child(give_up if lease_is_revoked else lambda: replace(path, let_it_try))
    assert exit_code(opener) == 0
    assert totals(sc.Pool(path=path)) == {("old" if lease_is_revoked else "new",): 1, ("late",): 1}
    for end in go, tell_go:
        os.close(end)


def test_a_process_that_found_the_old_file_before_the_rename_counts_in_the_new_one(path, tmp_path):
    # This `open` replaces the file just after opening it, which to the caller is the same as having
    # stalled between finding the file and opening it.
    source = tmp_path / "late.c"
    source.write_text(
        """
        #define _GNU_SOURCE
        #include <fcntl.h>
        #include <stdio.h>
        #include <string.h>

        int open(const char *path, int flags, ...)
        {
            int descriptor = openat(AT_FDCWD, path, flags, 0600);
            if (strstr(path, "/pool") != NULL)
                rename("next", "pool");
            return descriptor;
        }
        """
    )
    run(*shlex.split(os.environ.get("CC", "cc")), "-shared", "-fPIC", source, "-o", f"{source}.so")
    sc.Pool(path=tmp_path / "next").close()
    code = "import scalable_counters as sc; sc.Pool(path='pool').counter('late').inc()"
    run_python(code, cwd=tmp_path, env=os.environ | {"LD_PRELOAD": f"{source}.so"})
    assert sorted(os.listdir(tmp_path)) == ["late.c", "late.c.so", "pool"]
    assert totals(sc.Pool(path=path)) == {("late",): 1}


def test_a_kill_leaves_the_old_pool_free(path):
    assert exit_code(fork(replace, path, lambda _: os.kill(os.getpid(), 9))) == -9
    assert totals(sc.Pool(path=path)) == {("old",): 1}


def test_a_failure_leaves_the_old_pool_and_no_draft(path):
    with pytest.raises(ZeroDivisionError):
        replace(path, lambda _: 1 / 0)
    assert (os.listdir(path.parent), totals(sc.Pool(path=path))) == (["pool"], {("old",): 1})


@needs_root
def test_the_new_file_has_the_owner_and_mode_of_the_old_and_a_link_to_it_stays(path, tmp_path):
    os.chown(path, 65534, 65534)
    (tmp_path / "link").symlink_to(path)
    replace(tmp_path / "link")
    assert (path.stat().st_uid, path.stat().st_gid, path.stat().st_mode) == (65534, 65534, 0o100640)
    assert totals(sc.Pool(path=path)) == {("new",): 1}


@needs_root
@pytest.mark.linux("leases")
def test_another_user_is_told_that_it_cannot_know(pool_name):
    in_child(lambda: sc.Pool(pool_name, mode=0o666))

    def try_as_nobody():
        become_nobody()
        with pytest.raises(PoolInUseError, match="only its owner"):
            alone_on(Location.of_name(pool_name)).__enter__()

    in_child(try_as_nobody)


def test_a_file_that_is_not_a_pool_is_left_alone(tmp_path):
    (tmp_path / "notes").write_text("not a pool")
    with pytest.raises(sc.PoolFormatError, match="not a pool"):
        replace(tmp_path / "notes")
    assert (tmp_path / "notes").read_text() == "not a pool"
