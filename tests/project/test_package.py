"""The package as a whole: what it loads, what it shows, and how its command line fails."""

import ast
import os
import re
import subprocess
import sys
from collections import defaultdict
from importlib import metadata

import pytest
from programs import ROOT, run_command, run_python

import scalable_counters as sc
from scalable_counters.cli import _COMMANDS, main


def test_counting_loads_no_numpy_rich_or_extra():
    code = """
        import sys, scalable_counters as sc
        sc.Counter(sc.Morris()).inc(5)
        sc.LocalCounter().merged().read().interval()
        sc.Morris().estimate(3)
        pool = sc.Pool()
        pool.family("f", ["a"]).labels(1).inc()
        pool.snapshot()
        heavy = {"numpy", "rich", "matplotlib", "prometheus_client", "opentelemetry", "mpi4py"}
        assert not heavy & sys.modules.keys()
        sc.CounterArray(1, sc.Morris())
        assert heavy & sys.modules.keys() == {"numpy"}
    """
    run_python(code)


@pytest.mark.skipif(
    sys.version_info < (3, 14) or "t" not in sys.abiflags, reason="needs Python 3.14t or later"
)
def test_the_gil_is_still_off_after_every_import_of_ours():
    code = """
        import importlib, pkgutil, sys, scalable_counters as sc
        names = [each.name for each in pkgutil.walk_packages(sc.__path__, "scalable_counters.")]
        assert {"_fast", "_binding", "_workers"} <= {name.split(".")[-1] for name in names}
        for name in names:
            if "__pyinstaller" not in name:
                importlib.import_module(name)
                assert not sys._is_gil_enabled(), name
    """
    run_python(code, env={key: value for key, value in os.environ.items() if key != "PYTHON_GIL"})


def test_every_public_name_is_in_the_reference():
    pages = ["reference.md", "instruments.md"]
    reference = "".join((ROOT / "docs" / page).read_text() for page in pages)
    for name in sc.__all__:
        found = getattr(sc, name)
        members = (
            dir(found)
            if isinstance(found, type) and not issubclass(found, Exception | tuple)
            else []
        )
        for word in [name, *(member for member in members if not member.startswith("_"))]:
            assert re.search(rf"`[^`]*\b{word}\b", reference), f"{name}: {word}"


def test_no_two_classes_share_a_name():
    """A leading underscore does not tell two names apart to a reader."""
    homes = defaultdict(list)
    for file in (ROOT / "scalable_counters").rglob("*"):
        if file.suffix in (".py", ".pyi"):
            for node in ast.walk(ast.parse(file.read_bytes())):
                if isinstance(node, ast.ClassDef):
                    homes[node.name.lstrip("_")].append(f"{file.relative_to(ROOT)}:{node.lineno}")
    assert "Counter" in homes
    assert {name: found for name, found in homes.items() if len(found) > 1} == {}


def test_the_version_is_the_same_everywhere():
    assert metadata.version("scalable-counters") == sc.__version__
    assert f"VERSION {sc.__version__} " in (ROOT / "native" / "CMakeLists.txt").read_text()
    assert run_command("--version").stdout == f"scalable-counters {sc.__version__}\n"


@pytest.mark.parametrize(
    "words", [[], ["count"], ["--json"], *([name, "--no-such-flag"] for name in _COMMANDS)]
)
def test_a_mistake_in_a_call_is_one_line_and_status_2(words, command):
    assert re.fullmatch(r"scalable-counters: .*--help'\)\n", command(*words, status=2))


@pytest.mark.parametrize("name", _COMMANDS)
def test_every_command_has_help(name, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([name, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: scalable-counters {name} ")


def test_config_prints_one_line_of_the_flags_asked_for():
    both, cflags, libs = (
        run_command("config", *flags).stdout for flags in ([], ["--cflags"], ["--libs"])
    )
    assert both == f"{cflags.strip()} {libs}" == run_command("config", "--cflags", "--libs").stdout
    assert re.fullmatch(r"'?-I.*include'?\n", cflags)


def test_a_reader_that_has_gone_causes_no_traceback():
    command = [sys.executable, "-m", "scalable_counters", "config"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""
