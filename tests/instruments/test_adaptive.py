"""Adaptive from Python. native/tests/instruments/test_adaptive.c follows its step more closely."""

import multiprocessing
import os
import sys
import time

import pytest
from counting import CORES, each, in_c, in_threads, needs_two_cores
from programs import TIMEOUT

import scalable_counters as sc
from scalable_counters._base.binding import ffi, lib

BATCH = 100_000


@pytest.mark.skipif(not getattr(sys, "_is_gil_enabled", lambda: True)(), reason="needs the GIL")
def test_exact_under_python_threads():
    counter, interval = sc.Counter(), sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        in_threads(4, lambda: count_in_python(counter))
    finally:
        sys.setswitchinterval(interval)
    assert counter.read() == sc.Reading(4 * BATCH, 0.0, True, False)


def count_in_python(counter):
    for _ in range(BATCH):
        counter.inc()


def count_in_c(counter):
    in_c("count", counter, BATCH)


def count_until_it_steps(counter, count):
    events, deadline = 0, time.monotonic() + TIMEOUT
    while counter.read().exact and time.monotonic() < deadline:
        count(counter)
        events += BATCH
    for _ in range(10):
        count(counter)
    return events + 10 * BATCH


def assert_stepped_honestly_and_recovers(counter, events):
    reading = counter.read()
    assert not reading.exact
    assert type(reading.value) is int
    assert 0 < reading.stddev <= 1.1 * counter.scheme.stddev(events)
    low, high = reading.interval(1 - 1e-9)
    assert low <= events <= high

    in_c("count", counter, 50_000)
    settled = counter.read()
    count_in_python(counter)
    assert counter.read() == sc.Reading(settled.value + BATCH, settled.stddev, False, False)


@needs_two_cores
@each("scheme", [sc.Adaptive(), sc.Adaptive(error=0.001), sc.Adaptive(max_step=3)])
def test_steps_under_native_threads(scheme):
    counter = sc.Counter(scheme)
    events = in_threads(2, lambda: count_until_it_steps(counter, count_in_c))
    assert_stepped_honestly_and_recovers(counter, sum(events))


def count_on_core(counter, core):
    os.sched_setaffinity(0, {core})
    return count_until_it_steps(counter, count_in_python)


@needs_two_cores
def test_steps_under_python_processes():
    counter = sc.Pool().counter("hits")
    with multiprocessing.get_context("fork").Pool(2) as workers:
        events = workers.starmap(count_on_core, [(counter, core) for core in CORES[:2]], 1)
    assert_stepped_honestly_and_recovers(counter, sum(events))


def test_exact_under_processes_that_work_between_events():
    counter, events = sc.Pool().counter("hits"), 25_000

    def work():
        for _ in range(events):
            done = time.perf_counter_ns() + 5000
            while time.perf_counter_ns() < done:
                pass
            counter.inc()

    workers = [multiprocessing.get_context("fork").Process(target=work) for _ in range(3)]
    for worker in workers:
        worker.start()
    for worker in workers:
        worker.join()
    assert counter.read() == sc.Reading(3 * events, 0.0, True, False)


@each("scheme", [sc.Adaptive(max_step=1), sc.Adaptive(error=1e-6), sc.Exact()])
def test_contention_changes_nothing_where_no_step_is_allowed(scheme):
    counter = sc.Counter(scheme)
    in_threads(2, lambda: in_c("count", counter, 10 * BATCH))
    assert counter.read() == sc.Reading(20 * BATCH, 0.0, True, False)


@each("step_now", [1, 2, 64])
def test_a_successful_draw_adds_the_step_that_it_was_drawn_for_and_that_steps_variance(step_now):
    counter = sc.Counter()
    in_c("set_step", counter, step_now)
    for draw in (8, 9, 12, 24):  # a draw succeeds if it is a multiple of 8
        lib.sc_impl_adaptive_step(ffi.cast("void *", counter.address), 8, draw)
    assert counter.read() == sc.Reading(16, (2 * 8 * 7) ** 0.5, False, False)
