"""The tests of `install` and the collector, on each declared minor release of prometheus_client."""

import os
import re
import sys
import tomllib
from importlib.metadata import version
from pathlib import Path

import pytest
from programs import ROOT, run, run_python

pytestmark = pytest.mark.services

PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
OLDEST = int(re.search(r">=0\.(\d+)", PROJECT["optional-dependencies"]["prometheus"][0])[1])
INSTALLED = int(version("prometheus_client").split(".")[1])


def environment_with(minor):
    folder = Path(sys.prefix, "prometheus-releases", str(minor))
    if not folder.exists():
        pip = [sys.executable, "-m", "pip", "install", "--quiet", "--disable-pip-version-check"]
        run(*pip, "--no-deps", "--target", folder, f"prometheus-client==0.{minor}.*")
    environment = {**os.environ, "PYTHONPATH": str(folder)}
    found = run_python("import prometheus_client as it; print(it.__file__)", env=environment)
    assert found.stdout.startswith(str(folder))
    return environment


@pytest.mark.parametrize("minor", range(OLDEST, INSTALLED))
def test_each_older_release(minor):
    names = ["install", "differences", "trouble", "one_script_on_both", "lone_process"]
    names += ["lifetimes", "pages_in_c"]
    files = [Path(__file__).with_name(f"test_{name}.py") for name in names]
    files.append(ROOT / "tests" / "prometheus")
    options = ["-m", "not services", "-q", "-p", "no:cacheprovider"]
    run(sys.executable, "-m", "pytest", *options, *files, env=environment_with(minor))


def test_a_release_that_is_too_old_runs_as_it_would_with_one_warning():
    code = "import prometheus_client as client; client.Counter('c', '').inc(); print('done')"
    words = [sys.executable, "-m", "scalable_counters", "run", "--", sys.executable, "-c", code]
    done = run(*words, env=environment_with(OLDEST - 1))
    assert (done.stdout, done.stderr.count("\n")) == ("done\n", 1)
    assert f"prometheus_client 0.{OLDEST - 1}.0 cannot be moved onto a pool" in done.stderr
