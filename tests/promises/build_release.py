"""Builds a release from the clone's history, and prints the PYTHONPATH that reaches it.

The argument is the release, such as 1.1, and is 1.0 by default.

Run Python with that and `-S`, which keeps an editable install of today's package out of the way.
"""

import os
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

COMMITS = {"1.0": "545359a", "1.1": "5d74615"}
ROOT = Path(__file__).resolve().parents[2]


def build(commit, folder):
    git = ["git", "-C", ROOT]
    if subprocess.run([*git, "cat-file", "-e", commit], capture_output=True).returncode != 0:
        sys.exit(f"needs a clone that has commit {commit}")
    folder.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        archive, source, built = (Path(scratch, name) for name in ("tar", "source", "built"))
        source.mkdir()
        subprocess.run([*git, "archive", "--output", archive, commit], check=True)
        subprocess.run(["tar", "-xf", archive, "-C", source], check=True)
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps"]
        install += ["--no-build-isolation", "--target", built, source]
        tools = {"PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ["PATH"]])}
        subprocess.run(install, check=True, stdout=sys.stderr, env=os.environ | tools)
        built.rename(folder)


if __name__ == "__main__":
    release = sys.argv[1] if len(sys.argv) > 1 else "1.0"
    folder = ROOT / "build" / f"release-{release}-{sysconfig.get_config_var('SOABI')}"
    if not folder.exists():
        build(COMMITS[release], folder)
    print(folder, sysconfig.get_path("platlib"), sep=os.pathsep)
