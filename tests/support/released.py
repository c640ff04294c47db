"""Workers of earlier releases, really built. Tests that use them are marked `services`."""

import contextlib
import os
import subprocess
import sys
from ast import literal_eval

import pytest
from programs import ROOT, run

WORKER = """
import pickle, sys, threading, scalable_counters as sc
assert sc.__version__ == sys.argv[1] + ".0"

def totals(pool):
    return {(s.name, *s.labels.values()): s.reading.value for s in pool.snapshot()}

for line in sys.stdin:
    try:
        answer = eval(line)
    except Exception as error:
        answer = f"{type(error).__name__}: {error}"
    print(repr(answer) if isinstance(answer, str | int | dict) else None, flush=True)
"""


@contextlib.contextmanager
def worker_of(release, folder):
    """Yields a function that evaluates an expression in a process of that release, such as 1.1."""
    built = run(
        sys.executable, ROOT / "tests" / "promises" / "build_release.py", release, check=False
    )
    if built.stderr.startswith("needs a clone"):
        pytest.skip(built.stderr)
    assert built.returncode == 0, built.stderr
    with subprocess.Popen(
        [sys.executable, "-S", "-c", WORKER, release],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
        cwd=folder,
        env=os.environ | {"PYTHONPATH": built.stdout.strip()},
    ) as worker:

        def ask(expression, fails=False):
            print(expression, file=worker.stdin, flush=True)
            answer = literal_eval(worker.stdout.readline())
            assert isinstance(answer, str) == fails, answer
            return answer

        yield ask
