"""A private counter's `inc` relies on the GIL only while nothing else can write the same word."""

import itertools
import threading

import pytest
from counting import in_c, in_threads

import scalable_counters as sc
from scalable_counters._base.binding import ffi


def beside(other_work, counter):
    """Calls `inc` on one core while `other_work` runs on another, and returns what it added."""
    roles, done = itertools.count(), threading.Event()

    def work():
        if next(roles) == 0:
            try:
                other_work()
            finally:
                done.set()
            return 0
        added = 0
        while not done.is_set():
            for _ in range(100):
                counter.inc()
                counter.inc(2)
            added += 300
        return added

    return sum(in_threads(2, work))


def test_no_event_is_lost_once_native_code_has_the_address():
    counter = sc.Counter(sc.Exact())
    added = beside(lambda: in_c("count", counter, 20_000_000), counter)
    assert counter.value == added + 20_000_000


def test_resets_and_merges_which_release_the_gil_lose_nothing():
    counter, one, taken = sc.Counter(), sc.Counter(sc.Exact()), []
    one.inc()

    def reset_and_merge():
        for _ in range(20):
            counter.merge(one)
            taken.append(counter.reset())

    added = beside(reset_and_merge, counter)
    assert sum(each.value for each in taken) + counter.value == added + 20


@pytest.mark.parametrize("events", [2**62, 2**64 - 10])
def test_amounts_never_wrap_the_word_of_single_events(events):
    counter = sc.Counter(sc.Exact())
    words = ffi.cast("uint64_t *", counter._address)
    words[8] = events
    counter.inc(1000)
    assert (words[8], counter.value) == (events, min(events + 1000, 2**64 - 1))
