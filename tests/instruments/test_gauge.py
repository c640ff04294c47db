"""A gauge in one process: its arguments, and `track()`."""

import asyncio
import contextlib
import copy
import math
import os
import pickle
import signal
import threading
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
from pool_tools import exit_code, in_child

import scalable_counters as sc

COMBINES = [None, "sum", "min", "max", "latest", "each"]


@pytest.fixture(params=["private", *COMBINES])
def gauge(request):
    if request.param == "private":
        return sc.Gauge()
    return sc.Pool().gauge("g", combine=request.param)


@pytest.fixture(params=["private", "sum"])
def level(request):
    return sc.Gauge() if request.param == "private" else sc.Pool().gauge("g", combine="sum")


def in_threads(work, count=4):
    threads = [threading.Thread(target=work) for _ in range(count)]
    for thread in threads:
        thread.start()
    for thread in threads:
        thread.join()


def test_it_goes_up_and_down(gauge):
    gauge.inc()
    assert (gauge.value, type(gauge.value)) == (1, float)
    gauge.set(value=-2.5)
    gauge.inc(amount=10)
    gauge.dec()
    gauge.dec(-0.25)
    assert gauge.value == 6.75
    assert repr(gauge) == "<Gauge: 6.75>"


@pytest.mark.parametrize(
    "number",
    [3, 2**70, -(2**40), True, 0.5, Decimal("1.5"), Fraction(1, 4), np.float32(2), np.int8(-3)],
    ids=repr,
)
def test_it_takes_any_real_number(number):
    gauge = sc.Gauge()
    gauge.set(number)
    gauge.inc(number)
    gauge.inc(number)
    gauge.dec(number)
    assert gauge.value == 2 * float(number)


@pytest.mark.parametrize(
    ("method", "name"), [("set", "value"), ("inc", "amount"), ("dec", "amount")]
)
def test_bad_input_is_named_and_changes_nothing(level, method, name):
    level.set(7)
    call = getattr(level, method)
    for nan in (math.nan, Decimal("nan"), np.float32("nan")):
        with pytest.raises(ValueError, match=f"{name} must not be NaN"):
            call(nan)
    for other in ("1", b"1", None, 1j, [1], np.str_("1")):
        with pytest.raises(TypeError, match=f"{name} must be a real number"):
            call(other)
    with pytest.raises(TypeError, match="1 argument, got 2"):
        call(1, 2)
    with pytest.raises(TypeError, match="unexpected keyword argument 'by'"):
        call(by=1)
    with pytest.raises(TypeError, match="exactly 1 argument, got 0"):
        level.set()
    assert level.value == 7


def test_opposite_infinities_make_nan_until_the_next_set(level):
    level.set(10**400)
    assert level.value == math.inf
    level.dec(math.inf)
    assert math.isnan(level.value)
    level.set(1)
    assert level.value == 1


def test_a_share_never_begins_at_minus_zero():
    gauge = sc.Pool().gauge("g", combine="min")
    gauge.dec(0)
    assert repr(gauge.value) == "0.0"


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"combine": "mean"}, ValueError, "combine must be one of None, 'sum', .* got 'mean'"),
        ({"combine": sum}, TypeError, "combine must be a string"),
        ({"keep_dead": True}, ValueError, "keep_dead needs a combine"),
        ({"combine": "sum", "keep_dead": "no"}, TypeError, "keep_dead must be True or False"),
    ],
)
def test_a_bad_definition_is_named(arguments, error, words):
    pool = sc.Pool()
    with pytest.raises(error, match=words):
        pool.gauge("g", **arguments)
    assert pool.snapshot() == []


def test_only_a_gauge_in_a_pool_pickles():
    for copier in (pickle.dumps, copy.copy, copy.deepcopy):
        with pytest.raises(TypeError, match="not in a pool"):
            copier(sc.Gauge())
    gauge = sc.Pool().gauge("g", ["route"], combine="sum").labels("/")
    pickle.loads(pickle.dumps(gauge)).inc(2)
    assert gauge.value == 2


def test_a_reading_is_a_value():
    pool = sc.Pool()
    pool.gauge("g").set(1.5)
    [sample], [again] = pool.snapshot(), pool.snapshot()
    assert (sample.kind, sample.reading.value) == ("gauge", 1.5)
    assert {sample.reading, again.reading, pickle.loads(pickle.dumps(sample.reading))} == {
        sample.reading
    }
    with pytest.raises(AttributeError):
        sample.reading.value = 2
    pool.gauge("g").inc()
    assert pool.snapshot()[0].reading != sample.reading


@pytest.mark.parametrize("values", [(0.0, -0.0), (math.nan, -math.nan)], ids=str)
def test_readings_ignore_the_sign_of_zero_and_of_nan(values):
    one, other = map(sc._fast.GaugeReading, values)
    assert (one, hash(one)) == (other, hash(other))


def test_misuse_raises_and_never_crashes():
    blank = sc.Gauge.__new__(sc.Gauge)
    for use in (blank.inc, lambda: blank.set(1), lambda: blank.value, blank.track().__enter__):
        with pytest.raises(TypeError, match="not initialised"):
            use()
    assert repr(blank) == "<Gauge, not initialised>"
    gauge = sc.Gauge()
    with pytest.raises(TypeError, match="already initialised"):
        gauge.__init__()
    with pytest.raises(TypeError, match="must be a Gauge"):
        sc.Gauge.__init__(sc.Counter.__new__(sc.Counter))
    with pytest.raises(TypeError):
        type("Both", (sc.Gauge, sc.Counter), {})
    with pytest.raises(TypeError):
        type(gauge.track())()
    gauge.inc()
    gauge.track().__exit__(None, None, None)  # never entered
    assert gauge.value == 1


def test_threads_lose_no_update(gauge):
    def work():
        for _ in range(5000):
            gauge.inc(3)
            gauge.dec()

    in_threads(work)
    assert gauge.value == 40_000


def test_it_works_in_a_signal_handler_and_a_finalizer(level):
    class Leaver:
        def __del__(self):
            level.dec(0.5)

    before = signal.signal(signal.SIGUSR1, lambda *_: level.inc(2))
    try:
        signal.raise_signal(signal.SIGUSR1)
    finally:
        signal.signal(signal.SIGUSR1, before)
    Leaver()
    assert level.value == 1.5


# track()


def test_track_goes_down_again_when_the_body_raises(gauge):
    with contextlib.suppress(KeyError), gauge.track(), contextlib.ExitStack() as stack:
        stack.enter_context(gauge.track())
        inside = gauge.value
        raise KeyError
    assert (inside, gauge.value) == (2, 0)


def test_track_decorates_functions_methods_and_recursion(level):
    @level.track()
    def deepest(depth):
        """Goes down."""
        return level.value if depth == 1 else deepest(depth=depth - 1)

    class Endpoint:
        @level.track()
        def get(self):
            return self, level.value

    endpoint = Endpoint()
    assert (deepest(5), endpoint.get(), level.value) == (5, (endpoint, 1), 0)
    assert (deepest.__name__, deepest.__doc__) == ("deepest", "Goes down.")
    with pytest.raises(TypeError, match="must be callable"):
        level.track()(5)


def test_track_covers_the_whole_run_of_a_coroutine(level):
    @level.track()
    async def wait():
        await asyncio.Event().wait()

    async def main():
        tasks = [asyncio.ensure_future(wait()) for _ in range(3)]
        before = level.value
        await asyncio.sleep(0)
        during = level.value
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        return before, during, level.value

    assert asyncio.run(main()) == (0, 3, 0)


def test_threads_share_a_decorated_function_and_a_tracker(level):
    seen, tracker = [], level.track()
    all_inside = threading.Barrier(4, action=lambda: seen.append(level.value))
    tracked = level.track()(lambda wait: wait())

    def work():
        for _ in range(2000):
            with tracker:
                tracked(int)
        with tracker:
            tracked(all_inside.wait)

    in_threads(work)
    assert (seen, level.value) == ([8], 0)


@pytest.mark.parametrize("combine", [None, "sum"])
def test_a_removal_inside_track_subtracts_nothing_from_the_new_series(combine):
    family = sc.Pool().gauge("g", ["route"], combine=combine)
    with family.labels("/").track():
        family.clear()
        family.labels("/").inc(5)
    assert family.labels("/").value == 5


def test_a_block_that_forks_is_subtracted_once(level):
    for gauge in (level, sc.Pool().gauge("one value")):
        with gauge.track():
            child = os.fork()
            if child:
                assert exit_code(child) == 0
                assert gauge.value == 1
        if child == 0:
            os._exit(0)
        assert gauge.value == 0


def test_a_forked_child_subtracts_from_its_copy_of_a_private_gauge():
    gauge = sc.Gauge()
    tracker = gauge.track()

    def leave():
        tracker.__exit__(None, None, None)
        assert gauge.value == 0

    with tracker:
        in_child(leave)


@pytest.mark.parametrize("combine", [None, "sum"])
def test_a_block_is_not_subtracted_after_any_number_of_removals(combine):
    family = sc.Pool().gauge("g", ["label"], combine=combine)
    # Short generations have 12 bits, so some of these blocks end in the one that they began in.
    trackers = [family.labels("a").track() for _ in range(8200)]
    for tracker in trackers:
        tracker.__enter__()
    for tracker in trackers:
        family.remove("a")
        family.labels("a").set(0)
        tracker.__exit__(None, None, None)
        assert family.labels("a").value == 0
