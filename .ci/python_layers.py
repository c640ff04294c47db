"""Runs import-linter, with the contracts in pyproject.toml. Usage: python_layers.py [PACKAGE]

import-linter cannot see extension modules, and takes an import of one for an import of the whole
package. So it gets a copy, with an empty module beside each extension's stub.
"""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]


def check(package: Path) -> int:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, package.name)
        shutil.copytree(package, copy, ignore=shutil.ignore_patterns("__pycache__"))
        shutil.copy(ROOT / "pyproject.toml", scratch)
        for stub in copy.rglob("*.pyi"):
            stub.with_suffix(".py").touch()
        # -S skips site's start-up, where an editable install would hide the copy behind the real
        # package.
        code = "from importlinter.cli import lint_imports_command as main; main()"
        command = [sys.executable, "-S", "-c", code, "--no-cache", "--no-logo"]
        environment = os.environ | {"PYTHONPATH": sysconfig.get_path("platlib")}
        return subprocess.call(command, cwd=scratch, env=environment)


if __name__ == "__main__":
    sys.exit(check(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "scalable_counters"))
