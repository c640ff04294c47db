"""What the tests of the counting core share."""

import collections
import ctypes
import functools
import os
import tempfile
import threading
from pathlib import Path

import pytest
from programs import ROOT, compile_against_header, run
from scipy import stats

import scalable_counters as sc

CORES = sorted(os.sched_getaffinity(0))
needs_two_cores = pytest.mark.skipif(len(CORES) < 2, reason="writers cannot contend on one core")

# Coarse, so that a few dozen events pass through several states.
COARSE = [
    sc.Morris(2),
    sc.Morris(1.3),
    sc.Csuros(4),
    sc.Csuros(3, 1.3),
    sc.DLMProbability(4),
    sc.DLMFloat(3, bits=8),
    sc.DLMFloat(4, threshold=6, bits=8),
    sc.DLMFloat(3, threshold=4, bits=8, on_contention=True),
    sc.Sampled(0.3),
]
STATE_TABLES = [sc.Exact(), *COARSE]
SCHEMES = [sc.Adaptive(), sc.Real(), sc.PerCPU(), *STATE_TABLES]


def each(name, values):
    return pytest.mark.parametrize(name, values, ids=repr)


def counted(scheme, events, kind=sc.Counter):
    counter = kind(scheme)
    for _ in range(events):
        counter.inc()
    return counter


@functools.cache
def _native_library():
    with tempfile.TemporaryDirectory() as folder:
        source = Path(__file__).with_name("native_events.c")
        return ctypes.CDLL(
            compile_against_header(source, f"{folder}/events.so", "-shared", "-fPIC")
        )


def run_native_test(name, folder, *arguments):
    """Builds and runs one of native/tests that calls only what the library exports."""
    native = ROOT / "native"
    flags = "-D_GNU_SOURCE", f"-I{native / 'src'}", f"-I{native / 'tests' / 'support'}"
    run(compile_against_header(native / "tests" / name, folder / "test", *flags), *arguments)


def in_c(function, counter, number):
    """Calls a function of native_events.c."""
    getattr(_native_library(), function)(ctypes.c_void_p(counter.address), ctypes.c_uint64(number))


def in_threads(count, work):
    """Runs `work()` in threads that are dealt out over the cores and all alive together."""
    together, results = threading.Barrier(count), []

    def run(index):
        os.sched_setaffinity(0, {CORES[index % len(CORES)]})
        together.wait()
        try:
            results.append(work())
        finally:
            together.wait()

    threads = [threading.Thread(target=run, args=(index,)) for index in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()
    assert len(results) == count
    return results


def assert_drawn_from(states, distribution):
    """Pearson's test, with the rare states pooled. A state that cannot occur fails at once."""
    seen = collections.Counter()
    for state, times in collections.Counter(states).items():
        nearest = min(distribution, key=lambda possible: abs(possible - state))
        assert state == pytest.approx(float(nearest), rel=1e-12, abs=0)
        seen[nearest] += times

    observed, expected = [0], [0.0]
    for state in sorted(distribution, key=distribution.get, reverse=True):
        if expected[-1] >= 10:
            observed.append(0)
            expected.append(0.0)
        observed[-1] += seen[state]
        expected[-1] += float(distribution[state]) * len(states)
    if expected[-1] < 10:
        observed[-2:], expected[-2:] = [sum(observed[-2:])], [sum(expected[-2:])]
    assert len(expected) == 1 or stats.chisquare(observed, expected).pvalue > 1e-6
