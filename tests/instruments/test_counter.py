"""What `Counter` and `LocalCounter` both promise."""

import copy
import math
import pickle
import threading
from unittest import mock

import numpy as np
import pytest
from counting import COARSE, SCHEMES, STATE_TABLES, counted, each, in_c, in_threads
from programs import run_python

import scalable_counters as sc

both_kinds = pytest.mark.parametrize("kind", [sc.Counter, sc.LocalCounter])
MOST = 2**64 - 1


@both_kinds
def test_the_default_counts_exactly(kind):
    counter = kind()
    counter.inc()
    assert repr(counter.read()) == "Reading(value=1, stddev=0.0, exact=True, saturated=False)"
    for amount in (0, 1, 5, np.int8(7), np.uint64(2**63)):
        counter.inc(amount)
    counter.inc(amount=3)
    assert counter.value == 2**63 + 17
    assert counter.read().exact


@each("scheme", SCHEMES)
def test_value_is_an_int_only_for_schemes_that_count_in_integers(scheme):
    counter = counted(scheme, 30)
    wanted = int if isinstance(scheme, sc.Exact | sc.Adaptive | sc.PerCPU) else float
    assert (
        type(counter.value) is type(counter.read().value) is type(counter.reset().value) is wanted
    )


@both_kinds
@each("scheme", STATE_TABLES)
def test_reset_returns_the_reading_that_it_replaced(kind, scheme):
    counter = counted(scheme, 100, kind)
    before = counter.read()
    assert counter.reset() == before
    assert counter.read() == kind(scheme).read()
    assert counter.value == 0


@both_kinds
@each("scheme", COARSE)
def test_exact_is_claimed_only_for_the_true_count_and_value_never_falls(kind, scheme):
    for _ in range(30):
        counter, events, last = kind(scheme), 0, 0
        for amount in (1, 1, 2, 1, 1, 3, 1, 1, 1, 9, 1, 1):
            counter.inc(amount)
            events += amount
            reading = counter.read()
            assert reading.value >= last
            assert reading.value == events if reading.exact else reading.stddev > 0
            last = reading.value


def test_csuros_is_exact_below_m_and_sampled_is_unsure_even_at_zero():
    assert counted(sc.Csuros(20), 19).read() == sc.Reading(19.0, 0.0, True, False)
    assert not sc.Counter(sc.Sampled(0.5)).read().exact
    assert not sc.LocalCounter(sc.Sampled(0.5)).merged(sc.Exact()).read().exact


def schemes_of_width(bits):
    yield from (sc.Exact(bits), sc.Sampled(0.75, bits), sc.Csuros(2**63, bits=bits))
    yield from (sc.Morris(1 + 2**-52, bits), sc.Morris(2, bits), sc.Csuros(5, 1.1, bits))
    if bits > 1:
        yield sc.DLMFloat(min(bits - 1, 52), threshold=2, bits=bits)


@both_kinds
@each("bits", range(1, 65))
def test_saturates_at_every_width_and_says_so(kind, bits):
    for scheme in schemes_of_width(bits):
        counter = kind(scheme)
        for _ in range(4):
            counter.inc(MOST)
            counter.inc()
        reading = counter.read()
        assert reading.saturated == (reading.value == scheme.max_count)
        assert not reading.exact
        if scheme.max_count <= 2 * MOST:
            assert reading.saturated
            assert reading.interval()[1] == math.inf
        else:
            low, high = reading.interval(1 - 1e-6)
            assert low <= 4 * MOST + 4 <= high
        assert counter.reset() == reading
        assert not counter.read().saturated


@both_kinds
@each("scheme", [sc.Exact(3), sc.Morris(2, 2), sc.DLMFloat(2, bits=3), sc.Sampled(0.5, 2)])
def test_single_events_stop_at_the_top(kind, scheme):
    reading = counted(scheme, 1000, kind).read()
    assert (reading.value, reading.saturated, reading.exact) == (scheme.max_count, True, False)


def test_adaptive_saturates_too():
    counter = sc.Counter()
    counter.inc(MOST - 1)
    assert counter.read() == sc.Reading(MOST - 1, 0.0, True, False)
    for _ in range(3):
        counter.inc()
    assert (counter.value, counter.read().saturated) == (sc.Adaptive().max_count, True)


@both_kinds
@each(
    "scheme", [sc.Exact(), sc.Sampled(1, 64), sc.Csuros(2**40, bits=64), sc.DLMFloat(40, bits=64)]
)
def test_counts_past_32_bits_one_event_at_a_time(kind, scheme):
    counter = kind(scheme)
    counter.inc(2**32 - 5)
    for _ in range(10):
        counter.inc()
    assert (counter.value, counter.read().exact) == (2**32 + 5, True)


@both_kinds
@each("scheme", [sc.Morris(1.08, 10), sc.DLMFloat(), sc.DLMProbability(), sc.Sampled(1e-18)])
@each("amount", [2**33, MOST])
def test_huge_amounts_are_unbiased(kind, scheme, amount):
    counter, trials, total = kind(scheme), 400, 0
    for _ in range(trials):
        counter.inc(amount)
        counter.inc(amount)
        total += counter.reset().value
    assert abs(total / trials - 2 * amount) <= 5 * scheme.stddev(2 * amount) / math.sqrt(trials)


class Unconvertible:
    def __index__(self):
        raise TypeError("no")


@both_kinds
@each("scheme", [sc.Exact(), sc.Csuros(16)])
def test_a_bad_amount_is_refused_and_counts_nothing(kind, scheme):
    counter = counted(scheme, 3, kind)
    for amount in (-1, 2**64, -(2**70), 10**5000, np.int64(-1)):
        with pytest.raises(ValueError, match=r"amount must be between 0 and 2\*\*64 - 1"):
            counter.inc(amount)
    for amount in (1.0, math.nan, "1", None, [1], np.float64(1), np.ones(2, int), Unconvertible()):
        with pytest.raises(TypeError):
            counter.inc(amount)
    for arguments, keywords in [((1, 2), {}), ((1,), {"amount": 1}), ((), {"n": 1})]:
        with pytest.raises(TypeError, match="inc"):
            counter.inc(*arguments, **keywords)
    assert counter.value == 3


@both_kinds
@pytest.mark.parametrize("scheme", ["morris", 8, sc.Morris, object.__new__(sc.Morris)], ids=type)
def test_what_is_no_scheme_is_refused(kind, scheme):
    with pytest.raises(TypeError, match="scheme must be"):
        kind(scheme)


@both_kinds
@pytest.mark.parametrize("duplicate", [pickle.dumps, copy.copy, copy.deepcopy])
def test_a_private_counter_is_not_silently_copied(kind, duplicate):
    with pytest.raises(TypeError, match=r"Pool.*read\(\)"):
        duplicate(kind())


@both_kinds
def test_initialising_again_leaves_the_count_and_the_address(kind):
    counter = counted(sc.Exact(), 3, kind)
    address = counter.address
    with pytest.raises(TypeError, match="already"):
        counter.__init__()
    assert (counter.value, counter.address) == (3, address)


def test_misuse_of_the_classes_raises_and_does_not_crash():
    run_python("""
        import pickle, scalable_counters as sc

        def refused(call):
            try:
                call()
            except (TypeError, AttributeError):
                return
            raise SystemExit(f"accepted: line {call.__code__.co_firstlineno}")

        for kind, other in [(sc.Counter, sc.LocalCounter), (sc.LocalCounter, sc.Counter)]:
            bare = kind.__new__(kind)
            assert "not initialised" in repr(bare)
            for name in "inc read reset merged value state scheme address".split():
                refused(lambda: getattr(bare, name)())
            refused(lambda: bare.inc(2))
            refused(lambda: bare.merge(sc.Counter()))
            refused(lambda: sc.Counter().merge(bare))
            refused(lambda: pickle.dumps(bare))
            refused(lambda: other.__init__(bare))
            refused(lambda: other.reset(kind()))
            refused(lambda: other.inc(kind()))
            refused(lambda: setattr(kind(), "__class__", other))
            refused(lambda: type("Both", (kind, other), {}))
        refused(lambda: sc.Counter.merge(sc.LocalCounter(), sc.Counter()))
        refused(lambda: sc.Counter.state.fget(sc.LocalCounter()))
        refused(lambda: sc.Counter().merge(object.__new__(sc.Reading)))
        refused(lambda: object.__new__(sc.Morris).estimate(1))
        refused(lambda: object.__new__(sc.Morris).stddev(1))
    """)


@both_kinds
def test_a_mock_does_not_reach_the_core(kind):
    with pytest.raises(TypeError):
        sc.Counter().merge(mock.MagicMock(spec=kind))


@both_kinds
def test_reset_during_increments_loses_no_event(kind):
    counter, enough, taken = kind(sc.Exact()), threading.Event(), []
    function = "count" if kind is sc.Counter else "count_locally"
    roles = ["reset", "reset", "write", "write"]

    def work():
        events, role = 0, roles.pop()
        while not enough.is_set():
            if role == "write":
                in_c(function, counter, 100_000)
                counter.inc(7)
                events += 100_007
            elif (reading := counter.reset()).value:
                taken.append(reading)
                if len(taken) >= 100:
                    enough.set()
        return events

    assert sum(in_threads(4, work)) == sum(reading.value for reading in taken) + counter.value
    assert all(reading.exact for reading in taken)


@both_kinds
@each("scheme", [sc.Sampled(0.5, 48), sc.Morris(1 + 1e-7, 40), sc.DLMProbability(1e7)])
def test_native_threads_that_write_often_are_counted_without_bias(kind, scheme):
    counter, events = kind(scheme), 500_000
    function = "count" if kind is sc.Counter else "count_locally"
    in_threads(4, lambda: in_c(function, counter, events))
    assert abs(counter.value - 4 * events) < 7 * scheme.stddev(4 * events)


def a_run(kind=sc.Counter, between=lambda counter: None):
    counter, values = kind(sc.Sampled(0.5)), []
    for _ in range(100):
        counter.inc()
        between(counter)
        values.append(counter.value)
    return values


@each("seed", [0, 7, MOST, -1, 2**200, np.int32(7)])
def test_a_seed_repeats_a_run_and_reading_draws_nothing(seed):
    sc.seed(seed)
    first = a_run()
    sc.seed(seed)
    assert a_run(sc.LocalCounter, between=lambda counter: counter.read().interval()) == first
    sc.seed(int(seed) + 2**64)
    assert a_run() != first


def test_a_seed_reaches_only_the_calling_thread():
    sc.seed(5)
    wanted = a_run()
    sc.seed(5)
    runs = in_threads(3, a_run)
    in_threads(1, lambda: sc.seed(6))
    assert a_run() == wanted
    assert len({tuple(run) for run in [wanted, *runs]}) == 4


@each("seed", [1.5, "1", None])
def test_a_seed_must_be_an_integer(seed):
    with pytest.raises(TypeError, match="seed must be an integer"):
        sc.seed(seed)


@pytest.mark.parametrize("make", [sc.Counter, sc.LocalCounter, sc.Gauge])
def test_int_float_and_format_give_the_value(make):
    instrument = make()
    instrument.inc(1234567)
    assert (int(instrument), float(instrument)) == (1234567, 1234567.0)
    assert f"{instrument:,.0f}" == "1,234,567"
    assert f"{instrument}" == repr(instrument)
    assert make(), "one that is at zero is still true"


def test_int_and_format_keep_every_digit_of_a_large_count():
    counter = sc.Counter(sc.Exact())
    counter.inc(2**63 + 1)
    assert (int(counter), f"{counter:d}") == (2**63 + 1, str(2**63 + 1))
