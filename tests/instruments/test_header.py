"""The header, as C and C++ programs use it."""

import shutil

from counting import each, in_c
from programs import ROOT, compile_against_header, run

import scalable_counters as sc


@each("suffix", [".c", ".cpp"])
def test_a_program_with_no_python_counts(tmp_path, suffix):
    source = shutil.copy(ROOT / "native/tests/installed/user.c", tmp_path / f"user{suffix}")
    program = compile_against_header(source, tmp_path / "user", "-Wconversion", "-Wshadow")
    assert run(program, env={}).stdout == "3000\n"
    assert "libpython" not in run("ldd", program).stdout


def test_c_and_python_draw_from_one_generator():
    def states(count_one):
        sc.seed(3)
        counter = sc.Counter(sc.Sampled(0.5))
        return [count_one(counter, event) or counter.state for event in range(200)]

    alternating = states(
        lambda counter, event: in_c("count", counter, 1) if event % 2 else counter.inc()
    )
    assert alternating == states(lambda counter, event: counter.inc())


def test_c_and_python_write_one_cell():
    counter = sc.LocalCounter(sc.Csuros(16))
    counter.inc(10)
    in_c("count_locally", counter, 6)
    assert (counter.value, counter.read().exact) == (16, False)  # two cells would both be exact
