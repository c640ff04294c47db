"""What only `LocalCounter` promises."""

import math
import threading

import pytest
from counting import CORES, STATE_TABLES, each, in_threads
from programs import ROOT, run_python

import scalable_counters as sc


def test_100_000_short_lived_threads_do_not_grow_memory():
    # This needs a process of its own. In one that has imported all that the tests need, even a
    # thread that does nothing leaves about 200 bytes behind.
    code = """
        import os
        from pathlib import Path

        from counting import in_c, in_threads

        import scalable_counters as sc

        counter = sc.LocalCounter()

        def resident_bytes():
            return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")

        def growth():  # in a thread that is held to one core, where starting others is quickest
            in_c("count_in_short_lived_threads", counter, 1000)
            before = resident_bytes()
            in_c("count_in_short_lived_threads", counter, 100_000)
            return resident_bytes() - before

        print(in_threads(1, growth)[0])
        assert counter.read() == sc.Reading(101_000, 0.0, True, False)
    """
    growth = int(run_python(code, cwd=ROOT / "tests" / "support").stdout)
    assert growth < 1 << 20  # a cell for each would take 6 MB


@each("scheme", STATE_TABLES)
def test_counts_outlive_their_threads_and_the_total_never_drops(scheme):
    counter, seen = sc.LocalCounter(scheme), []

    def count():
        counter.inc(50)
        seen.append(counter.value)

    for _ in range(20):
        thread = threading.Thread(target=count)
        thread.start()
        thread.join()
        assert counter.value == seen[-1]
    assert seen == sorted(seen)
    assert seen[-1] > 0


def test_each_live_thread_has_a_cell_of_its_own():
    counter = sc.LocalCounter(sc.Csuros(16))
    in_threads(100, lambda: counter.inc(15))
    assert counter.read() == sc.Reading(1500.0, 0.0, True, False)  # one cell would have rounded


def test_cells_errors_add_in_quadrature():
    scheme = sc.Morris(2)
    counter = sc.LocalCounter(scheme)
    in_threads(9, lambda: counter.inc(1023))
    assert counter.value == 9 * 1023
    assert counter.read().stddev == pytest.approx(3 * scheme.stddev(1023))


def test_the_sum_of_cells_saturates():
    counter = sc.LocalCounter(sc.Exact(8))
    in_threads(2, lambda: counter.inc(200))
    assert (counter.value, counter.read().saturated) == (255, True)


@each("target", [None, sc.Adaptive(), sc.Morris(1.3), sc.Sampled(0.1)])
def test_merged_is_an_unbiased_new_counter_and_leaves_the_cells(target):
    local, trials = sc.LocalCounter(sc.Csuros(8)), 1000
    in_threads(len(CORES) + 2, lambda: local.inc(100))
    before = local.read()
    merges = [local.merged(target) for _ in range(trials)]
    assert local.read() == before
    assert type(merges[0]) is sc.Counter
    assert merges[0].scheme == (target or local.scheme)
    assert not merges[0].read().exact
    mean = sum(merged.value for merged in merges) / trials
    assert abs(mean - before.value) < 5 * merges[0].scheme.stddev(before.value) / math.sqrt(trials)


def test_adaptive_is_refused():
    with pytest.raises(ValueError, match="Adaptive"):
        sc.LocalCounter(sc.Adaptive())
