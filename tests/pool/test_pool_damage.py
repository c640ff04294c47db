"""A pool distrusts its file, and leaves a bad one as it was."""

import os
import random
import struct
from pathlib import Path

import pytest
from pool_reader import (
    ALLOCATION_POINTER,
    CLEARING,
    FILE_BYTES,
    LINE,
    NAMES,
    NODE,
    ROOT,
    VERSION_1_RECORDS,
    VERSION_2_RECORDS,
    entry_of,
    find,
    siphash,
)
from pool_tools import totals, trimmed

import scalable_counters as sc
from scalable_counters._pool.mapping import Location


@pytest.fixture
def path(new_path):
    pool = sc.Pool(path=new_path)
    pool.counter("hits", help="Visits").inc(3)
    pool.family("coarse", ["b"], sc.Morris()).labels("only").inc()
    pool.array("array", 100, sc.Morris())
    for key in range(30):
        pool.family("f", ["a"]).labels(key).inc()
    pool.gauge("busy", combine="sum", help="Workers").set(2)
    pool.histogram("seconds", ["route"], buckets=[1, 2]).labels("/").observe(1)
    pool.counter("last")
    return trimmed(new_path)


def assert_refused(path, data, cause):
    path.write_bytes(data)
    for options in ({}, {"readonly": True}):
        with pytest.raises(sc.PoolFormatError, match=cause):
            sc.Pool(path=path, **options)
    assert path.read_bytes() == data


def test_a_file_truncated_anywhere_is_refused(path):
    data = path.read_bytes()
    for size in [*range(8, 70), *range(70, len(data), 97), 4096, len(data) - 1]:
        assert_refused(path, data[:size], "cut short")


@pytest.mark.parametrize("data", [b"", b"\x89SCP", b"name,count\n" * 999, bytes(8192)], ids=len)
def test_a_foreign_file_is_neither_opened_nor_deleted(path, data):
    pool = sc.Pool(path=path)
    assert_refused(path, data, "not a pool file")
    with pytest.raises(sc.PoolFormatError):
        pool.unlink()
    assert path.read_bytes() == data


def test_a_newer_file_says_to_upgrade(path):
    data = path.read_bytes()
    assert_refused(path, data[:8] + struct.pack("<Q", 3) + data[16:], "newer.*upgrade")


def put(data, offset, number, form="<I"):
    struct.pack_into(form, data, offset, number)


def last_line(data):
    return struct.unpack_from("<I", data, ALLOCATION_POINTER)[0] - 1


def root(data):
    return ROOT if data[8] == 1 else NAMES


def loop_the_index(data):
    """A node whose every slot is itself, which a trusting walk would take 16**14 steps over."""
    line = last_line(data)
    data[line * LINE : (line + 1) * LINE] = struct.pack("<I", NODE | line) * 16
    put(data, root(data), NODE | line)


def set_max_bytes(data, max_bytes):
    put(data, 16, max_bytes, "<Q")
    put(data, 56, siphash(0, 0, data[:56]), "<Q")


def series(data):
    return find(data, b"only\xff").offset


DAMAGE = {
    "hash key": lambda data: put(data, 40, 7, "<Q"),
    "max_bytes too large": lambda data: set_max_bytes(data, 2**63),
    "max_bytes too small": lambda data: set_max_bytes(data, 4096),
    "allocation pointer in the header": lambda data: put(data, ALLOCATION_POINTER, 3),
    "allocation pointer too early": lambda data: put(data, ALLOCATION_POINTER, last_line(data)),
    "allocation pointer past the end": lambda data: put(data, ALLOCATION_POINTER, 2**31),
    "allocation pointer names a series": lambda data: put(
        data, ALLOCATION_POINTER + 4, series(data) // LINE
    ),
    "allocation pointer names a counter": lambda data: put(
        data, ALLOCATION_POINTER + 4, entry_of(data, b"hits").line
    ),
    "file_bytes": lambda data: put(data, FILE_BYTES, 2**40, "<Q"),
    "published": lambda data: put(data, VERSION_1_RECORDS, 1000),
    "wiped slot": lambda data: put(data, find(data, b"hits").slot, 0),
    "slot past the end": lambda data: put(data, root(data), 2**30),
    "slot into the header": lambda data: put(data, root(data), NODE | 2),
    "slot of another record": lambda data: put(
        data, find(data, b"hits").slot, series(data) // LINE
    ),
    "looped index": loop_the_index,
    "phase": lambda data: put(data, series(data) + 8, 0),
    "published since": lambda data: put(data, VERSION_2_RECORDS, 1000),
    "wiped names": lambda data: put(data, NAMES, 0),
    "wiped definitions": lambda data: put(data, entry_of(data, b"busy").slot, 0),
    "wiped series": lambda data: put(data, entry_of(data, b"seconds").body + 4, 0),
    "another's series": lambda data: put(
        data, entry_of(data, b"busy").body + 4, find(data, b"/\xff").line
    ),
    "another's definition": lambda data: put(
        data, find(data, b"busy").body, entry_of(data, b"seconds").line
    ),
    "another's help": lambda data: put(
        data, find(data, b"seconds").body + 12, find(data, b"Workers").line
    ),
    "processors": lambda data: put(data, entry_of(data, b"busy").body + 8, 77),
    "bounds": lambda data: put(data, data.index(struct.pack("<2d", 1, 2)), 3, "<d"),
    "key size": lambda data: put(data, series(data) + 16, 2**32 - 1),
    "label": lambda data: put(data, series(data) + 24, 0, "<B"),
    "help": lambda data: put(data, data.index(b"Visits"), 0, "<B"),
    "gate": lambda data: put(data, series(data) - 128, 0, "<H"),
    "scheme": lambda data: put(data, series(data) - 112, 0),
    "state past the top": lambda data: put(data, series(data) - 56, 256),
    "variance": lambda data: put(data, series(data) - 40, float("nan"), "<d"),
    "cells over records": lambda data: put(
        data, entry_of(data, b"array").offset + 20, last_line(data)
    ),
    "cells past the end": lambda data: put(data, entry_of(data, b"array").offset + 20, 2**30),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_damage_to_the_structure_is_refused(path, damage):
    data = bytearray(path.read_bytes())
    DAMAGE[damage](data)
    assert_refused(path, data, "damaged")


def test_a_flipped_bit_is_refused_or_changes_no_name_and_one_count_at_most(path):
    data, good = path.read_bytes(), totals(sc.Pool(path=path))
    random_numbers, refused = random.Random(1), 0
    with path.open("r+b", buffering=0) as file:
        for offset in random_numbers.sample(range(last_line(data) * LINE), 1500):
            flipped = data[offset] ^ 1 << random_numbers.randrange(8)
            os.pwrite(file.fileno(), bytes([flipped]), offset)
            try:
                found = totals(sc.Pool(path=path))
            except sc.PoolFormatError:
                refused += 1
            else:
                assert found.keys() == good.keys()
                assert len(found.items() - good.items()) <= 1
            os.pwrite(file.fileno(), data[offset : offset + 1], offset)
            assert path.read_bytes() == data
    assert refused > 500


@pytest.mark.parametrize("size", [100, 4096])
def test_a_file_truncated_while_it_is_open_is_noticed_by_the_next_look_up(path, size):
    pool = sc.Pool(path=path)
    family = pool.family("f", ["a"])
    os.truncate(path, size)
    for use in (pool.snapshot, lambda: pool.counter("hits"), lambda: family.labels("new")):
        with pytest.raises(sc.PoolFormatError, match="cut short"):
            use()
    pool.unlink()
    assert not path.exists()


def test_what_a_power_cut_left_past_the_allocation_pointer_reaches_nothing_new(path):
    data = path.read_bytes()
    used = (last_line(data) + 1) * LINE
    path.write_bytes(data[:used] + b"\xaa" * 8192)
    pool = sc.Pool(path=path)
    assert pool.counter("new").value == 0
    assert not pool.array("new array", 1000, sc.Morris()).states.any()
    assert totals(sc.Pool(path=path))["new",] == 0


@pytest.mark.parametrize("whole", [True, False], ids=["family", "series"])
def test_a_remover_that_was_killed_halfway_costs_no_space(path, version, whole):
    data = bytearray(path.read_bytes())
    offset = (entry_of(data, b"f") if whole else find(data, b"7\xff")).offset + 8
    phase = b"CLAR" if version == 1 else CLEARING
    data[offset : offset + len(phase)] = phase
    path.write_bytes(data)
    pool = sc.Pool(path=path)
    used = pool.used_bytes
    assert ("f", "7") not in totals(pool)
    pool.family("f", ["a"]).labels(7).inc(5)
    assert totals(sc.Pool(path=path))["f", "7"] == 5
    assert pool.used_bytes == used


def test_a_series_made_again_forgets_what_a_killed_writer_left_under_way(path, version):
    data = bytearray(path.read_bytes())
    for field in [4, 100] if version == 1 else [100]:
        put(data, find(data, b"7\xff").offset - 2 * LINE + field, 1)
    path.write_bytes(data)
    family = sc.Pool(path=path).family("f", ["a"])
    assert not family.labels(7).read().exact
    family.remove(7)
    assert family.labels(7).read() == sc.Reading(0, 0, True, False)


def test_cells_that_a_killed_process_had_reserved_go_to_their_array(path):
    sc.Pool(path=path).array("tail", 1000, sc.Morris())
    data = bytearray(path.read_bytes())
    array = entry_of(data, b"tail")
    put(data, array.offset + 20, 0)
    path.write_bytes(data)
    sc.Pool(path=path).counter("next")
    assert entry_of(path.read_bytes(), b"tail").cells_end == array.cells_end


@pytest.mark.parametrize("make", [os.mkfifo, os.mkdir])
def test_what_is_not_a_regular_file_is_refused_without_waiting(tmp_path, make):
    make(tmp_path / "thing")
    for options in ({}, {"readonly": True}):
        with pytest.raises(sc.PoolFormatError, match="not a pool file"):
            sc.Pool(path=tmp_path / "thing", **options)
    with pytest.raises(sc.PoolFormatError):
        Location.of_path(tmp_path / "thing").delete()
    assert os.listdir(tmp_path) == ["thing"]


@pytest.mark.parametrize("target", ["pool", "missing"])
def test_a_name_follows_no_symbolic_link(path, pool_name, target):
    pool, data = sc.Pool(pool_name), path.read_bytes()
    link = Path(Location.of_name(pool_name).path)
    link.unlink()
    link.symlink_to(path.with_name(target))
    for use in (lambda: sc.Pool(pool_name), pool.unlink):
        with pytest.raises(sc.PoolFormatError, match="symbolic link"):
            use()
    assert link.is_symlink()
    assert (os.listdir(path.parent), path.read_bytes()) == (["pool"], data)


def test_a_path_follows_a_link_but_creates_nothing_through_one(path):
    link = path.with_name("link")
    link.symlink_to(path)
    pool = sc.Pool(path=link)
    assert pool.counter("hits").value == 3
    pool.unlink()
    with pytest.raises(FileNotFoundError):
        sc.Pool(path=link)
    assert os.listdir(path.parent) == ["link"]
