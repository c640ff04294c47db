"""CounterArray beside NumPy and MPI on `uint32`."""

import contextlib
import importlib.util
import itertools
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path

import array_loads
from array_loads import (
    NARROW,
    OTHERS,
    SCHEMES,
    UINT32,
    WIDE,
    inc_timer,
    merge_timer,
    random_indices,
)
from rows import COST, SPEED_UP, Row, Target, Values, assistant, interleaved

GROUPS = ["merge", "kernels", "other-merges", "inc", "tenfold", "allreduce"]

LOADS = array_loads.__file__
SAME_COST = Target(1.3, 1.1, at_most=True)


def _cells(millions: int, quick: bool) -> int:
    return millions * (1000 if quick else 1_000_000)


def _repeats(quick: bool, full: int = 5) -> int:
    return 2 if quick else full


def _beside_uint32(
    work: str, peer: str, unit: str, values: Mapping[str, Values], target: Target
) -> Iterator[Row]:
    for name in SCHEMES:
        wanted = target if name in NARROW else SPEED_UP
        yield Row(f"{work}, {name}", peer, unit, values[name], values[UINT32], wanted)


def merge(quick: bool) -> Iterator[Row]:
    timers = {name: merge_timer(name, _cells(64, quick)) for name in (*NARROW, UINT32, *WIDE)}
    values = interleaved(timers, _repeats(quick, 7))
    return _beside_uint32("merge", "numpy.add", "ns/cell", values, Target(1, 2))


def kernels(quick: bool) -> Iterator[Row]:
    cells = _cells(64, quick)
    command = [sys.executable, LOADS, "kernel", str(cells)]
    values: dict[str, dict[str, Values]] = {}
    with contextlib.ExitStack() as stack:
        asks = {
            kernel: stack.enter_context(
                assistant(command, env={**os.environ, "SCALABLE_COUNTERS_KERNEL": kernel})
            )
            for kernel in ("avx2", "portable", "avx512", "neon")
        }

        def timer(kernel: str, name: str) -> Callable[[], float] | str:
            first = json.loads(asks[kernel](name))
            return first if isinstance(first, str) else lambda: float(asks[kernel](name))

        peer = merge_timer(UINT32, cells)
        for name in NARROW:
            timers = {each: timer(each, name) for each in asks}
            values[name] = interleaved({**timers, UINT32: peer}, _repeats(quick))
    for kernel in asks:
        for name, times in values.items():
            if kernel == "avx2" or not isinstance(times[kernel], str):
                target = Target(1, 2) if kernel == "avx2" else SPEED_UP
                work = f"merge by {kernel}, {name}"
                yield Row(work, "numpy.add", "ns/cell", times[kernel], times[UINT32], target)
    for name, times in values.items():
        yield Row(f"merge by avx512, {name}", "by avx2", "ns/cell", times["avx512"], times["avx2"])


def other_merges(quick: bool) -> Iterator[Row]:
    cells = _cells(5, quick)
    peer = merge_timer(UINT32, cells)

    def row(work: str, timer: Callable[[], float], target: Target = SPEED_UP) -> Row:
        values = interleaved({"ours": timer, UINT32: peer}, _repeats(quick, 9))
        return Row(work, "numpy.add", "ns/cell", values["ours"], values[UINT32], target)

    for source, name in itertools.product(SCHEMES, NARROW):
        if source != name:
            timer = merge_timer(name, cells, source)
            wanted = Target(0.2, 0.6) if source in NARROW else SPEED_UP
            yield row(f"merge {source} into {name}", timer, wanted)
    yield row("merge Morris(1.08) into 16 bits", merge_timer("16 bits", cells, "Morris(1.08)"))
    for name in OTHERS:
        yield row(f"merge, {name}", merge_timer(name, cells))


def inc(quick: bool) -> Iterator[Row]:
    cells = _cells(4, quick)
    indices = random_indices(5 * cells, cells)
    for held, target in [(1000, Target(1.2, 3)), (0, Target(0.7, 2))]:
        timers = {name: inc_timer(name, cells, held, indices) for name in (*NARROW, UINT32, *WIDE)}
        values = interleaved(timers, _repeats(quick))
        yield from _beside_uint32(f"inc from {held:,}", "numpy.add.at", "ns/index", values, target)


def tenfold(quick: bool) -> Iterator[Row]:
    if not quick and os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGESIZE") < 6 << 30:
        yield Row("merge and inc x10", "usual size", "", "needs 6 GiB of memory")
        return

    def row(
        work: str, unit: str, cells: int, make: Callable[[int], Callable[[], float]], target: Target
    ) -> Row:
        values = interleaved({size: make(size) for size in (10 * cells, cells)}, _repeats(quick, 3))
        return Row(work, "usual size", unit, values[10 * cells], values[cells], target)

    for name in NARROW:
        yield row(
            f"merge x10, {name}",
            "ns/cell",
            _cells(64, quick),
            partial(merge_timer, name),
            SAME_COST,
        )

    cells = _cells(4, quick)
    indices = {size: random_indices(5 * size, size) for size in (cells, 10 * cells)}

    def scatter(name: str, size: int) -> Callable[[], float]:
        return inc_timer(name, size, 1000, indices[size])

    # NumPy's own row shows how much of any rise is the array leaving the cache.
    for name in (*NARROW, UINT32):
        target = SAME_COST if name in NARROW else COST
        yield row(f"inc x10, {name}", "ns/index", cells, partial(scatter, name), target)


def _mpiexec() -> list[str] | None:
    if "MPIEXEC" in os.environ:
        return shlex.split(os.environ["MPIEXEC"])
    found = shutil.which("mpiexec", path=Path(sys.executable).parent) or shutil.which("mpiexec")
    if found is None:
        return None
    version = subprocess.run([found, "--version"], capture_output=True, text=True).stdout
    return [found, "-launcher", "fork", "-hosts", "127.0.0.1"] if "HYDRA" in version else [found]


def allreduce(quick: bool) -> Iterator[Row]:
    target, launcher = Target(1.5, 3), _mpiexec()
    if launcher is None or importlib.util.find_spec("mpi4py") is None:
        yield Row("allreduce", "MPI Allreduce", "", "needs mpi4py and mpiexec", target=target)
        return
    sizes = str(_cells(32, quick)), str(_repeats(quick))
    command = [*launcher, "-n", "2", sys.executable, "-m", "mpi4py", LOADS, "allreduce", *sizes]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, check=True)
    values = json.loads(done.stdout)
    yield from _beside_uint32("allreduce", "MPI Allreduce", "ns/cell", values, target)
    for name in NARROW:
        large, small = values[f"{name} large"], values[f"{name} small"]
        yield Row(f"allreduce x10, {name}", "usual size", "ns/cell", large, small, SAME_COST)
