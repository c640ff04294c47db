"""A real `pip install .`, and a program that PyInstaller freezes from it."""

import json
import sys
import sysconfig

import pytest
from programs import ROOT, run, run_command

pytestmark = pytest.mark.services

PLAN = ["plan", "1e6", "--bits", "8", "--json"]
PROGRAM = """
import multiprocessing, sys
import scalable_counters as sc

def work(counter):
    counter.inc(5)

if __name__ == "__main__":
    multiprocessing.freeze_support()
    counter = sc.Pool().counter("c", sc.Exact())
    worker = multiprocessing.get_context("spawn").Process(target=work, args=[counter])
    worker.start()
    worker.join()
    array = sc.CounterArray(4, sc.Exact(bits=16))
    array.inc(1, 7)
    assert (counter.value, array[1], sys.frozen) == (5, 7, True)
    assert sc.prometheus.PoolCollector and sc.analysis.distribution

    from scalable_counters.cli import main
    sys.exit(main())
"""


@pytest.fixture(scope="module")
def python(tmp_path_factory):
    """Has the package installed in the ordinary way, and borrows all else from this Python."""
    prefix = tmp_path_factory.mktemp("installed")
    run(sys.executable, "-m", "venv", "--without-pip", prefix)
    next(prefix.glob("lib/*/site-packages")).joinpath("borrowed.pth").write_text(
        sysconfig.get_path("platlib")
    )
    python = prefix / "bin" / "python"
    alone = ["--no-build-isolation", "--no-deps", "--no-index", "--ignore-installed"]
    run(python, "-m", "pip", "install", *alone, ROOT)
    return python


def test_python_in_the_clones_root_gets_the_installed_package(python):
    code = "import scalable_counters as sc; sc.Counter().inc(); print(sc.__file__)"
    assert run(python, "-c", code, cwd=ROOT).stdout.startswith(str(python.parents[1]))


def test_a_frozen_program_runs_with_no_options_for_us(python, tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    # Other people's libraries, which would only take minutes to collect.
    unused = [f"--exclude-module={name}" for name in ("matplotlib", "scipy", "django", "twisted")]
    run(python, "-m", "PyInstaller", *unused, "program.py", cwd=tmp_path)
    done = run(tmp_path / "dist" / "program" / "program", *PLAN, cwd=tmp_path, env={})
    assert json.loads(done.stdout) == json.loads(run_command(*PLAN).stdout)
