"""What the OpenTelemetry SDK's readers see of an observed pool."""

import logging
import math
import os
import queue
import threading
import time

import pytest
from counting import in_c
from opentelemetry.metrics import CallbackOptions, NoOpMeter
from opentelemetry.metrics._internal import _ProxyMeter
from opentelemetry.sdk.metrics import Counter, MeterProvider, ObservableCounter
from opentelemetry.sdk.metrics.export import AggregationTemporality, InMemoryMetricReader
from opentelemetry.sdk.metrics.view import View
from pool_tools import in_child
from programs import TIMEOUT, run_python
from scrapes import ODD_VALUES, series

import scalable_counters as sc
from scalable_counters.opentelemetry import observe


def meter_for(*readers, views=()):
    return MeterProvider(readers, views=views, shutdown_on_exit=False).get_meter("test")


def metrics_of(reader):
    data = reader.get_metrics_data()
    scopes = data.resource_metrics[0].scope_metrics if data else []
    metrics = [metric for scope in scopes if scope.scope.name == "test" for metric in scope.metrics]
    assert len({metric.name for metric in metrics}) == len(metrics)
    return metrics


def collect(reader):
    return {
        series(metric.name, **point.attributes): point.value
        for metric in metrics_of(reader)
        for point in metric.data.data_points
    }


@pytest.fixture
def pool():
    return sc.Pool(redefine=True)


@pytest.fixture
def reader():
    return InMemoryMetricReader()


@pytest.fixture(params=["names made before observe", "names made after observe"])
def look(request, pool, reader, caplog):
    """A function that collects the metrics.

    Whether names are made before `observe` or after, the first collection must have them all, and
    the SDK must log no warning.
    """
    meter = meter_for(reader)
    if "after" in request.param:
        observe(pool, meter)

    def look(read=collect):
        observe(pool, meter)
        return read(reader)

    yield look
    assert not [each for each in caplog.get_records("call") if each.levelno >= logging.WARNING]


def test_the_reader_sees_the_pools_totals(pool, look):
    jobs = pool.counter("jobs", help="Jobs run.")
    requests = pool.family("http.server.requests", ["http.route"])
    jobs.inc(3)
    requests.labels("/idle")
    expected = {series("jobs"): 3, series("http.server.requests", **{"http.route": "/idle"}): 0}
    assert look() == expected
    for count, value in enumerate(ODD_VALUES):
        requests.labels(value).inc(count)
        expected[series("http.server.requests", **{"http.route": value})] = count
    jobs.inc()
    assert look() == {**expected, series("jobs"): 4}
    first = look(metrics_of)[0]
    assert (first.description, first.data.is_monotonic) == ("Jobs run.", True)


def test_neither_reset_nor_removal_lowers_a_total(pool, look):
    family, key = pool.family("x", ["n"]), series("x", n="1")
    family.labels(1).inc(5)
    assert look()[key] == 5
    family.labels(1).inc()
    family.labels(1).reset()
    assert look()[key] == 6
    family.remove(1)
    family.labels(1).inc(2)
    assert look()[key] == 8
    pool.remove("x")
    assert look()[key] == 8
    pool.family("x", ["n"]).labels(1).inc(10)
    assert look()[key] == 18


def test_a_series_that_is_made_again_and_passes_its_old_total_loses_nothing(pool, look):
    family = pool.family("x", ["n"])
    family.labels(1).inc(100)
    assert look() == {series("x", n="1"): 100}
    family.remove(1)
    family.labels(1).inc(150)
    assert look() == {series("x", n="1"): 250}


def test_a_reading_that_dips_neither_lowers_a_total_nor_counts_twice(pool, look):
    counter = pool.counter("x", sc.Exact())
    for state, total in [(10, 10), (9, 10), (11, 11)]:
        in_c("set_state", counter, state)
        assert look() == {series("x"): total}


def test_a_rollback_counts_nothing_twice(pool, look):
    totals = []
    for scheme in sc.Exact(), sc.Adaptive(), sc.Exact():
        pool.counter("x", scheme).inc(10)
        totals.append(look()[series("x")])
    assert totals == [10, 20, 30]


@pytest.mark.parametrize("late", [False, True])
def test_removal_lowers_no_sum_under_a_view_that_drops_the_label(pool, reader, late):
    delta = InMemoryMetricReader({ObservableCounter: AggregationTemporality.DELTA})
    meter = meter_for(reader, delta, views=[View(instrument_name="x", attribute_keys={"kept"})])
    if late:
        observe(pool, meter)
    family = pool.family("x", ["n"])
    for number in 1, 2:
        family.labels(number).inc(10)
    observe(pool, meter)
    assert (collect(reader), collect(delta)) == ({series("x"): 20}, {series("x"): 20})
    family.remove(1)
    family.labels(2).inc()
    assert (collect(reader), collect(delta)) == ({series("x"): 21}, {series("x"): 1})


def test_gauges_are_reported_while_they_exist_and_are_finite(pool, look):
    family = pool.gauge("celsius", ["room"], help="Warmth.")
    family.labels("hall").set(-2.5)
    family.labels("oven").set(math.inf)
    pool.gauge("memory", combine="each").set(7)
    pool.histogram("seconds").observe(1)
    memory = {series("memory", pid=str(os.getpid())): 7}
    assert look() == {series("celsius", room="hall"): -2.5, **memory}
    assert {type(metric.data).__name__ for metric in look(metrics_of)} == {"Gauge"}
    family.remove("hall")
    assert look() == memory


def test_no_gauge_or_empty_family_takes_a_counters_name(pool, look):
    pool.family("Y", ["n"])
    pool.counter("y").inc(3)
    pool.gauge("X").set(1)
    pool.counter("x").inc(2)
    assert look() == {series("x"): 2, series("y"): 3, series("u___58_"): 1}


def test_a_name_that_changes_its_kind_gets_another_instrument(pool, look):
    pool.counter("x").inc(2)
    look()
    pool.gauge("x").set(1)
    assert look() == {series("x"): 2, series("u__x"): 1}


def test_saturation_clears_with_a_reset_and_leaves_no_deviation(pool, look):
    counter = pool.counter("x", sc.Exact(8))
    counter.inc(300)
    assert look()[series("x/saturated")] == 1
    counter.reset()
    values = look()
    assert (values.pop(series("x/stddev"), 0), values) == (0, {series("x"): 255})


def test_a_forked_child_reports_nothing_while_its_parent_does(pool, look):
    pool.counter("x").inc(400)
    pool.gauge("y").set(1)
    assert look() == {series("x"): 400, series("y"): 1}

    def child():
        assert look() == {}

    in_child(child)
    assert look() == {series("x"): 400, series("y"): 1}


def test_separate_calls_each_report(pool, reader):
    pool.counter("x").inc()
    observe(pool, meter_for(reader))
    assert collect(reader) == {series("x"): 1}

    def child():
        observe(pool, meter_for(own := InMemoryMetricReader()))
        assert collect(own) == {series("x"): 1}

    in_child(child)


def test_uncertainty_and_saturation_stand_beside_a_counter(pool, look):
    pool.counter("rough").merge(sc.Reading(1000, 30.0, exact=False, saturated=False))
    pool.counter("full", sc.Exact(bits=8)).inc(300)
    pool.counter("exact").inc()
    for _ in range(2):
        values = look()
        assert (values[series("rough/stddev")], values[series("full/saturated")]) == (30, 1)
        assert not values.keys() & {series("exact/stddev"), series("rough/saturated")}


def test_every_odd_name_gets_instruments_of_its_own(pool, look):
    plain = ["a.b", "a_b", "a/b-c", "jobs", "jobs_stddev", "y" * 255, "y" * 254]
    odd = ["", "9", "_a", "a b", "é", "\udc80", "a\0", "a\n", "JOBS", "Jobs", "jobs/stddev"]
    odd += ["u__", "U__9", "z" * 256, "z" * 4096, "é" * 2000, "é" * 1999, "Y" * 255]
    names = [*plain, *odd, "scalable_counters.collection"]
    for number, name in enumerate(names, 1):
        pool.counter(name, help=name).merge(sc.Reading(number, number / 64, False, False))
    values = look()
    numbers = range(1, len(names) + 1)
    assert sorted(values.values()) == [*(number / 64 for number in numbers), *numbers]
    assert [values[series(name)] for name in plain] == list(numbers[: len(plain)])
    for metric in look(metrics_of):
        metric.description.encode()


def test_a_later_name_never_takes_over_an_exported_one(pool, look):
    pool.counter("Jobs").inc(1)
    assert look() == {series("jobs"): 1}
    pool.remove("Jobs")
    pool.counter("jobs").inc(2)
    values = look()
    assert (values[series("jobs")], values[series("u__jobs")]) == (1, 2)


def test_odd_labels_keep_their_series_apart_and_encodable(pool, look):
    family = pool.family("x", ["", "_", "\udc80"])
    family.labels("a", "b", "\udc80").inc(1)
    family.labels("c", "b", "\udc80").inc(2)
    assert look() == {
        series("x", **{"__": first, "_": "b", "\ufffddc80": "\ufffddc80"}): count
        for first, count in [("a", 1), ("c", 2)]
    }


def test_a_count_past_the_protocols_integers_becomes_a_float(pool, look):
    counter = pool.counter("x", sc.Exact())
    counter.inc(2**63 - 1)
    assert look()[series("x")] == 2**63 - 1
    counter.inc()
    assert repr(look()[series("x")]) == repr(2.0**63)


def test_cumulative_and_delta_readers_each_see_every_event_once(pool, reader):
    delta = InMemoryMetricReader(
        dict.fromkeys([Counter, ObservableCounter], AggregationTemporality.DELTA)
    )
    pool.counter("early")
    observe(pool, meter_for(reader, delta))
    for count in 1, 2, 3:
        for name in "early", "late":
            pool.counter(name).inc(5)
        assert collect(reader) == {series("early"): 5 * count, series("late"): 5 * count}
        assert collect(delta) == {series("early"): 5, series("late"): 5}


def test_a_name_from_another_process_is_in_the_very_next_collection(pool_name, reader):
    sc.Pool(pool_name)
    with sc.Pool(pool_name, readonly=True) as pool:
        observe(pool, meter_for(reader))
    assert collect(reader) == {}
    run_python(f"import scalable_counters as sc; sc.Pool({pool_name!r}).counter('x').inc(4)")
    assert collect(reader) == {series("x"): 4}


def test_two_pools_on_one_meter_stay_apart(reader):
    meter = meter_for(reader)
    for count in 1, 2, 3:
        pool = sc.Pool()
        observe(pool, meter)
        pool.counter("x").inc(count)
    assert sorted(collect(reader).values()) == [1, 2, 3]


def test_pools_observed_before_there_is_a_provider_are_all_reported():
    done = run_python("""
        from opentelemetry import metrics
        from opentelemetry.sdk.metrics import MeterProvider, export
        import scalable_counters as sc

        pools = [sc.Pool() for _ in range(3)]
        for count, pool in enumerate(pools, 1):
            pool.counter("x").inc(count)
        for pool in pools[0], pools[1], pools[0]:
            sc.opentelemetry.observe(pool, metrics.get_meter("shop"))
        reader = export.InMemoryMetricReader()
        metrics.set_meter_provider(MeterProvider([reader]))
        for pool in pools:
            sc.opentelemetry.observe(pool, metrics.get_meter("shop"))
        [scope] = reader.get_metrics_data().resource_metrics[0].scope_metrics
        print([point.value for each in scope.metrics for point in each.data.data_points])
    """)
    assert (done.stdout, done.stderr) == ("[1, 2, 3]\n", "")


def test_a_collection_ends_while_another_thread_waits_to_register_an_instrument(pool, reader):
    """That thread holds the lock of the API's proxy meter, and waits for the collection's."""
    provider, proxy = MeterProvider([reader], shutdown_on_exit=False), _ProxyMeter("test")
    proxy.on_set_meter_provider(provider)
    rival = threading.Thread(target=proxy.create_observable_gauge, args=["rival"], daemon=True)

    def start_rival(_):
        rival.start()
        while not proxy._lock.locked():
            time.sleep(0.001)
        return []

    proxy.create_observable_gauge("first", [start_rival])
    observe(pool, proxy)
    pool.counter("x").inc()
    assert collect(reader) == {series("x"): 1}
    rival.join(TIMEOUT)


def test_another_implementation_of_meter_gets_a_later_name_from_another_thread(pool):
    made = queue.Queue()

    class OtherMeter(NoOpMeter):
        def create_observable_gauge(self, name, callbacks, **_):
            made.put((name, *callbacks, threading.current_thread()))

    observe(pool, OtherMeter("test"))
    _, trigger, _ = made.get_nowait()
    pool.gauge("x").set(3)
    trigger(CallbackOptions())
    name, callback, thread = made.get(timeout=TIMEOUT)
    assert (name, [each.value for each in callback(CallbackOptions())]) == ("x", [3])
    assert thread is not threading.current_thread()


def test_the_last_export_holds_a_name_made_just_before_exit():
    done = run_python("""
        from opentelemetry import metrics
        from opentelemetry.sdk.metrics import MeterProvider, export
        import scalable_counters as sc

        pool = sc.Pool()
        sc.opentelemetry.observe(pool, metrics.get_meter("a proxy, so far"))
        reader = export.PeriodicExportingMetricReader(export.ConsoleMetricExporter())
        metrics.set_meter_provider(MeterProvider([reader]))
        pool.counter("last.words").inc(12345)
    """)
    assert ('"value": 12345' in done.stdout, done.stderr) == (True, "")


def test_a_truncated_pool_reports_nothing_and_spoils_no_other_instrument(tmp_path, reader, caplog):
    pool, meter = sc.Pool(path=tmp_path / "pool"), meter_for(reader)
    pool.counter("x").inc()
    observe(pool, meter)
    meter.create_counter("other").add(1)
    assert len(collect(reader)) == 2
    os.truncate(tmp_path / "pool", 0)
    assert collect(reader) == {series("other"): 1}
    assert "PoolFormatError" in caplog.text


def test_wrong_arguments_are_refused(pool):
    with pytest.raises(TypeError, match="pool must be a Pool"):
        observe(NoOpMeter("test"), pool)
    with pytest.raises(TypeError, match="meter must be"):
        observe(pool, MeterProvider(shutdown_on_exit=False))
