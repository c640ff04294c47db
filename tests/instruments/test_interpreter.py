"""Living with the interpreter and the dynamic loader: shutdown, unloading, and no GIL."""

import gc
import os
import shlex
import sys
import sysconfig
import threading
import weakref
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from programs import compile_against_header, run, run_command, run_python

import scalable_counters as sc

free_threaded = pytest.mark.skipif(
    not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs a free-threaded interpreter"
)

COUNT_FOR_EVER = """
#include <pthread.h>
#include <scalable_counters.h>

static void *count(void *counter)
{
    for (;;)
        sc_counter_inc(counter);
    return NULL;
}

int start(sc_counter *counter)
{
    pthread_t thread;
    return pthread_create(&thread, NULL, count, counter);
}
"""


def test_threads_may_go_on_counting_while_the_interpreter_exits(tmp_path):
    (tmp_path / "count.c").write_text(COUNT_FOR_EVER)
    library = compile_against_header(
        tmp_path / "count.c", tmp_path / "count.so", "-shared", "-fPIC"
    )
    code = """
        import ctypes, sys, threading, time, scalable_counters as sc

        class Lingering:
            '''Drops the last reference to a pool during shutdown, and stays to see what follows.'''
            def __del__(self, sleep=time.sleep):
                del self.counter
                sleep(0.2)

        lingering = Lingering()
        lingering.counter = sc.Pool().counter("native")
        assert ctypes.CDLL(sys.argv[1]).start(ctypes.c_void_p(lingering.counter.address)) == 0

        work = eval("lambda *calls: any(call() for _ in iter(int, 1) for call in calls)", {})
        array, family = sc.CounterArray(1 << 20, sc.Morris()), sc.Pool().family("f", [])
        for calls in [(sc.LocalCounter().inc, sc.Counter().inc), (array.reset, family.remove)]:
            threading.Thread(target=work, args=calls, daemon=True).start()
        while not lingering.counter.value:
            pass
    """
    assert run_python(code, library).stderr == ""


UNLOAD = """
#include <dlfcn.h>
#include <pthread.h>
#include <stdint.h>
#include <stdlib.h>

static void *count_and_unload(void *path)
{
    void *library = dlopen(path, RTLD_NOW);
    void *(*make)(void *) = dlsym(library, "sc_local_counter_new");
    void (*add)(void *, uint64_t) = dlsym(library, "sc_local_counter_add");
    add(make(NULL), 1);
    return dlclose(library) == 0 ? path : NULL;
}

int main(int count, char **words)
{
    pthread_t thread;
    void *result = NULL;
    pthread_create(&thread, NULL, count_and_unload, words[count - 1]);
    pthread_join(thread, &result);
    return result == NULL;
}
"""


def test_a_thread_may_exit_after_the_library_is_closed(tmp_path):
    (tmp_path / "unload.c").write_text(UNLOAD)
    run("cc", tmp_path / "unload.c", "-o", tmp_path / "unload", "-pthread", "-ldl")
    folder = shlex.split(run_command("config", "--libs").stdout)[0].removeprefix("-L")
    run(tmp_path / "unload", f"{folder}/libscalable_counters.so")


def test_calls_keep_no_reference_that_they_should_not():
    pool = sc.Pool()
    family, value, amount = pool.family("f", ["a", "é"]), "x" + str(id(sc)), 10**10
    counter = family.labels(value, value)
    before = [sys.getrefcount(each) for each in (family, counter, value, amount)]
    for _ in range(100):
        family.labels(value, value).inc(amount)
        family.labels(é=value, a=value).read()
        for mistake in ({"a": value}, {"a": value, "b": value}):
            with pytest.raises(ValueError, match="labels"):
                family.labels(**mistake)
        del mistake
        pool.snapshot()
    gc.collect()
    assert [sys.getrefcount(each) for each in (family, counter, value, amount)] == before


@free_threaded
def test_importing_leaves_the_gil_off():
    # cffi 1 does not declare itself safe, so there only our own extension can be tried.
    code = """
        import importlib.metadata, importlib.util, sys
        if importlib.metadata.version("cffi") >= "2":
            import scalable_counters
        else:
            spec = importlib.util.spec_from_file_location("scalable_counters._fast", sys.argv[1])
            importlib.util.module_from_spec(spec)
        assert not sys._is_gil_enabled()
    """
    environment = {name: value for name, value in os.environ.items() if name != "PYTHON_GIL"}
    run_python(code, sc._fast.__file__, env=environment)


@pytest.mark.parametrize("make", [lambda: sc.Counter(sc.Exact()), sc.LocalCounter])
def test_a_counter_that_all_threads_keep_calling_stays_valid(make):
    # Without the GIL, a counter that many threads call stops having its references counted. That
    # happens partway through, while all the threads are busy.
    for _ in range(10):
        counter, together = make(), threading.Barrier(4)

        def count(counter=counter, together=together):
            together.wait()
            for _ in range(30_000):
                counter.inc()

        threads = [threading.Thread(target=count) for _ in range(3)]
        for thread in threads:
            thread.start()
        count()
        for thread in threads:
            thread.join()
        gc.collect()
        assert counter.value == 120_000


def test_a_counter_that_other_threads_seldom_call_is_freed():
    counter = sc.LocalCounter()
    for _ in range(100_000):
        counter.inc()
    thread = threading.Thread(target=counter.inc)
    thread.start()
    thread.join()
    watcher = weakref.ref(counter)
    del counter
    gc.collect()
    assert watcher() is None


@pytest.mark.skipif(
    sys.version_info < (3, 14) and bool(sysconfig.get_config_var("Py_GIL_DISABLED")),
    reason="3.13t can stop counting references only by keeping the object for ever",
)
@pytest.mark.parametrize("pooled", [False, True])
def test_a_counter_that_other_threads_hammered_is_freed_with_its_pools_mapping(pooled, tmp_path):
    def is_mapped():
        return str(tmp_path) in Path("/proc/self/maps").read_text()

    def hammer(counter):
        for _ in range(70_000):
            counter.inc()

    if pooled:
        sc.Pool(path=tmp_path / "pool")  # a new file is mapped before it has its name
    counter = sc.Pool(path=tmp_path / "pool").counter("c", sc.Exact()) if pooled else None
    counter = counter or sc.LocalCounter()
    with ThreadPoolExecutor(2) as threads:
        list(threads.map(hammer, [counter] * 2))
    assert (counter.value, is_mapped()) == (140_000, pooled)
    watcher = weakref.ref(counter)
    del counter
    gc.collect()
    assert (watcher(), is_mapped()) == (None, False)


def test_importing_loads_nothing_heavy():
    code = """
        import sys
        before = set(sys.modules)
        import scalable_counters as sc
        sc.Counter(sc.Real()).inc(0.5)
        print(*sys.modules.keys() - before)
    """
    heavy = {"numpy", "dataclasses", "inspect", "decimal", "fractions", "json", "statistics"}
    assert not heavy.intersection(run_python(code).stdout.split())


def test_every_method_may_be_called_from_many_threads_at_once():
    pool = sc.Pool()
    family, array = pool.family("f", ["a", "b"], sc.Exact()), sc.CounterArray(64, sc.Exact(16))
    local, taken = sc.LocalCounter(), sc.Counter(sc.Exact())

    def use(worker):
        for index in range(400):
            family.labels(index % 7, str(index)).inc()
            family.labels(b=index, a="named").inc(2)
            pool.counter("unlabelled").read()
            local.inc(3)
            taken.merge(local.reset())
            array.inc(np.array([worker, -1]))
            array.sum()
        return len(pool.snapshot())

    with ThreadPoolExecutor(4) as threads:
        assert max(threads.map(use, range(4))) == 801
    assert sum(sample.reading.value for sample in pool.snapshot()) == 4 * 400 * 3
    assert (taken.value, array.sum()) == (4 * 400 * 3, 4 * 400 * 2)
