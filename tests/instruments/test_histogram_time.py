"""`time()`, as a context manager and as a decorator."""

import asyncio
import contextlib
import gc
import inspect
import sys
import threading
import time
import types
import weakref
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

import scalable_counters as sc

NAP = 0.005


@pytest.fixture
def histogram():
    """Its first bucket counts the runs that did not sleep, and its second those that did."""
    return sc.Histogram([NAP * 0.99])


def test_it_observes_the_seconds_of_the_body_even_if_that_raises(histogram):
    start = time.perf_counter()
    with pytest.raises(KeyError), histogram.time():  # noqa: PT012
        time.sleep(NAP)
        raise KeyError
    assert NAP <= histogram.read().sum <= time.perf_counter() - start
    assert histogram.read().counts == (0, 1)


def test_every_way_to_enter_a_context(histogram):
    timer = histogram.time()
    for _ in range(2):
        with timer:
            pass
    with contextlib.ExitStack() as stack:
        stack.enter_context(timer)
    timer.__enter__()
    assert not timer.__exit__(None, None, None)
    assert isinstance(timer, contextlib.AbstractContextManager)
    assert histogram.read().count == 4


def test_one_timer_cannot_time_two_things_at_once(histogram):
    timer = histogram.time()
    with timer, pytest.raises(RuntimeError, match="already running"), timer:
        pass
    with pytest.raises(RuntimeError, match="not running"):
        timer.__exit__(None, None, None)
    assert histogram.read().count == 1


def test_a_timer_outlives_its_histogram_and_makes_no_cycle():
    histogram = type("Keeper", (sc.Histogram,), {})()
    histogram.timer = timer = histogram.time()
    reference = weakref.ref(histogram)
    del histogram
    gc.collect()
    with timer:
        assert reference() is None


def test_functions_and_methods_keep_their_names_docs_and_signatures(histogram):
    class Shop:
        @histogram.time()
        def price(self, item, *, tax=0):
            """In cents."""
            return item + tax

        @histogram.time()
        @classmethod
        def kind(cls):
            return cls

        @histogram.time()
        @staticmethod
        def fail():
            raise KeyError

    assert (Shop().price(1, tax=2), Shop().kind()) == (3, Shop)
    with pytest.raises(KeyError):
        Shop().fail()
    assert (Shop.price.__name__, Shop.price.__doc__) == ("price", "In cents.")
    assert str(inspect.signature(Shop.price)) == "(self, item, *, tax=0)"
    assert histogram.read().count == 3


def test_only_a_function_is_decorated(histogram):
    with pytest.raises(TypeError, match="must be callable, got int"):
        histogram.time()(5)
    with pytest.raises(TypeError, match="takes one function"):
        histogram.time()(print, print)
    with pytest.raises(TypeError, match="takes no arguments"):
        histogram.time(print)


def test_each_level_of_a_recursion_has_its_own_start_in_each_thread(histogram):
    together = threading.Barrier(8)

    @histogram.time()
    def descend(depth):
        if depth == 9:
            together.wait()
            time.sleep(NAP)
        return descend(depth - 1) + 1 if depth else 0

    with ThreadPoolExecutor(8) as threads:
        assert list(threads.map(descend, [9] * 8)) == [9] * 8
    reading = histogram.read()
    assert reading.count == 80
    assert reading.counts[1] >= 8


def test_many_threads_lose_no_run(histogram):
    timed = histogram.time()(lambda: None)

    def work(_):
        for _ in range(5000):
            with histogram.time():
                timed()

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(8)))
    assert histogram.read().count == 80_000


def test_a_coroutine_is_timed_to_its_end_or_its_cancellation(histogram):
    @histogram.time()
    async def nap(seconds):
        await asyncio.sleep(seconds)
        return seconds

    async def main():
        endless = asyncio.create_task(nap(1000))
        assert await asyncio.gather(*(nap(NAP) for _ in range(20))) == [NAP] * 20
        endless.cancel()

    assert inspect.iscoroutinefunction(nap)
    asyncio.run(main())
    assert histogram.read().counts == (0, 21)


def test_an_object_whose_call_is_a_coroutine_is_timed_to_its_end(histogram):
    class AsgiApplication:
        async def __call__(self):
            time.sleep(NAP)

    asyncio.run(histogram.time()(AsgiApplication())())
    assert histogram.read().counts == (0, 1)
    assert inspect.iscoroutinefunction(histogram.time()(AsgiApplication()))


def test_generators_are_timed_to_their_end_and_still_take_what_is_sent(histogram):
    @histogram.time()
    def echo():
        return (yield 1)

    @histogram.time()
    async def async_echo():
        try:
            yield (yield 1)
        except KeyError:
            yield "caught"

    async def main():
        plain, other = echo(), async_echo()
        assert (next(plain), await anext(other)) == (1, 1)
        await asyncio.sleep(NAP)
        with pytest.raises(StopIteration, match="2"):
            plain.send(2)
        assert (await other.asend(2), await other.athrow(KeyError())) == (2, "caught")
        await other.aclose()

    asyncio.run(main())
    assert histogram.read().counts == (0, 2)


@pytest.mark.parametrize("ended_by", ["the loop's shutdown", "the collector"])
def test_an_abandoned_async_generator_is_closed_once(histogram, ended_by):
    kept, errors, cleaned = [], [], asyncio.Event()

    @histogram.time()
    async def rows():
        try:
            yield 1
        finally:
            await asyncio.sleep(0)
            cleaned.set()

    async def main():
        asyncio.get_running_loop().set_exception_handler(lambda _, error: errors.append(error))
        hooks, cycle = sys.get_asyncgen_hooks(), [rows()]
        await anext(cycle[0])
        assert sys.get_asyncgen_hooks() == hooks
        (cycle if ended_by == "the collector" else kept).append(cycle)
        del cycle
        gc.collect()
        if not kept:
            await cleaned.wait()

    asyncio.run(main())
    gc.collect()  # a task reports its error when it is freed
    assert (errors, cleaned.is_set(), histogram.read().count) == ([], True, 1)


def test_a_generator_that_could_be_awaited_still_can(histogram):
    @types.coroutine
    def pause(result):
        yield
        return result

    async def main():
        return await histogram.time()(pause)(1), await histogram.time()(partial(pause, 2))()

    assert asyncio.run(main()) == (1, 2)
    assert histogram.read().count == 2


def test_a_timer_tells_the_seconds_that_it_observed(histogram):
    with contextlib.suppress(KeyError), histogram.time() as timer:
        assert timer.seconds is None
        time.sleep(NAP)
        raise KeyError
    assert timer.seconds == histogram.read().sum >= NAP * 0.99
    del timer  # The next timer reuses its memory.
    with contextlib.ExitStack() as stack:
        timer = stack.enter_context(histogram.time())
        assert timer.seconds is None
    assert timer.seconds > 0
