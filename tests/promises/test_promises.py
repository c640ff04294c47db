"""What was written for each release, and by releases 1.0 and 1.1, goes on working.

test_files_of_1_2.py has the files and pickles that release 1.2 wrote.
"""

import json
import pickle
import re
import shlex

import numpy
import public_names
import pytest
import released_pickles
import released_pickles_1_1
from pool_tools import totals
from programs import ROOT, compile_against_header, run, run_command

import scalable_counters as sc

DATA = ROOT / "tests" / "data"
RELEASE_1_1 = DATA / "release-1.1"
PROGRAMS = ROOT / "tests" / "promises"
SYMBOL_COUNTS = {"release-1.0": 40, "release-1.1": 75, "release-1.2": 88}


@pytest.fixture(params=SYMBOL_COUNTS)
def release(request):
    return DATA / request.param


@pytest.fixture(params=["release-1.0", "release-1.1"])
def pickles(request):
    """The folder of a release's pickles of all that 1.0 could pickle."""
    return DATA / request.param


@pytest.fixture
def released(release):
    return json.loads((release / "names.json").read_text())


def accepts_every_call(now, then):
    """New parameters are optional and come last, or by keyword. A default may be added."""
    now, then = ([each for each in side if each[0] != "self"] for side in (now, then))
    by_name = {name: (kind, default) for name, kind, default in now}
    positions, old_positions = (
        [name for name, kind, _ in each if kind.startswith("POSITIONAL")] for each in (now, then)
    )
    for name, kind, default in then:
        new_kind, new_default = by_name.pop(name, (None, None))
        if new_kind != kind or default not in (None, new_default):
            return False
    optional = all(default or kind.startswith("VAR") for kind, default in by_name.values())
    return optional and positions[: len(old_positions)] == old_positions


def test_every_released_name_takes_its_released_arguments(released):
    pytest.importorskip("mpi4py")
    now = public_names.python_names()
    assert not released["python"].keys() - now.keys()
    broken = [
        name
        for name, then in released["python"].items()
        if then is not None and not accepts_every_call(now[name], then)
    ]
    assert broken == []


def test_every_released_flag_is_still_taken(released):
    now = public_names.flags()
    for command, flags in released["flags"].items():
        assert set(flags) <= set(now[command])


def test_released_pickles_of_values_load(pickles):
    loaded = pickle.loads((pickles / "values.pickle").read_bytes())
    assert loaded == released_pickles.values()


class AcrossNumPys(pickle.Unpickler):
    """The pickle was written under NumPy 2, whose own names 1.26.0 does not know."""

    def find_class(self, module, name):
        if numpy.__version__ == "1.26.0":
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def test_released_pickles_of_arrays_load(pickles):
    with (pickles / "arrays.pickle").open("rb") as file:
        loaded = AcrossNumPys(file).load()
    for array, expected in zip(loaded, released_pickles.arrays(), strict=True):
        assert (array.scheme, array.values().tolist()) == (expected.scheme, [[0, 1, 2], [3, 4, 7]])


def test_released_references_reach_their_pool(pickles, tmp_path):
    pool, counter, family, series = released_pickles.load_references(
        pickles / "references.pickle", released_pickles.POOL_FILE, tmp_path
    )
    series.inc()
    assert (counter.value, family.labels("/items/7", 200).value) == (1000, 8)
    assert totals(pool)["requests", "/items/7", "200"] == 8


def test_pickles_of_the_values_that_1_1_added_load():
    loaded = pickle.loads((RELEASE_1_1 / "new-values.pickle").read_bytes())
    assert loaded == released_pickles_1_1.values()


def test_references_to_the_instruments_that_1_1_added_reach_their_pool(tmp_path):
    pool, counter, gauge, family, histogram, array = released_pickles.load_references(
        RELEASE_1_1 / "new-references.pickle", RELEASE_1_1 / "pool-v2", tmp_path
    )
    counter.inc()
    gauge.inc()
    histogram.observe(1)
    now = totals(pool)
    assert [now["PerCPU",], now["level",], now["listed", "/корзина"]] == [1001, -1.5, 7]
    assert family.labels("/корзина").read().count == 7
    assert array.values().tolist() == [[0, 0, 700], [1, 0, 0]]


def compile_with_header_of(release, source, folder):
    flags = [f"-I{DATA / f'release-{release}' / 'include'}"] if release != "today" else []
    return compile_against_header(PROGRAMS / source, folder / "program", *flags)


@pytest.mark.parametrize("header", ["1.2", "today"])
def test_a_c_program_of_1_2_counts_by_key_and_limits_a_family(tmp_path, header):
    program = compile_with_header_of(header, "released_program_1_2.c", tmp_path)
    assert run(program, tmp_path / "pool").stdout.splitlines() == [
        "1004 events, 0 unlisted",
        "text of 5 bytes: 1000 from 1000 to 1000",
        "int of 8 bytes: 3 from 3 to 3",
        "text of 4 bytes, cut: 1 from 1 to 1",
    ]
    assert totals(sc.Pool(path=tmp_path / "pool").family("requests", ["user"])) == {
        ("requests", "a"): 1,
        ("requests", "__overflow__"): 2,
    }


@pytest.mark.parametrize("header", ["1.1", "1.2", "today"])
def test_a_c_program_of_1_1_counts_and_reads_a_snapshot(tmp_path, header):
    program = compile_with_header_of(header, "released_program_1_1.c", tmp_path)
    printed = sorted(run(program, tmp_path / "pool").stdout.splitlines())
    assert printed == ["events 1000", "level 500", "seconds 1000", "sizes /cart 5000 1 10"]


@pytest.mark.parametrize("header", ["1.0", "1.1", "1.2", "today"])
def test_a_c_program_of_1_0_counts(tmp_path, header):
    program = compile_with_header_of(header, "released_program.c", tmp_path)
    assert run(program, tmp_path / "pool").stdout.startswith("the name is in use")
    assert totals(sc.Pool(path=tmp_path / "pool")) == {("lone",): 1000, ("requests", "/cart"): 1000}


def test_the_library_exports_every_released_symbol(release):
    headers = "".join(path.read_text() for path in release.glob("include/*/*.h"))
    released = set(re.findall(r"^SC_API [^;(]*?\b(sc_\w+)(?:\(| SC_IMPL)", headers, re.MULTILINE))
    folder = shlex.split(run_command("config", "--libs").stdout)[0].removeprefix("-L")
    listed = run("nm", "--dynamic", "--defined-only", f"{folder}/libscalable_counters.so").stdout
    assert len(released) == SYMBOL_COUNTS[release.name]
    assert released <= set(listed.split())
