"""Sub-interpreters, and the lazy imports and start-up files of Python 3.15."""

import os
import sys
import sysconfig

import pytest
from programs import run, run_python
from under_run import COUNT, RUN, counts

needs_3_15 = pytest.mark.skipif(sys.version_info < (3, 15), reason="needs Python 3.15")

USE = """
import scalable_counters as sc
pool = sc.Pool()
pool.counter("jobs").inc(3)
pool.histogram("sizes").observe(2)
jobs, sizes = (sample.reading for sample in pool.snapshot())
assert (jobs.interval(), sizes.mean) == ((3, 3), 2)
assert (type(jobs), type(sizes)) == (sc.Reading, sc.HistogramReading)
array = sc.CounterArray(4, sc.Exact(8))
array.inc([1, 1])
assert array[1] == 2
"""
REPORTING = f"""
try:
    exec({USE!r})
    print("right", flush=True)
except ImportError as error:
    print(error, flush=True)
"""
REFUSAL = "scalable_counters can be used by one interpreter of a process"


def outcomes(*interpreters):
    """Uses the package in each interpreter in turn. A "shared" one is of mod_wsgi's kind."""
    pytest.importorskip("_interpreters" if sys.version_info >= (3, 13) else "_xxsubinterpreters")
    code = """
        import os, sys
        if sys.version_info >= (3, 13):
            import _interpreters as module
            new = lambda kind: module.create("legacy" if kind == "shared" else kind)
        else:
            import _xxsubinterpreters as module
            new = lambda kind: module.create(isolated=kind == "isolated")
        code, made = sys.argv[1], []
        for kind in sys.argv[2:]:
            if kind == "main":
                exec(code)
            else:
                made.append(new(kind))
                assert (failure := module.run_string(made[-1], code)) is None, failure
        os._exit(0)
    """
    return run_python(code, REPORTING, *interpreters).stdout.splitlines()


@pytest.mark.parametrize("order", ["main shared", "shared main", "shared shared"])
def test_the_first_interpreter_gets_right_results_and_the_next_is_refused(order):
    if sysconfig.get_config_var("Py_GIL_DISABLED"):
        pytest.skip("needs interpreters that share a GIL")
    first, second = outcomes(*order.split())
    assert first == "right"
    assert second.startswith(REFUSAL)


@pytest.mark.skipif(sys.version_info < (3, 12), reason="needs a GIL for each interpreter")
def test_an_isolated_interpreter_is_refused_and_the_main_one_is_unharmed():
    refusal, main = outcomes("isolated", "main")
    assert "does not support loading in subinterpreters" in refusal
    assert main == "right"


def test_the_extension_modules_can_be_imported_again():
    again = """
import importlib, sys
for name in "scalable_counters._fast", "scalable_counters._array._calls":
    first = vars(sys.modules.pop(name))
    second = vars(importlib.import_module(name))
    assert all(second[key] is value for key, value in first.items() if isinstance(value, type))
"""
    run_python(USE + again + USE)


@needs_3_15
def test_readings_have_their_classes_when_every_import_is_lazy():
    run(sys.executable, "-X", "lazy_imports=all", "-c", USE)


@needs_3_15
def test_a_pool_collector_works_when_every_import_is_lazy():
    code = """
import prometheus_client as client, scalable_counters as sc
pool = sc.Pool()
pool.histogram("sizes").observe(2)
client.REGISTRY.register(sc.prometheus.PoolCollector(pool))
assert b"sizes_count 1.0" in client.generate_latest()
"""
    assert run(sys.executable, "-X", "lazy_imports=all", "-c", code).stderr == ""


@needs_3_15
def test_run_works_and_keeps_a_users_sitecustomize_when_every_import_is_lazy(tmp_path):
    (tmp_path / "sitecustomize.py").write_text("print(0, flush=True)")
    environment = os.environ | {"PYTHON_LAZY_IMPORTS": "all", "PYTHONPATH": str(tmp_path)}
    twice = ["sh", "-c", '"$@"; "$@"', "sh", sys.executable, "-c", COUNT]
    assert counts(run(*RUN, "--", *twice, env=environment)) == [0, 0, 1, 0, 2]


@needs_3_15
def test_run_reaches_a_python_by_its_start_file_with_no_warning():
    python = ["env", "-u", "PYTHONPATH", sys.executable, "-v", "-W", "error", "-c", COUNT]
    done = run(*RUN, "--", "sh", "-c", '"$@"; "$@"', "sh", *python)
    assert done.stdout.split() == ["1", "2"]
    assert "scalable_counters_run.pth are deprecated" not in done.stderr
    assert "Executing entry point: _scalable_counters_run:started" in done.stderr
