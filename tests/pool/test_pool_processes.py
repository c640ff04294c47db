"""Pools across processes: pickling, races, kills, and programs in C."""

import itertools
import mmap
import multiprocessing
import os
import pickle
import random
import signal
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import pool_tools
import pytest
from pool_tools import PATIENCE, all_at_once, exit_code, fork, in_child, totals
from programs import compile_against_header, run, run_python

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")


@pytest.fixture(params=["fork", "spawn", "forkserver"])
def context(request):
    return multiprocessing.get_context(request.param)


@pytest.fixture
def pools(pool_name, tmp_path):
    """Makes one pool of each form."""
    return lambda: [sc.Pool(), sc.Pool(pool_name), sc.Pool(path=tmp_path / "pool")]


def handles(pool):
    return pool, pool.counter("hits"), pool.family("f", ["a"])


COUNTED_ONCE = {("hits",): 1, ("by pool",): 1, ("f", "sent"): 1, ("f", "made there"): 0}


def start(context, target, *arguments):
    process = context.Process(target=target, args=arguments, daemon=True)
    process.start()
    return process


def finish(process):
    process.join(PATIENCE)
    assert process.exitcode == 0


def receive(connection):
    assert connection.poll(PATIENCE)
    return connection.recv()


def test_handles_reach_a_process_as_its_arguments(context, pools):
    for pool in pools():
        finish(start(context, pool_tools.count_in_each, *handles(pool)))
        assert totals(pool) == COUNTED_ONCE


@pytest.mark.parametrize("kind", ["multiprocessing", "futures"])
def test_handles_reach_workers_that_are_older_than_the_pool_and_come_back(context, pools, kind):
    if kind == "futures":
        workers = ProcessPoolExecutor(1, context)

        def call(function, *arguments):
            return workers.submit(function, *arguments).result(PATIENCE)
    else:
        workers = context.Pool(1)

        def call(function, *arguments):
            return workers.apply_async(function, arguments).get(PATIENCE)

    with workers:
        call(os.getpid)
        for pool in pools():
            returned, counter, series = call(pool_tools.count_in_each, *handles(pool))
            assert totals(pool) == totals(returned) == COUNTED_ONCE
            counter.inc()
            series.inc()
            assert totals(pool) == COUNTED_ONCE | {("hits",): 2, ("f", "made there"): 1}


def test_an_anonymous_pool_lives_on_in_a_child_when_its_maker_drops_it(context):
    ours, theirs = context.Pipe()
    counter = sc.Pool().counter("hits")
    counter.inc(4)
    process = start(context, pool_tools.count_when_told, theirs, counter)
    del counter
    ours.send("go")
    assert receive(ours) == 5
    finish(process)


def test_an_anonymous_pool_outlives_the_process_that_made_it(context):
    ours, theirs = context.Pipe()
    process = start(context, pool_tools.offer_own_pool, theirs)
    counter = receive(ours)
    ours.send("got it")
    finish(process)
    code = "import pickle, sys; pickle.loads(bytes.fromhex(sys.argv[1])).inc()"
    run_python(code, pickle.dumps(counter).hex())
    assert counter.value == 6


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can change its user")
def test_another_user_is_told_why_it_cannot_unpickle_an_anonymous_pool():
    pool = sc.Pool()
    code = """
        import os, pickle, sys, scalable_counters
        os.setuid(65534)
        pickle.loads(bytes.fromhex(sys.argv[1]))
        """
    done = run_python(code, pickle.dumps(pool).hex(), check=False)
    assert "PoolError: this process may not open" in done.stderr


def test_a_process_that_attaches_and_exits_deletes_nothing(pool_name):
    code = "import sys, scalable_counters as sc; sc.Pool(sys.argv[1]).counter('hits').inc()"
    for _ in range(2):
        assert run_python(code, pool_name).stderr == ""
    assert totals(sc.Pool(pool_name, create=False)) == {("hits",): 2}


def test_processes_that_create_the_same_pools_and_series_get_one_of_each(tmp_path):
    def work():
        for number in range(30):
            family = sc.Pool(path=tmp_path / str(number)).family("f", ["a"], sc.Exact())
            for key in range(100):
                family.labels(key).inc()

    all_at_once(work, 6)
    assert sorted(map(int, os.listdir(tmp_path))) == list(range(30))
    for path in tmp_path.iterdir():
        assert totals(sc.Pool(path=path)) == {("f", str(key)): 6 for key in range(100)}


def test_threads_that_share_a_family_get_one_of_each_series():
    pool = sc.Pool()
    family = pool.family("f", ["a"], sc.Exact())

    def work(_):
        for key in range(1500):
            family.labels(key).inc()

    with ThreadPoolExecutor(4) as threads:
        list(threads.map(work, range(4)))
    assert totals(pool) == {("f", str(key)): 4 for key in range(1500)}


def test_hundreds_of_kills_lose_no_finished_count_and_double_no_series(pool_name):
    keys, rounds, random_numbers = 1 << 14, 100, random.Random(1)
    # A row for each writer: the events that it has begun, and those that it has finished.
    progress = memoryview(mmap.mmap(-1, rounds * 3 * 16)).cast("Q", (rounds * 3, 2))

    def key_at(writer, event):
        return str((writer // 3 * 150 + event) % keys)

    def write(writer):
        family = pool.family("f", ["a"], sc.Exact())
        for event in itertools.count():
            progress[writer, 0] = event + 1
            family.labels(key_at(writer, event)).inc()
            progress[writer, 1] = event + 1
            if writer % 3 == 0:
                pool.counter("fleeting").inc()
                pool.remove("fleeting")

    pool = sc.Pool(pool_name)
    for first in range(0, rounds * 3, 3):
        writers = [fork(write, first + index) for index in range(3)]
        try:
            goal, deadline = random_numbers.randrange(1, 60), time.monotonic() + PATIENCE
            while progress[first, 1] < goal:
                assert time.monotonic() < deadline
                time.sleep(1e-4)
        finally:
            for writer in writers:
                os.kill(writer, signal.SIGKILL)
        assert [exit_code(writer) for writer in writers] == [-signal.SIGKILL] * 3

    pool.remove("fleeting")
    surplus, unfinished = totals(sc.Pool(pool_name)), []
    for writer, (begun, finished) in enumerate(progress.tolist()):
        unfinished += [("f", key_at(writer, finished))] * (begun - finished)
        for event in range(finished):
            surplus["f", key_at(writer, event)] -= 1
    assert all(0 <= count <= unfinished.count(key) for key, count in surplus.items())


def test_a_kill_while_creating_a_pool_leaves_all_of_it_or_nothing(tmp_path):
    def create(first):
        for number in itertools.count(first):
            sc.Pool(path=tmp_path / str(number))

    for first in range(0, 30 * 10**6, 10**6):
        child, deadline = fork(create, first), time.monotonic() + PATIENCE
        while not (tmp_path / str(first)).exists() and time.monotonic() < deadline:
            time.sleep(1e-4)
        os.kill(child, signal.SIGKILL)
        assert exit_code(child) == -signal.SIGKILL
    for path in tmp_path.glob("[0-9]*"):
        assert sc.Pool(path=path, create=False).snapshot() == []


def test_a_pool_is_no_larger_after_a_thousand_workers_than_after_four(tmp_path):
    # In a small process, which forks more quickly than this one.
    code = """
        import os, sys, scalable_counters as sc

        def size_after(workers):
            for _ in range(workers):
                if os.fork() == 0:
                    family = sc.Pool(path=sys.argv[1]).family("f", ["a"])
                    for key in range(20):
                        family.labels(key).inc()
                    os._exit(0)
                assert os.wait()[1] == 0
            return os.path.getsize(sys.argv[1])

        assert size_after(4) == size_after(996)
        """
    run_python(code, tmp_path / "pool")
    assert set(totals(sc.Pool(path=tmp_path / "pool")).values()) == {1000}


def test_a_pool_never_takes_the_place_of_a_closed_standard_stream(tmp_path):
    def print_with_streams_closed():
        os.close(1)
        pool = sc.Pool(path=tmp_path / "pool")
        with pytest.raises(OSError, match="Bad file descriptor"):
            os.write(1, b"a stray line")
        pool.counter("hits").inc()

    in_child(print_with_streams_closed)
    assert totals(sc.Pool(path=tmp_path / "pool")) == {("hits",): 1}


def test_a_file_that_took_over_the_descriptor_is_neither_grown_nor_closed(tmp_path):
    pool = sc.Pool()
    counter, number = pool.counter("hits"), pool._mapping.descriptor
    log = tmp_path / "log"
    log.write_bytes(bytes(5000))
    with log.open("r+b") as file:
        os.dup2(file.fileno(), number)
    pool.counter("large", help="x" * 10000)
    counter.inc()
    assert counter.value == 1
    del pool, counter
    assert os.fstat(number).st_size == 5000
    os.close(number)


def test_a_c_program_shares_a_pool_by_name(pool_name, tmp_path):
    source = tmp_path / "writer.c"
    source.write_text(
        """
        #include <scalable_counters.h>

        int main(int count, char **words)
        {
            sc_pool *pool;
            sc_family *family;
            sc_counter *hits, *series;
            const char *names[] = {"route", "status"};
            sc_text values[] = {sc_text_of("/корзина"), sc_text_of("200")};
            if (count != 2 || sc_pool_open(words[1], NULL, &pool) ||
                sc_pool_counter(pool, "hits", NULL, &hits) ||
                sc_pool_family(pool, "requests", names, 2, NULL, "", &family) ||
                sc_family_labels(family, values, 2, &series))
                return 1;
            sc_counter_inc(hits);
            sc_counter_add(series, 10);
            sc_family_free(family);
            sc_pool_close(pool);
            return 0;
        }
        """,
        encoding="utf-8",
    )
    program = compile_against_header(source, tmp_path / "writer")
    run(program, pool_name)
    pool = sc.Pool(pool_name, create=False)
    pool.family("requests", ["route", "status"]).labels("/корзина", 200).inc()
    run(program, pool_name)
    assert totals(pool) == {("hits",): 2, ("requests", "/корзина", "200"): 21}
