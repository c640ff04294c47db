"""Histograms that processes share, and that outlive them."""

import itertools
import math
import mmap
import os
import pickle
import random
import signal
import time

import pytest
from pool_tools import PATIENCE, all_at_once, exit_code, fork

import scalable_counters as sc

every_scheme = pytest.mark.parametrize("scheme", [sc.Exact(), sc.PerCPU()], ids=repr)


@every_scheme
def test_processes_lose_nothing(scheme):
    pool = sc.Pool()
    family = pool.histogram("seconds", ["route"], scheme=scheme)

    def work():
        series = family.labels("/")
        for _ in range(20_000):
            series.observe(0.25)
        series.observe_many([4] * 1000)

    all_at_once(work, 4)
    (sample,) = pool.snapshot()
    reading = sample.reading
    assert reading == family.labels("/").read()
    assert (reading.count, reading.sum) == (84_000, 36_000)
    assert reading.counts[reading.bounds.index(4)] == 4000
    assert reading.quantile(0.5) == family.labels("/").read().quantile(0.5)


@every_scheme
def test_hundreds_of_kills_lose_no_finished_event_and_take_no_space(scheme):
    pool = sc.Pool()
    values = pool.histogram("values", buckets=[1], scheme=scheme)
    seconds = pool.histogram("seconds", scheme=scheme)
    finished = memoryview(mmap.mmap(-1, 16)).cast("Q")  # each worker's rounds
    used, kills, chance = pool.used_bytes, 0, random.Random(1)

    def work(worker):
        for rounds in itertools.count(finished[worker] + 1):
            with seconds.time():
                values.observe(1.0)
                values.observe_many([2.0] * 16)
            finished[worker] = rounds
            if rounds % 64 == 0:
                os.sched_yield()

    while kills < 120:
        before = list(finished)
        workers = [fork(work, worker) for worker in range(2)]
        deadline = time.monotonic() + PATIENCE
        while any(now == then for now, then in zip(finished, before, strict=True)):
            assert time.monotonic() < deadline
            time.sleep(chance.uniform(0, 3e-4))
        for worker in workers:
            os.kill(worker, signal.SIGKILL)
        assert [exit_code(worker) for worker in workers] == [-signal.SIGKILL] * 2
        kills += 2

        rounds = sum(finished)
        readings = {sample.name: sample.reading for sample in pool.snapshot()}
        ones, twos = readings["values"].counts
        assert rounds <= readings["seconds"].count <= twos / 16 <= ones <= rounds + kills
        assert 33 * rounds <= readings["values"].sum <= ones + 2 * twos
    assert pool.used_bytes == used


@every_scheme
def test_a_series_that_is_made_again_starts_from_nothing(scheme):
    family = sc.Pool().histogram("seconds", ["route"], buckets=[1], scheme=scheme)
    old = family.labels("/")
    old.observe_many([0.5, math.inf])
    family.remove("/")
    family.labels("/").observe(0.1)
    old.observe(2)
    assert family.labels("/").read() == sc.HistogramReading([1, math.inf], [1, 1], 2.1)


def test_it_pickles_as_a_reference_and_can_be_read_through_a_read_only_pool(pool_name):
    histogram = sc.Pool(pool_name).histogram("seconds", buckets=[1], scheme=sc.PerCPU())
    pickle.loads(pickle.dumps(histogram)).observe(3)
    seen = sc.Pool(pool_name, readonly=True).histogram("seconds")
    for write in (seen.time, lambda: seen.observe(1.0), lambda: seen.observe_many([1])):
        with pytest.raises(sc.PoolError, match="read-only"):
            write()
    assert (seen.read().counts, seen.scheme) == ((0, 1), sc.PerCPU())


def test_other_bounds_are_another_definition():
    pool = sc.Pool()
    pool.histogram("seconds", buckets=[1, 2]).observe(1)
    assert pool.histogram("seconds", buckets=(1.0, 2.0, math.inf)).read().count == 1
    for buckets in ([1], [], sc.Exponential()):
        with pytest.raises(ValueError, match="redefine"):
            pool.histogram("seconds", buckets=buckets)


def test_the_default_pool_has_space_for_50_000_default_histograms():
    pool = sc.Pool()
    family = pool.histogram("request_seconds", ["route", "status"])
    for number in range(1000):
        family.labels(f"/item/{number}", "200")
    assert 50 * pool.used_bytes < pool.max_bytes
