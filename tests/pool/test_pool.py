"""Pools and their counters, within one process."""

import copy
import gc
import os
import pickle
import shutil
import stat
import weakref
from pathlib import Path

import pytest
from pool_tools import become_nobody, in_child, totals
from programs import run_python

import scalable_counters as sc
from scalable_counters._os import IS_LINUX
from scalable_counters._pool.mapping import Location

SCHEMES = [
    sc.Exact(),
    sc.Exact(12),
    sc.Adaptive(0.05, 16),
    sc.Morris(1.1),
    sc.Csuros(7, 1.5, 10),
    sc.DLMProbability(),
    sc.DLMFloat(on_contention=True),
    sc.Sampled(0.25),
]


@pytest.fixture(params=["name", "path"])
def where(request, pool_name, tmp_path):
    return {"name": pool_name} if request.param == "name" else {"path": tmp_path / "pool"}


def file_of(where):
    return where.get("path") or Path(Location.of_name(where["name"]).path)


ANONYMOUS = "/memfd:scalable_counters" if IS_LINUX else "/scalable_counters-anonymous."


def open_files():
    gc.collect()
    mapped = Path("/proc/self/maps").read_text().count(ANONYMOUS)
    return sorted(os.listdir("/proc/self/fd")), mapped


def test_a_pool_keeps_its_counts_until_it_is_unlinked(where):
    with sc.Pool(**where) as pool:
        pool.counter("hits", help="Visits").inc(3)
    again = sc.Pool(**where, create=False)
    assert again.snapshot() == [sc.Sample("hits", {}, "Visits", sc.Reading(3, 0, True, False))]
    again.unlink()
    again.unlink()
    with pytest.raises(FileNotFoundError):
        sc.Pool(**where, create=False)
    again.counter("made after").inc()
    assert totals(again) == {("hits",): 3, ("made after",): 1}
    assert sc.Pool(**where).snapshot() == []


def test_anonymous_pools_are_apart_and_leave_no_descriptor_or_mapping():
    before = open_files()
    one, other = sc.Pool(), sc.Pool()
    pickle.loads(pickle.dumps(one.family("f", ["a"]))).labels(1).inc()
    assert (totals(one), totals(other)) == ({("f", "1"): 1}, {})
    assert os.fstat(one._mapping.descriptor).st_nlink == (0 if IS_LINUX else 1)
    assert open_files() != before
    del one, other
    assert open_files() == before


def test_handles_outlive_their_pool_object(where):
    pool = sc.Pool(**where)
    counter, family = pool.counter("hits"), pool.family("f", ["a"])
    pool.close()
    pool.close()
    for use in (pool.snapshot, lambda: pool.counter("hits"), lambda: pickle.dumps(pool)):
        with pytest.raises(sc.PoolError, match="closed"):
            use()
    pool = use = None
    series = family.labels("made after")
    del family
    gc.collect()
    counter.inc()
    series.inc(2)
    assert totals(sc.Pool(**where)) == {("hits",): 1, ("f", "made after"): 2}


@pytest.mark.parametrize("scheme", SCHEMES, ids=repr)
def test_a_counter_keeps_its_scheme_and_reading_to_saturation(scheme, tmp_path):
    counter = sc.Pool(path=tmp_path / "pool").counter("hits", scheme)
    vague = sc.Reading(1e300, float("inf"), False, True)
    for act in (lambda: counter.inc(999), lambda: counter.merge(vague), counter.reset):
        act()
        again = sc.Pool(path=tmp_path / "pool").counter("hits")
        assert (again.scheme, again.read()) == (scheme, counter.read())


def test_a_name_means_one_thing():
    pool = sc.Pool()
    assert pool.counter("hits").scheme == sc.Adaptive()
    pool.family("f", ["a", "b"])
    for other in (
        lambda: pool.counter("hits", sc.Exact()),
        lambda: pool.family("hits", []),
        lambda: pool.counter("f"),
        lambda: pool.family("f", ["b", "a"]),
        lambda: pool.family("f", ["a", "b"], sc.Morris()),
    ):
        with pytest.raises(ValueError, match="is already"):
            other()
    assert totals(pool) == {("hits",): 0}


def test_a_snapshot_is_grouped_by_name_in_order_of_making():
    pool = sc.Pool()
    family = pool.family("z", ["key"])
    pool.counter("a")
    keys = [str(number) for number in range(500, 0, -1)]
    for key in keys:
        family.labels(key)
    assert list(totals(pool)) == [*(("z", key) for key in keys), ("a",)]


def test_two_handles_on_one_series_cannot_be_merged(where):
    one, other = (sc.Pool(**where).counter("hits") for _ in range(2))
    with pytest.raises(ValueError, match="itself"):
        one.merge(other)


@pytest.mark.parametrize(
    ("arguments", "error", "cause"),
    [
        ({"name": "a", "path": "b"}, ValueError, "not both"),
        ({"name": b"a"}, TypeError, "name"),
        ({"name": Path("a")}, TypeError, "path="),
        ({"path": 3}, TypeError, "path"),
        ({"path": ""}, ValueError, "path"),
        ({"path": "a\0b"}, ValueError, "NUL"),
        ({"path": "no/such/folder"}, FileNotFoundError, "folder"),
        ({"path": "x" * 5000}, OSError, "too long"),
        ({"readonly": True}, ValueError, "anonymous"),
        ({"create": False}, ValueError, "anonymous"),
        ({"path": "a", "readonly": True}, FileNotFoundError, "a"),
        ({"path": "a", "mode": 0o4600}, ValueError, "mode"),
        ({"path": "a", "mode": "rw"}, TypeError, "mode"),
        ({"path": "a", "max_bytes": 4095}, ValueError, "max_bytes"),
        ({"max_bytes": 2**37 + 1}, ValueError, "max_bytes"),
        ({"max_bytes": -1}, ValueError, "max_bytes"),
        ({"max_bytes": 1e6}, TypeError, "max_bytes"),
    ],
)
def test_a_bad_argument_is_named_and_makes_no_file(arguments, error, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(error, match=cause):
        sc.Pool(**arguments)
    assert os.listdir() == []


@pytest.mark.parametrize("name", ["", ".", "..", "../x", "/x", "a/../../x", "a\0/", "é" * 101])
def test_a_name_cannot_leave_its_folder(name):
    with pytest.raises(ValueError, match="name must be 1 to 200 bytes"):
        sc.Pool(name)


def test_a_name_is_any_text_and_means_one_pool_in_every_locale(pool_name):
    name = f"{pool_name} 商店\n\ud800".ljust(193, ".")
    assert len(name.encode("utf-8", "surrogatepass")) == 199
    pool = sc.Pool(name)
    try:
        ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
        code = f"import scalable_counters as sc; sc.Pool({name!a}, create=False).counter('n').inc()"
        run_python(code, env=ascii_only)
        assert totals(pool) == {("n",): 1}
    finally:
        pool.unlink()


def test_a_relative_path_survives_a_change_of_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pool = sc.Pool(path="pool")
    assert os.listdir() == ["pool"]
    monkeypatch.chdir("/")
    pool.unlink()
    assert os.listdir(tmp_path) == []


@pytest.mark.parametrize(("options", "mode"), [({}, 0o600), ({"mode": 0o664}, 0o664)])
@pytest.mark.parametrize("umask", [0, 0o777])
def test_a_new_pool_has_its_mode_whatever_the_umask(where, options, mode, umask):
    before = os.umask(umask)
    try:
        sc.Pool(**where, **options)
    finally:
        os.umask(before)
    sc.Pool(**where, mode=0o666)
    assert stat.S_IMODE(file_of(where).stat().st_mode) == mode


def test_permissions_decide_who_reads_and_writes(pool_name):
    sc.Pool(pool_name).counter("hits").inc()

    def try_it(may_read):
        become_nobody()
        with pytest.raises(PermissionError):
            sc.Pool(pool_name, readonly=not may_read)
        if may_read:
            assert totals(sc.Pool(pool_name, readonly=True)) == {("hits",): 1}

    for mode in (0, 0o444):
        file_of({"name": pool_name}).chmod(mode)
        in_child(try_it, mode != 0)


def test_a_read_only_pool_sees_new_counts_and_writes_nothing(where):
    writer = sc.Pool(**where)
    reader = sc.Pool(**where, readonly=True)
    writer.counter("hits").inc(2)
    for key in range(1000):
        writer.family("f", ["a"]).labels(key).inc()
    writer.family("f", ["a"]).remove(0)
    before = file_of(where).read_bytes()
    counter, family = reader.counter("hits"), reader.family("f", ["a"])
    for write in (
        counter.inc,
        counter.reset,
        pickle.loads(pickle.dumps(counter)).inc,
        family.labels(1).inc,
        reader.unlink,
        lambda: counter.inc(2),
        lambda: counter.merge(sc.Counter()),
        lambda: counter.address,
        lambda: family.labels("new"),
        lambda: family.labels(0),
        lambda: family.remove(1),
        lambda: reader.counter("new"),
        lambda: reader.remove("hits"),
    ):
        with pytest.raises(sc.PoolError, match="read-only"):
            write()
    assert counter.value == 2
    assert totals(reader) == totals(writer)
    assert file_of(where).read_bytes() == before


def test_a_copy_is_a_reference():
    pool = sc.Pool()
    for duplicate in (copy.copy, copy.deepcopy):
        duplicate(pool).counter("hits").inc()
        duplicate(pool.counter("hits")).inc()
    assert totals(pool) == {("hits",): 4}


def test_a_pickle_finds_an_unlinked_pool_that_is_still_mapped(where):
    counter = sc.Pool(**where).counter("hits")
    sc.Pool(**where).unlink()
    pickle.loads(pickle.dumps(counter)).inc()
    assert counter.value == 1


def test_a_forked_child_finds_an_unlinked_pool_and_runs_no_callback_that_needs_a_lock(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    counter = pool.counter("c")
    pool.unlink()
    in_child(lambda: pickle.loads(pickle.dumps(counter)).inc())
    assert counter.value == 1
    assert [each.__callback__ for each in weakref.getweakrefs(pool._mapping)] == [None]


@pytest.mark.parametrize("by_a_copy", [False, True])
def test_a_pickle_refuses_a_pool_that_replaced_its_own(tmp_path, by_a_copy):
    path, other = tmp_path / "pool", tmp_path / "other"
    sc.Pool(path=path)
    if by_a_copy:
        shutil.copy(path, other)
    sc.Pool(path=other).counter("same line, other name")
    pickled = pickle.dumps(sc.Pool(path=path).counter("hits"))
    other.replace(path)
    with pytest.raises(sc.PoolError, match="replaced"):
        pickle.loads(pickled)


def test_a_pickle_of_an_anonymous_pool_that_is_gone_says_so():
    pickled = pickle.dumps(sc.Pool())
    successor = sc.Pool()  # takes the descriptor's number
    with pytest.raises(sc.PoolError, match="is gone"):
        pickle.loads(pickled)
    successor.close()


def test_a_bare_new_raises_rather_than_crashes():
    pool, family = sc.Pool.__new__(sc.Pool), sc.Family.__new__(sc.Family)
    assert "closed" in repr(pool)
    assert "not initialised" in repr(family)
    for use in (pool.snapshot, lambda: pool.counter("a"), lambda: pool.remove("a")):
        with pytest.raises(sc.PoolError):
            use()
    for use in (family.labels, family.remove, lambda: family.labels(a=1), family.__reduce__):
        with pytest.raises(TypeError, match="not initialised"):
            use()
    with pytest.raises(TypeError, match=r"Pool\.family"):
        sc.Family()
