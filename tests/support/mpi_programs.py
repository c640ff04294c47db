"""Running Python under a real MPI."""

import shutil
import sys
from pathlib import Path

import pytest
from programs import run


def run_ranks(count, *python_arguments, **options):
    """Runs `python ARGUMENTS` as `count` ranks on this machine; skips the test without MPI."""
    pytest.importorskip("mpi4py")
    mpiexec = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if mpiexec is None:
        pytest.skip("needs the mpiexec from PyPI's mpich")
    launch = [mpiexec, "-launcher", "fork", "-hosts", "127.0.0.1", "-n", count]
    return run(*launch, sys.executable, *python_arguments, **options)
