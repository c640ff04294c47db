"""Python that starts in a clone's root, where the sources hide the installed package."""

import os
import shutil
import sys
import sysconfig
from pathlib import Path

import pytest
from programs import ROOT, run

from scalable_counters import _fast

BUILT = Path(_fast.__file__).parent


def copy_sources(folder):
    return shutil.copytree(ROOT / "scalable_counters", folder / "scalable_counters")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """What `pip install .` leaves, from a release other than the clone's."""
    package = copy_sources(tmp_path_factory.mktemp("site"))
    shutil.copytree(BUILT, package, dirs_exist_ok=True)
    with (package / "__init__.py").open("a") as file:
        file.write("__version__ = 'installed'\n")
    return package


@pytest.fixture(scope="module")
def clone(tmp_path_factory):
    """A clone whose sources differ from the installed release, so none of them may be imported."""
    package = copy_sources(tmp_path_factory.mktemp("clone"))
    for file in package.rglob("*.py"):
        if file not in (package / "__init__.py", package / "_installed.py"):
            file.write_text("raise SystemExit('the clone was used')")
    return package.parent


def python_in(clone, path, *words, **options):
    # -S keeps out this environment's own install.
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, path))}
    return run(sys.executable, "-S", *words, cwd=clone, env=environment, **options)


@pytest.mark.parametrize("first", ["scalable_counters", "scalable_counters.cli"])
def test_every_module_comes_from_the_installed_copy(first, clone, installed):
    code = f"""if True:
        import {first}, pickle, sys, scalable_counters as sc
        counter = sc.Counter(pickle.loads(pickle.dumps(sc.Exact())))
        counter.inc(3)
        assert (counter.value, sc.__version__) == (3, "installed")
        for name, module in list(sys.modules.items()):
            if name.startswith("scalable_counters") and hasattr(module, "__file__"):
                assert module.__file__.startswith({str(installed)!r}), module
    """
    python_in(clone, [installed.parent, sysconfig.get_path("platlib")], "-c", code)


def test_the_command_line_is_the_installed_one(clone, installed):
    path = [installed.parent, sysconfig.get_path("platlib")]
    done = python_in(clone, path, "-m", "scalable_counters", "--version")
    assert done.stdout == "scalable-counters installed\n"


def test_with_nothing_installed_the_error_says_what_to_do(clone, tmp_path):
    # Neither another clone nor a folder of binaries may be mistaken for an installed package.
    copy_sources(tmp_path / "another")
    shutil.copytree(
        BUILT, tmp_path / "left" / "scalable_counters", ignore=lambda *_: ["__init__.py"]
    )
    path = [tmp_path / "another", tmp_path / "left"]
    done = python_in(clone, path, "-c", "import scalable_counters", check=False)
    last = done.stderr.splitlines()[-1]
    assert last.startswith(f"ImportError: {clone / 'scalable_counters'} has no compiled core")
    assert last.endswith(f"{sys.executable} -m pip install .")
