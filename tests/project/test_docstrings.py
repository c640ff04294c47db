"""Every public name explains itself, in `help()` and in an editor, with examples that run."""

import ast
import inspect
import sys
from importlib.util import find_spec

import public_api
import pytest
from programs import ROOT, run

import scalable_counters as sc
from scalable_counters import _fast

NAMES = public_api.public_names()


@pytest.mark.parametrize("name", NAMES)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    if name.startswith("mpi.") and not find_spec("mpi4py"):
        pytest.skip("needs mpi4py")
    if name == "opentelemetry.PoolProducer" and sc.opentelemetry.PoolProducer.__base__ is object:
        pytest.skip("needs a newer opentelemetry-sdk")
    # These change the process that they run in, and Pool.shared() its later children too.
    text = "".join(filter(None, public_api.docstrings_of(name).values()))
    if name.startswith(("mpi.", "prometheus.")) or "Pool.shared()" in text:
        run(sys.executable, public_api.__file__, name)
    else:
        assert public_api.run_examples(name) == 0


def test_a_method_in_c_has_the_docstring_that_an_editor_finds_in_its_stub():
    stub = ast.parse((ROOT / "scalable_counters" / "_fast.pyi").read_text(encoding="utf-8"))
    in_stub = {
        (each.name, member.name): ast.get_docstring(member)
        for each in stub.body
        for member in (each.body if isinstance(each, ast.ClassDef) else [])
        if isinstance(member, ast.FunctionDef) and not member.name.startswith("_")
    }
    for (class_name, member), text in in_stub.items():
        assert getattr(getattr(_fast, class_name), member).__doc__ == text, (class_name, member)
    assert sc.Counter().inc.__doc__ == in_stub["CounterBase", "inc"] is not None
    assert str(inspect.signature(sc.Counter().inc)) == "(amount=1)"


def test_every_public_name_has_a_docstring_and_every_class_and_function_an_example():
    assert list(public_api.missing_documentation()) == []
