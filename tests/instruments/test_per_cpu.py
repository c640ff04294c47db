"""`PerCPU` from Python and from users' C. native/tests has migration, signals and kills."""

import os
from concurrent.futures import ThreadPoolExecutor

from counting import CORES, in_c, in_threads
from programs import ROOT, compile_against_header, run, run_python

import scalable_counters as sc

RELEASED_HEADER = ROOT / "tests" / "data" / "release-1.0" / "include"


def test_it_counts_any_amount_and_saturates():
    counter = sc.Counter(sc.PerCPU())
    for amount in (1, 5, 2**32 - 1, 2**32, 2**63):
        counter.inc(amount)
    assert counter.read() == sc.Reading(2**63 + 2**33 + 5, 0.0, True, False)
    counter.inc(2**63)
    counter.inc()
    assert counter.reset() == sc.Reading(2**64 - 1, 0.0, False, True)
    counter.inc()
    assert counter.read() == sc.Reading(1, 0.0, True, False)


def test_more_threads_than_cores_lose_nothing():
    counter = sc.Counter(sc.PerCPU())
    in_threads(len(CORES[:4]) + 2, lambda: in_c("count", counter, 1_000_000))
    assert counter.value == (len(CORES[:4]) + 2) * 1_000_000


def test_processes_with_and_without_rseq_share_a_series(tmp_path):
    counter = sc.Pool(path=tmp_path / "pool").family("f", ["a"], sc.PerCPU()).labels("x")
    code = """
        import sys, scalable_counters as sc
        counter = sc.Pool(path=sys.argv[1]).family("f", ["a"]).labels("x")
        for _ in range(100_000):
            counter.inc()
            counter.inc(2)
    """
    environment = {**os.environ, "GLIBC_TUNABLES": "glibc.pthread.rseq=0"}
    with ThreadPoolExecutor(1) as threads:
        other, events = threads.submit(run_python, code, tmp_path / "pool", env=environment), 0
        while not other.done():
            in_c("count", counter, 100_000)
            events += 100_000
    other.result()
    assert counter.read() == sc.Reading(events + 300_000, 0.0, True, False)


COUNT_IN_A_POOL = """
#include <scalable_counters.h>

int main(int count, char **words)
{
    sc_pool_options options = sc_pool_defaults();
    sc_pool *pool;
    if (sc_pool_open_path(words[1], &options, &pool) != SC_OK)
        return 1;
    for (int name = 2; name < count; name++) {
        sc_counter *counter;
        if (sc_pool_counter(pool, words[name], NULL, &counter) != SC_OK)
            return 2;
        for (int event = 0; event < 1000; event++)
            sc_counter_inc(counter);
        sc_counter_add(counter, 5);
    }
    return 0;
}
"""


def test_a_program_built_with_the_released_header_counts_in_the_new_schemes(tmp_path):
    (source := tmp_path / "count.c").write_text(COUNT_IN_A_POOL)
    program = compile_against_header(source, tmp_path / "count", f"-I{RELEASED_HEADER}")
    pool = sc.Pool(path=tmp_path / "pool")
    counters = [pool.counter("cells", sc.PerCPU()), pool.counter("real", sc.Real())]
    for counter in counters:
        counter.inc(7)
        counter.reset()
        counter.inc()
    run(program, tmp_path / "pool", "cells", "real")
    assert [counter.read() for counter in counters] == [sc.Reading(1006, 0.0, True, False)] * 2


# Two copies of one inline function, of which the linker drops one.
PLUGIN = """
#include <scalable_counters.h>

__attribute__((noinline)) inline void count(sc_counter *counter) { sc_counter_inc(counter); }

extern "C" void NAME(sc_counter *counter)
{
    count(counter);
    count(counter);
}
"""

UNLOAD = """
import _ctypes, ctypes, sys, time, scalable_counters as sc

counter = sc.Counter(sc.PerCPU())
for _ in range(20):
    plugin = ctypes.CDLL(sys.argv[1])
    plugin.first(ctypes.c_void_p(counter.address))
    _ctypes.dlclose(plugin._handle)
    assert sys.argv[1] not in open("/proc/self/maps").read()
    time.sleep(0.001)
print(counter.value)
"""


def test_a_cpp_plugin_that_counted_may_be_unloaded(tmp_path):
    for name in ("first", "second"):
        (tmp_path / f"{name}.cpp").write_text(PLUGIN.replace("NAME", name))
    sources = tmp_path / "first.cpp", tmp_path / "plugin.so", tmp_path / "second.cpp"
    plugin = compile_against_header(*sources, "-shared", "-fPIC")
    assert run_python(UNLOAD, plugin).stdout == "40\n"
