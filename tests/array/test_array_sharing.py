"""Arrays under threads and processes."""

import multiprocessing
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from arrays import EXACT_IN_EACH_WIDTH
from programs import TIMEOUT

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")

WORKERS, WORDS = 3, 10_000


def count_own_cells(array, worker, rounds):
    """Each worker's cells lie between the others', so all write to the same words."""
    own = np.arange(worker, array.shape[0], WORKERS)
    counts = np.zeros(array.shape)
    counts[own] = 1
    ones = sc.CounterArray.from_counts(counts, array.scheme)
    for _ in range(rounds):
        array.inc(own)
        array.inc(own, 2)
        array.merge(ones)


def run_processes(method, function, argument_lists):
    context = multiprocessing.get_context(method)
    processes = [context.Process(target=function, args=arguments) for arguments in argument_lists]
    for process in processes:
        process.start()
    for process in processes:
        process.join(TIMEOUT)
    assert [process.exitcode for process in processes] == [0] * len(processes)


@pytest.mark.parametrize("scheme", EXACT_IN_EACH_WIDTH, ids=repr)
@pytest.mark.parametrize("where", ["private", "pool", "processes"])
def test_neighbours_do_not_disturb_each_other(scheme, where):
    cells = 6 * WORDS
    array = (
        sc.CounterArray(cells, scheme)
        if where == "private"
        else sc.Pool().array("a", cells, scheme)
    )
    jobs = [(array, worker, 60 - worker) for worker in range(WORKERS)]
    if where == "processes":
        run_processes("fork", count_own_cells, jobs)
    else:
        with ThreadPoolExecutor(WORKERS) as threads:
            list(threads.map(count_own_cells, *zip(*jobs, strict=True)))
    assert (array.values().reshape(-1, WORKERS) == [240, 236, 232]).all()


def test_writers_that_collide_on_a_cell_leave_it_unbiased():
    # Half of all events write, so drawing again after a failed write would lose thousands.
    scheme, events, rounds = sc.Sampled(0.5, bits=16), 50_000, 100
    array = sc.Pool().array("a", (rounds, 32), scheme)
    together = threading.Barrier(2)

    def count(_):
        column = np.zeros(events, int)
        for row in range(rounds):
            together.wait(TIMEOUT)
            array.inc((row, column))

    with ThreadPoolExecutor(2) as threads:
        list(threads.map(count, range(2)))
    total = 2 * events * rounds
    assert abs(array.sum() - total) < 6 * scheme.stddev(total)


def test_arrays_merged_into_each_other_do_not_deadlock():
    one, other = (sc.CounterArray.from_counts(np.ones(5000), sc.Exact(8)) for _ in range(2))

    def merge_often(target, source):
        for _ in range(2000):
            target.merge(source)

    threads = [
        threading.Thread(target=merge_often, args=pair, daemon=True)
        for pair in [(one, other), (other, one)]
    ]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join(TIMEOUT)
        assert not thread.is_alive()
    assert one.saturated().all()


def count_once(array):
    array.inc([1])
    assert array[1] == 1


def test_a_child_forked_while_a_thread_holds_the_lock_can_count():
    array, stop = sc.CounterArray(2, sc.Exact(8)), threading.Event()

    def keep_counting():
        indices = np.zeros(2_000_000, int)
        while not stop.is_set():
            array.inc(indices)

    thread = threading.Thread(target=keep_counting)
    thread.start()
    try:
        for _ in range(15):
            run_processes("fork", count_once, [(array,)])
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize("method", ["fork", "spawn", "forkserver"])
def test_a_pool_array_pickles_as_a_reference(method):
    array = sc.Pool().array("a", 2, sc.Exact(10))
    run_processes(method, count_once, [(array,)])
    assert array[1] == 1


def create_and_count(name, together):
    pool = sc.Pool(name, max_bytes=12 << 20)
    together.wait(TIMEOUT)
    pool.array("large", 8 << 20, sc.Exact(8)).inc([-1])


def test_processes_that_create_an_array_together_share_one_that_fits_only_once(pool_name):
    for _ in range(10):
        together = multiprocessing.get_context("fork").Barrier(4)
        run_processes("fork", create_and_count, [(pool_name, together)] * 4)
        with sc.Pool(pool_name) as pool:
            assert pool.array("large", 8 << 20, sc.Exact(8))[-1] == 4
            pool.unlink()


def test_a_name_keeps_its_shape_and_scheme():
    pool = sc.Pool()
    pool.array("a", (2, 3), sc.Morris())
    pool.counter("c")
    for name, shape, scheme in [
        ("a", (3, 2), sc.Morris()),
        ("a", (2, 3), sc.Exact(8)),
        ("c", 1, sc.Morris()),
    ]:
        with pytest.raises(ValueError, match="already"):
            pool.array(name, shape, scheme)
    assert [sample.name for sample in pool.snapshot()] == ["c"]


def test_an_array_that_does_not_fit_leaves_its_name_free():
    pool = sc.Pool(max_bytes=1 << 20)
    with pytest.raises(sc.PoolFullError):
        pool.array("a", 2 << 20, sc.Morris())
    assert pool.array("a", 1000, sc.Morris()).sum() == 0


def test_a_removed_array_comes_back_empty_and_its_old_handle_is_harmless():
    pool = sc.Pool(max_bytes=1 << 20)
    for _ in range(20):  # far more than would fit if each took new space
        old = pool.array("a", 300_000, sc.Exact(8))
        assert old.sum() == 0
        old.inc([7])
        pool.remove("a")
    other = pool.array("b", 300_000, sc.Exact(8))
    old.inc([7])
    assert other.sum() == pool.array("a", 300_000, sc.Exact(8)).sum() == 0


def test_a_read_only_array_reads_and_refuses_writes(pool_name):
    sc.Pool(pool_name).array("a", 3, sc.Exact(8)).inc([1])
    array = sc.Pool(pool_name, readonly=True).array("a", 3, sc.Exact(8))
    for write in (lambda: array.inc([0]), array.reset, lambda: array.merge(array)):
        with pytest.raises(sc.PoolError, match="read-only"):
            write()
    assert (array + array).values().tolist() == [0, 2, 0]


def test_states_that_another_process_scribbled_read_as_saturated(tmp_path):
    path, scheme = tmp_path / "pool", sc.Morris(1.5, bits=5)
    array = sc.Pool(path=path).array("a", 4096, scheme)
    array.inc(np.arange(4096))
    with path.open("r+b") as file:
        os.pwrite(file.fileno(), b"\xff" * 4096, file.read().index(b"\1" * 4096))
    array.inc(np.arange(4096))
    array += array
    assert ((array + array).values() == scheme.max_count).all()
    array.save(tmp_path / "saved.npz")
    assert sc.CounterArray.load(tmp_path / "saved.npz").saturated().all()
