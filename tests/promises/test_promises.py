"""What was written for release 1.0, and by it, goes on working."""

import json
import pickle
import re
import shlex
import shutil

import numpy
import public_names
import pytest
import released_pickles
from pool_tools import totals
from programs import ROOT, compile_against_header, run, run_command

import scalable_counters as sc

RELEASE = ROOT / "tests" / "data" / "release-1.0"
RELEASED = json.loads((RELEASE / "names.json").read_text())
PROGRAM = ROOT / "tests" / "promises" / "released_program.c"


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


def test_every_released_name_takes_its_released_arguments():
    pytest.importorskip("mpi4py")
    now = public_names.python_names()
    assert not RELEASED["python"].keys() - now.keys()
    broken = [
        name
        for name, then in RELEASED["python"].items()
        if then is not None and not accepts_every_call(now[name], then)
    ]
    assert broken == []


def test_every_released_flag_is_still_taken():
    now = public_names.flags()
    for command, flags in RELEASED["flags"].items():
        assert set(flags) <= set(now[command])


def test_released_pickles_of_values_load():
    loaded = pickle.loads((RELEASE / "values.pickle").read_bytes())
    assert loaded == released_pickles.values()


class AcrossNumPys(pickle.Unpickler):
    """The pickle was written under NumPy 2, whose own names 1.26.0 does not know."""

    def find_class(self, module, name):
        if numpy.__version__ == "1.26.0":
            module = module.replace("numpy._core", "numpy.core")
        return super().find_class(module, name)


def test_released_pickles_of_arrays_load():
    with (RELEASE / "arrays.pickle").open("rb") as file:
        loaded = AcrossNumPys(file).load()
    for array, expected in zip(loaded, released_pickles.arrays(), strict=True):
        assert (array.scheme, array.values().tolist()) == (expected.scheme, [[0, 1, 2], [3, 4, 7]])


def test_released_references_reach_their_pool(tmp_path):
    path = shutil.copyfile(released_pickles.POOL_FILE, tmp_path / "pool")
    text = (RELEASE / "references.pickle").read_bytes().replace(released_pickles.PATH, bytes(path))
    pool, counter, family, series = pickle.loads(
        text.replace(released_pickles.INODE, b"%d" % path.stat().st_ino)
    )
    series.inc()
    assert (counter.value, family.labels("/items/7", 200).value) == (1000, 8)
    assert totals(pool)["requests", "/items/7", "200"] == 8


@pytest.mark.parametrize("header", [[f"-I{RELEASE / 'include'}"], []], ids=["released", "current"])
def test_a_released_c_program_counts(tmp_path, header):
    program = compile_against_header(PROGRAM, tmp_path / "program", *header)
    assert run(program, tmp_path / "pool").stdout.startswith("the name is in use")
    assert totals(sc.Pool(path=tmp_path / "pool")) == {("lone",): 1000, ("requests", "/cart"): 1000}


def test_the_library_exports_every_released_symbol():
    headers = "".join(path.read_text() for path in RELEASE.glob("include/*/*.h"))
    released = set(re.findall(r"^SC_API [^;(]*?\b(sc_\w+)(?:\(| SC_IMPL)", headers, re.MULTILINE))
    folder = shlex.split(run_command("config", "--libs").stdout)[0].removeprefix("-L")
    listed = run("nm", "--dynamic", "--defined-only", f"{folder}/libscalable_counters.so").stdout
    assert len(released) == 40
    assert released <= set(listed.split())
