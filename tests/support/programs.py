"""Running Python, the command line and C programs as a user would."""

import os
import shlex
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
TIMEOUT = 300  # only there to turn a hang into a failure


def run(*command, check=True, **options):
    done = subprocess.run(
        [str(word) for word in command], capture_output=True, text=True, timeout=TIMEOUT, **options
    )
    assert not check or done.returncode == 0, f"exit {done.returncode}\n{done.stdout}{done.stderr}"
    return done


def run_python(code, *arguments, **options):
    return run(sys.executable, "-c", textwrap.dedent(code), *arguments, **options)


def run_command(*words, **options):
    return run(sys.executable, "-m", "scalable_counters", *words, **options)


def compile_against_header(source, output, *flags):
    """Builds a .c or .cpp file with the flags that `config` prints."""
    if Path(source).suffix == ".cpp":
        compiler = [*shlex.split(os.environ.get("CXX", "c++")), "-std=c++17"]
        if shutil.which(compiler[0]) is None:
            pytest.skip("needs a C++ compiler")
    else:
        compiler = [*shlex.split(os.environ.get("CC", "cc")), "-std=c11"]
    warnings = ["-Wall", "-Wextra", "-Wpedantic", "-Werror"]
    configured = shlex.split(run_command("config").stdout)
    run(*compiler, "-O2", *warnings, source, "-o", output, *flags, *configured)
    return output
