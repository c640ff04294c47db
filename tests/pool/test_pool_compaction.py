"""Compaction keeps all that is live, in a pool of any version, whatever happens meanwhile."""

import fcntl
import os
import pickle
import shutil
import signal
import struct
import subprocess
import sys
import time

import pytest
import version_2_pool
from hypothesis import given, settings
from hypothesis import strategies as st
from idle_children import idle_children
from pool_tools import (
    PATIENCE,
    empty_version_1,
    exit_code,
    fill,
    fork,
    in_child,
    totals,
    trimmed,
)
from programs import ROOT, compile_against_header

import scalable_counters as sc
from scalable_counters._base.binding import lib
from scalable_counters._os import IS_LINUX
from scalable_counters._pool import compaction
from scalable_counters._pool.entry import Entry
from scalable_counters._pool.exclusive import PoolInUseError
from scalable_counters._pool.mapping import Location
from scalable_counters._pool.usage import usage_of

RELEASED = sorted(each.name for each in (ROOT / "tests" / "data").glob("pool-*"))


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def path(request, tmp_path):
    return empty_version_1(tmp_path / "pool") if request.param == 1 else tmp_path / "pool"


def compact(path, max_bytes=None):
    return compaction.compact(Location.of_path(path), max_bytes)


def change(path, work):
    """Changes the pool in a process that then ends, and so keeps nothing open."""
    in_child(lambda: work(sc.Pool(path=path, redefine=True)))


def contents(path):
    """Returns all that a reader can learn of a pool, apart from where its records are."""
    with sc.Pool(path=path, readonly=True) as pool, open(path, "rb") as file:
        found = {"version": file.read(16)[8:], "max_bytes": pool.max_bytes}
        for lifetime in False, True:
            found[lifetime] = [
                (group._replace(line=0, series=[]), [(v, r, at) for v, r, _, at in group.series])
                for group in pool._groups(lifetime=lifetime)
            ]
        # These include the definitions that newer ones hide, and the arrays.
        for usage in usage_of(pool._mapping, with_labels=False):
            for line in usage.live_entries:
                entry = Entry.at(pool._mapping, line)
                if entry.kind == lib.SC_ENTRY_ARRAY:
                    held = entry.array().states.tolist()
                else:
                    rows = sc.Family._of(entry)._group().series
                    held = [(values, reading, at) for values, reading, _, at in rows]
                found[entry.name, entry.definition] = held
        return found


def flood_and_remove(pool, count=500):
    flood = pool.family("flood", ["path"])
    for number in range(count):
        flood.labels(number).inc()
    flood.clear()
    flood.labels("kept").inc(7)


@pytest.mark.parametrize("name", RELEASED)
def test_a_pool_of_each_released_version_keeps_everything(name, tmp_path):
    path = tmp_path / "pool"
    shutil.copy(ROOT / "tests" / "data" / name, path)
    before = contents(path)
    assert before[True]
    compact(path, before["max_bytes"] + 4096)
    assert contents(path) == before | {"max_bytes": before["max_bytes"] + 4096}
    found = usage_of(sc.Pool(path=path)._mapping, with_labels=False)
    assert not any(usage.removed_bytes for usage in found)


def test_every_kind_keeps_its_values_uncertainty_and_start_time(path):
    def work(pool):
        flood_and_remove(pool)  # so that every later record moves
        version_2_pool.fill(pool)
        rough = pool.counter("rough")
        rough.merge(sc.Reading(1000, 30.5, exact=False, saturated=False))
        rough.reset()
        rough.merge(sc.Reading(500, 4.0, exact=False, saturated=False))
        pool.array("untouched", 1000, sc.Morris(2, bits=8))

    change(path, work)
    before = contents(path)
    time.sleep(0.002)  # A start time that was made anew would then differ.
    result = compact(path)
    assert result.bytes_after < result.bytes_before - 500 * 192
    assert contents(path) == before

    pool = sc.Pool(path=path, redefine=True)
    assert not any(usage.removed_bytes for usage in usage_of(pool._mapping, with_labels=False))
    pool.histogram("listed", ["route"]).labels("/корзина").observe(5)
    assert pool.histogram("listed", ["route"]).labels("/корзина").read().counts == (2, 1, 3, 1)
    assert pool.counter("changed").value == 5  # as a rollback would find it
    assert totals(pool)["changed",] == 5


def test_the_kept_shares_of_many_dead_workers_stay_and_others_take_no_space(tmp_path):
    path = tmp_path / "pool"

    def work(number):
        pool = sc.Pool(path=path)
        for combine in version_2_pool.COMBINES:
            pool.gauge(combine, combine=combine, keep_dead=True).set(number)
        pool.gauge("live", combine="sum").set(1)

    for numbers in range(1, 9), [100]:  # The second takes over a slot, and carries its value.
        with idle_children() as start:
            for number in numbers:
                start(work, number)
    before = contents(path)
    result = compact(path)
    assert contents(path) == before
    assert result.bytes_before - result.bytes_after >= 8 * 64
    pool = sc.Pool(path=path)
    pool.gauge("sum", combine="sum", keep_dead=True).inc(1000)
    assert (totals(pool)["sum",], totals(pool)["live",]) == (36 + 100 + 1000, 0)


def test_a_limit_on_series_and_its_overflow_series_stay(path):
    def work(pool):
        flood_and_remove(pool)
        gauges = pool.gauge("levels", ["user"], max_series=3)
        family = pool.family("visits", ["user"], max_series=3)
        for user in range(10):
            family.labels(user).inc()
            gauges.labels(user).inc()

    change(path, work)
    before = contents(path)
    compact(path)
    assert contents(path) == before
    pool = sc.Pool(path=path)
    with pytest.warns(RuntimeWarning, match="visits"):
        pool.family("visits", ["user"]).labels("new").inc()
    assert totals(pool)["visits", "__overflow__"] == 8


NAMES, VALUES = st.sampled_from("ab"), st.sampled_from(["", "x", "é" * 40])
DEFINITIONS = [
    lambda pool, name, help: pool.family(name, ["k"], sc.Exact(), help=help),
    lambda pool, name, help: pool.family(name, ["k"], sc.PerCPU(), help=help),
    lambda pool, name, help: pool.family(name, ["other"], sc.Exact(), help=help),
    lambda pool, name, help: pool.gauge(name, ["k"], help=help),
]
ACTIONS = st.sampled_from(["count", "count", "count", "remove", "clear", "remove name"])


@settings(max_examples=60)
@given(
    st.booleans(),
    st.lists(st.tuples(ACTIONS, NAMES, st.sampled_from(DEFINITIONS), VALUES), max_size=25),
    st.integers(0, 25),
)
def test_a_compaction_at_any_point_changes_nothing_that_follows(
    tmp_path_factory, is_version_1, steps, moment
):
    def apply(path, steps):
        with sc.Pool(path=path, redefine=True) as pool:
            for action, name, define, value in steps:
                if action == "remove name":
                    pool.remove(name)
                    continue
                family = define(pool, name, value)
                if action == "count":
                    family.labels(value).inc()
                else:
                    family.clear() if action == "clear" else family.remove(value)
            return sorted(
                (each.name, each.help, each.kind, *each.labels.items(), each.reading.value)
                for each in pool.snapshot()
            )

    folder = tmp_path_factory.mktemp("pools")
    plain, compacted = folder / "plain", folder / "compacted"
    for each in (plain, compacted) if is_version_1 else ():
        empty_version_1(each)
    apply(compacted, steps[:moment])
    before = contents(compacted)
    compact(compacted)
    assert contents(compacted) == before
    assert apply(compacted, steps[moment:]) == apply(plain, steps)


def test_a_full_pool_has_space_again_and_takes_another_limit(tmp_path):
    path = tmp_path / "pool"
    with sc.Pool(path=path, max_bytes=1 << 16) as pool:
        made = fill(pool.family("flood", ["n"]))
        pool.family("flood", ["n"]).clear()
    compact(path)
    assert fill(sc.Pool(path=path).family("other", ["n"])) > 0.9 * made
    before = path.read_bytes()
    with pytest.raises(sc.PoolFullError, match="larger --max-bytes"):
        compact(path, 1 << 15)
    assert (path.read_bytes(), os.listdir(tmp_path)) == (before, ["pool"])
    compact(path, 1 << 18)
    assert fill(sc.Pool(path=path).family("other", ["n"])) > 3.5 * made


def test_a_pool_that_is_full_of_live_series_is_never_refused(tmp_path):
    # Its copy needs more index nodes than it has about half of the time.
    for attempt in range(20):
        path = tmp_path / str(attempt)
        with sc.Pool(path=path, max_bytes=1 << 17) as pool:
            pool.counter("first")  # so that the family moves
            pool.remove("first")
            fill(pool.family("f", ["n"]))
        before = contents(path)
        compact(path)
        assert contents(path) == before


def test_a_pickle_from_before_is_refused_and_finds_no_other_series(tmp_path):
    path = tmp_path / "pool"
    with sc.Pool(path=path) as pool:
        pickled = pickle.dumps(pool.family("f", ["n"]).labels("first"))
        pool.family("f", ["n"]).labels("second")
        pool.family("f", ["n"]).remove("first")
    for _ in range(2):  # The second file may well get the inode of the original.
        compact(path)
        with pytest.raises(sc.PoolError, match="replaced"):
            pickle.loads(pickled)


def test_a_damaged_pool_is_refused_and_left_as_it_was(path):
    change(path, flood_and_remove)
    damaged = path.read_bytes().replace(b"kept", b"kelp")
    path.write_bytes(damaged)
    with pytest.raises(sc.PoolFormatError):
        compact(path)
    assert (path.read_bytes(), os.listdir(path.parent)) == (damaged, ["pool"])


def test_a_pool_with_a_second_hard_link_is_refused(path):
    change(path, flood_and_remove)
    os.link(path, path.with_name("other"))
    with pytest.raises(sc.PoolError, match="hard link"):
        compact(path)


@pytest.mark.linux("access control lists that Python can copy")
def test_the_file_keeps_its_owner_mode_and_access_list(path):
    change(path, flood_and_remove)
    if os.geteuid() == 0:
        os.chown(path, 65534, 65533)
    # The owner and the user 1234 may read and write, and the group may not.
    entries = [(1, 6, -1), (2, 6, 1234), (4, 0, -1), (16, 6, -1), (32, 0, -1)]
    access_list = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *each) for each in entries)
    try:
        os.setxattr(path, "system.posix_acl_access", access_list)
    except OSError:
        pytest.skip("the file system has no access control lists")
    before = path.stat()
    compact(path)
    after = path.stat()
    assert (after.st_uid, after.st_gid, after.st_mode) == (before.st_uid, before.st_gid, 0o100660)
    assert os.getxattr(path, "system.posix_acl_access") == access_list


def test_a_kill_before_or_after_any_call_leaves_one_whole_pool(tmp_path):
    original, path = tmp_path / "original", tmp_path / "folder" / "pool"
    path.parent.mkdir()
    change(original, lambda pool: (flood_and_remove(pool, 50), pool.gauge("level").set(3)))
    expected, sizes, drafts = contents(trimmed(original)), [], 0

    def compact_until(calls):
        def count(frame, event, function):
            nonlocal calls
            # Only the system's functions and the core's can change a file.
            is_core = getattr(function, "__name__", "").startswith("sc_")
            if event == "c_return" and (is_core or function.__module__ in ("posix", "fcntl")):
                calls -= 1
                if calls == 0:
                    os.kill(os.getpid(), signal.SIGKILL)

        sys.setprofile(count)
        compact(path)

    for calls in range(1, 1000):
        shutil.copy(original, path)
        status = exit_code(fork(compact_until, calls))
        assert contents(path) == expected
        sizes.append(trimmed(path).stat().st_size)
        for draft in path.parent.glob(".scalable_counters-*"):
            drafts += 1
            draft.unlink()
        if status == 0:
            break
        assert status == -signal.SIGKILL
    assert status == 0
    assert sizes[0] > sizes[-2] == sizes[-1]  # Kills came both before and after the exchange.
    if IS_LINUX:
        assert drafts <= 5  # The draft has a name only for the last few calls.


C_WORKER = """
#include <scalable_counters.h>
#include <stdio.h>

int main(int count, char **words)
{
    sc_pool *pool;
    sc_counter *counter;
    if (count != 2 || getchar() == EOF || sc_pool_open_path(words[1], NULL, &pool) != SC_OK ||
        sc_pool_counter(pool, "late", NULL, &counter) != SC_OK)
        return 1;
    sc_counter_inc(counter);
    return 0;
}
"""


def test_a_c_program_that_opens_the_pool_meanwhile_counts_in_the_new_one(tmp_path, monkeypatch):
    path = tmp_path / "pool"
    change(path, flood_and_remove)
    (tmp_path / "worker.c").write_text(C_WORKER)
    program = compile_against_header(tmp_path / "worker.c", tmp_path / "worker")
    replacement = compaction.replacement

    def once_it_is_waiting(location, old, *more):
        worker.stdin.write(b"!")
        deadline = time.monotonic() + PATIENCE
        while fcntl.fcntl(old, fcntl.F_GETLEASE) == fcntl.F_WRLCK:
            assert time.monotonic() < deadline
            time.sleep(0.001)
        return replacement(location, old, *more)

    monkeypatch.setattr(compaction, "replacement", once_it_is_waiting)
    with subprocess.Popen([program, path], stdin=subprocess.PIPE, bufsize=0) as worker:
        compact(path)
    assert worker.returncode == 0
    assert totals(sc.Pool(path=path)) == {("flood", "kept"): 7, ("late",): 1}


def test_workers_that_come_and_go_among_compactions_lose_nothing(tmp_path):
    path = tmp_path / "pool"
    change(path, flood_and_remove)

    def work():
        for _ in range(100):
            with sc.Pool(path=path) as pool:
                pool.counter("visits", sc.Exact()).inc()
            time.sleep(0.003)

    def compact_many_times():
        done = 0
        while done < 30:
            try:
                compact(path)
                done += 1
            except PoolInUseError:
                pass
            time.sleep(0.005)

    children = [fork(work), fork(work), fork(compact_many_times)]
    assert [exit_code(child) for child in children] == [0, 0, 0]
    assert totals(sc.Pool(path=path))["visits",] == 200


def test_an_opener_that_skips_the_protocol_can_never_use_the_old_file(tmp_path):
    """Release 1.1 is such an opener. It may have looked up the path just before the rename."""
    path = tmp_path / "pool"
    change(path, flood_and_remove)
    looked_up = os.open(path, os.O_PATH)
    compact(path)
    with pytest.raises(sc.PoolFormatError):
        sc.Pool(path=f"/proc/self/fd/{looked_up}", create=False)
    os.close(looked_up)
