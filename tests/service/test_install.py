"""What prometheus_client documents, and what libraries do to it, after `install`."""

import asyncio
import copy
import gc
import inspect
import pickle
import re
import threading
import weakref
from decimal import Decimal  # noqa: F401
from fractions import Fraction
from unittest import mock

import numpy as np
import prometheus_client
import pytest
from prometheus_client import (
    CollectorRegistry,
    Counter,
    Enum,
    Gauge,
    Histogram,
    Info,
    Summary,
    context_managers,
    generate_latest,
    push_to_gateway,
    write_to_textfile,
)
from prometheus_client.multiprocess import MultiProcessCollector, mark_process_dead
from prometheus_client.openmetrics import exposition as openmetrics
from prometheus_client.samples import Sample
from scrapes import parsed, series, text_of
from services import in_a_worker, page_of, whole_service

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector, install


def busy_registry():
    registry = CollectorRegistry()
    options = {"registry": registry, "namespace": "shop", "subsystem": "web"}
    counter = Counter("sent_total", "Two\nlines \\", ["z", "a"], unit="bytes", **options)
    for value in "b", "é", "a", None:
        counter.labels(value, 1).inc(1.5, {"trace": "t"})
    counter.remove("b", 1)
    counter.labels("b", 1)
    Counter("unused", "", ["a"], **options)
    for mode in sorted(Gauge._MULTIPROC_MODES):
        gauge = Gauge(mode, "", ["a"], multiprocess_mode=mode, **options)
        gauge.labels("set").set(-2)
        gauge.labels("unset")
        gauge.labels("function").set_function(lambda: 9)
    Gauge("own_pid", "", ["pid"], **options).labels(7).inc()
    Summary("size", "", **options).observe(-3)
    for name, buckets in {"plain": Histogram.DEFAULT_BUCKETS, "signed": [-1, "1e3"]}.items():
        histogram = Histogram(name, "", ["a"], buckets=buckets, **options).labels("x")
        histogram.observe(0.2, {"trace": "u"})
        histogram.observe(5)
    info = Info("build", "", ["part"], **options)
    info.labels("web").info({"version": "1"})
    info.labels("unset")
    Enum("state", "", ["part"], states=["up", "down"], **options).labels("web").state("down")
    return registry


@pytest.mark.parametrize("encode", [generate_latest, openmetrics.generate_latest])
def test_a_lone_processs_scrape_does_not_change(library, encode):
    def page():
        text = encode(busy_registry()).decode()
        return re.sub(
            r"1\.?\d{6,}[\d.e+]*\n", "TIME\n", re.sub(".*scalable_counters_.*\n", "", text)
        )

    before = page()
    install(sc.Pool())
    assert page() == before


@pytest.mark.parametrize(
    "mistake",
    [
        "counter.inc()",
        "counter.labels()",
        "counter.labels(1, 2)",
        "counter.labels(b=1)",
        "counter.labels(1, a=1)",
        "counter.labels(1).labels(1)",
        "counter.labels(1).inc(-1)",
        "counter.labels(1).inc(-0.5)",
        "counter.labels(1).inc(None)",
        "counter.labels(1).inc(10**400)",
        "counter.labels(1).inc(Decimal(1))",
        "counter.labels(1).inc(1, amount=1)",
        "counter.labels(1).inc(1, None, exemplar=None)",
        "counter.labels(1).inc(1, {'a': 'b' * 200})",
        "counter.remove(1, 2)",
        "Counter.inc()",
        "Counter.inc(Counter)",
        "Counter.inc(summary)",
        "Counter.labels()",
        "latest.labels(1)",
        "latest.inc()",
        "latest.dec(1)",
        "latest.set()",
        "latest.set(amount=1)",
        "latest.time(1)",
        "summary.observe()",
        "summary.observe(1, None)",
        "summary.time()(1)",
        "Enum('e', '', states=['a'], registry=None).state('b')",
        "Info('i', '', ['a'], registry=None).labels(1).info({'a': '1'})",
    ],
)
def test_a_mistake_raises_what_it_did(library, mistake):
    def raised():
        names = {
            "counter": Counter("c", "", ["a"], registry=None),
            "latest": Gauge("g", "", registry=None, multiprocess_mode="mostrecent"),
            "summary": Summary("s", "", registry=None),
        }
        try:
            eval(mistake, globals(), names)
        except Exception as error:
            return type(error), str(error)

    before = raised()
    install(sc.Pool(max_bytes=1 << 20))
    assert before is not None
    assert raised() == before


@pytest.mark.parametrize("number", [2, 2**40, 0.5, True, Fraction(1, 4), np.float32(2), np.int8(3)])
def test_any_number_that_was_taken_still_is(pool, registry, number):
    Counter("c", "", registry=registry).inc(number, exemplar=None)
    Gauge("g", "", registry=registry).dec(amount=number)
    Summary("s", "", registry=registry).observe(number)
    values = [registry.get_sample_value(name) for name in ("c_total", "g", "s_sum")]
    assert values == [number, -number, number]


def test_a_subclass_keeps_its_overrides(pool, registry):
    class Doubling(Histogram):
        def __init__(self, name, documentation="", **options):
            super().__init__(name, documentation, **options)
            self.seen = []

        def observe(self, amount):
            self.seen.append(amount)
            super().observe(2)

        def _child_samples(self):
            return [*super()._child_samples(), Sample("_seen", {}, len(self.seen), None, None)]

    histogram = Doubling("h", labelnames=["a"], registry=registry)
    with histogram.labels("x").time():
        pass
    in_a_worker(lambda: Histogram.observe(histogram.labels("elsewhere"), 1))
    assert type(histogram.labels("x")) is Doubling
    assert page_of(registry).items() >= {
        (series("h_sum", a="x"), 2),
        (series("h_seen", a="x"), 1),
        (series("h_sum", a="elsewhere"), 1),
        (series("h_seen", a="elsewhere"), 0),
    }


def test_a_subclass_that_makes_its_own_children_and_values_is_on_the_pool(pool):
    class Own(Counter):
        def labels(self, *values):
            return Own(self._name, "", self._labelnames, _labelvalues=values)

        def _metric_init(self):
            self._value = prometheus_client.values.MutexValue("", "", "", (), (), "")

    Own("c", "", ["a"], registry=None).labels("x").inc()
    assert page_of(whole_service()) == {series("c_total", a="x"): 1}


def test_a_child_that_is_made_by_hand_is_on_the_pool(pool):
    def child(kind, name, value, **options):
        return kind(name, "", ["a"], _labelvalues=[value], **options)

    for value in "1", 1:
        child(Counter, "c", value).inc()
        child(Info, "i", value).info({"b": "2"})
    assert page_of(whole_service()) == {
        series("c_total", a="1"): 2,
        series("i_info", a="1", b="2"): 1,
    }

    parent = Histogram("h", "", ["a"], buckets=[3], registry=None)
    with pytest.warns(RuntimeWarning, match="the metric's buckets"):
        child(Histogram, "h", "x", buckets=[1, 2, 3]).observe(2.5, {"trace": "t"})
    assert page_of(parent)[series("h_bucket", a="x", le="3.0")] == 1


@pytest.mark.parametrize("autospec", [None, True])
def test_a_mock_on_the_class_gets_the_calls(pool, registry, autospec):
    child = Counter("c", "", ["a"], registry=registry).labels("x")
    with mock.patch.object(Counter, "inc", autospec=autospec) as inc:
        child.inc(2)
    inc.assert_called_once_with(*[child] * bool(autospec), 2)
    child.inc()
    assert registry.get_sample_value("c_total", {"a": "x"}) == 1


def test_a_mock_on_a_metric_or_the_clock_is_heeded(pool, registry):
    summary = Summary("s", "", registry=registry)
    timed = summary.time()(lambda: None)
    with mock.patch.object(summary, "observe") as observe, summary.time():
        pass
    observe.assert_called_once()
    with mock.patch.object(context_managers, "default_timer", side_effect=[1, 3, 10, 15]):
        with summary.time():
            pass
        timed()
    assert page_of(registry).items() >= {(series("s_count"), 2), (series("s_sum"), 7)}


def test_an_info_shows_its_last_value_whatever_the_clock_says(pool, registry):
    info = Info("i", "", registry=registry)
    for now, version in (9, "1"), (9, "2"), (9, "1"), (5, "3"):
        with mock.patch("time.time", return_value=now):
            info.info({"version": version})
        assert page_of(registry) == {series("i_info", version=version): 1}


def test_methods_look_as_they_did(library):
    def looks():
        methods = Counter.inc, Counter.labels, Gauge.time, Gauge("g", "", registry=None).set
        return [(str(inspect.signature(each)), each.__name__, each.__doc__) for each in methods]

    before = looks()
    install(sc.Pool())
    assert looks() == before


@pytest.mark.parametrize(
    "misuse",
    [
        "object.__new__(method)",
        "type('Sub', (method,), {})",
        "class Sub(method): pass",
        "type(method)()",
        "type.__repr__(method)",
        "method[int]",
        "raise method",
        "super(method, counter)",
        "counter.__class__ = method",
    ],
)
def test_a_method_is_no_class(pool, misuse):
    """To the interpreter it looks like one, which makes its calls faster."""
    with pytest.raises(TypeError):
        exec(misuse, {"method": Counter.inc, "counter": Counter("c", "", registry=None)})
    assert not inspect.isclass(Counter.inc)
    assert not any(each is Counter.inc for each in object.__subclasses__())
    assert inspect.getsource(Counter.inc).lstrip().startswith("def inc(")


@pytest.mark.parametrize(
    "use",
    [
        lambda method: type.__call__(method),
        lambda method: type("Derived", (method,), {}),
        lambda method: type("Derived", (type(method),), {}),
        lambda method: object.__new__(method),
        lambda method: object.__new__(type(method)),
        lambda method: setattr(mock.sentinel.instance, "__class__", method),
        lambda method: method(),
    ],
)
def test_a_method_is_no_class_though_it_is_laid_out_as_one(pool, use):
    assert not isinstance(Counter.inc, type)
    with pytest.raises(TypeError):
        use(Counter.inc)


def test_methods_can_be_pickled_copied_and_weakly_held(pool, registry):
    for method in Counter.inc, Counter.labels, Gauge.set, Histogram.time:
        assert pickle.loads(pickle.dumps(method)) is copy.deepcopy(method) is method
    counter = Counter("c", "", registry=registry)
    weakref.WeakMethod(counter.inc)()(2)  # as the receiver of a signal is
    assert registry.get_sample_value("c_total") == 2


def test_decorators_and_context_managers(pool, registry):
    failures = Counter("failures", "", registry=registry)
    busy, last = Gauge("busy", "", registry=registry), Gauge("last", "", registry=registry)
    seconds = Histogram("seconds", "", ["route"], registry=registry)

    @failures.count_exceptions(KeyError)
    @busy.track_inprogress()
    @seconds.labels("a").time()
    @last.time()
    def work(depth, *, key="busy"):
        return work(depth - 1, key=key) if depth else page_of(registry)[series(key)]

    assert str(inspect.signature(work)) == "(depth, *, key='busy')"
    assert work(2) == 3
    with pytest.raises(KeyError):
        work(0, key="nothing")
    with seconds.time() as timer:
        timer.labels("b")
        asyncio.run(asyncio.sleep(0.01))
    assert isinstance(timer, context_managers.Timer)
    page = page_of(registry)
    assert (page[series("failures_total")], page[series("busy")]) == (1, 0)
    assert page[series("seconds_count", route="a")] == 4
    assert page[series("seconds_sum", route="b")] == timer.duration >= 0.01
    assert page[series("last")] > 0


def test_pushing_and_writing_to_a_file(pool, registry, tmp_path):
    Counter("c", "", registry=registry).inc(3)
    handler = mock.Mock()
    push_to_gateway("127.0.0.1:1", "job", registry, handler=handler)
    write_to_textfile(str(tmp_path / "job.prom"), registry)
    for text in handler.call_args.kwargs["data"].decode(), (tmp_path / "job.prom").read_text():
        assert parsed(text)[series("c_total")] == 3


def test_the_insides_that_libraries_use(pool, registry):
    counter = Counter("c", "", ["a"], registry=registry)
    child = counter.labels(1)
    assert counter._metrics == {("1",): child}
    assert child is counter.labels("1") is counter.labels(a=1) is copy.copy(counter).labels(1)
    for total in 5, 8, 2:
        child._value.set(total)
        assert child._value.get() == registry.get_sample_value("c_total", {"a": "1"}) == total
    del counter._metrics["1",]
    assert page_of(registry) == {}

    histogram = Histogram("h", "", buckets=[1, 2], registry=registry)
    histogram._buckets[1].inc(10)
    histogram._sum.inc(15)
    assert [bucket.get() for bucket in histogram._buckets] == [0, 10, 0]
    assert page_of(registry).items() >= {(series("h_count"), 10), (series("h_sum"), 15)}


def test_threads_lose_nothing_while_another_scrapes_and_removes(pool, registry):
    counter = Counter("c", "", ["a"], registry=registry)

    def count():
        for number in range(2000):
            counter.labels(number % 50).inc()
            counter.labels("passing").inc()

    threads = [threading.Thread(target=count) for _ in range(4)]
    for thread in threads:
        thread.start()
    while any(thread.is_alive() for thread in threads):
        generate_latest(registry)
        counter.labels("passing")
        counter.remove("passing")
    page = page_of(registry)
    assert [page[series("c_total", a=str(number))] for number in range(50)] == [160] * 50


def test_a_metric_that_nothing_holds_is_freed(pool):
    counter = Counter("c", "", ["a"], registry=None)
    gone = [weakref.ref(counter), weakref.ref(counter.labels(1))]
    del counter
    gc.collect()
    assert [each() for each in gone] == [None, None]


def test_earlier_metrics_stay_where_they_were(library, registry):
    plain = Counter("c", "", ["a"], registry=registry)
    first, second = sc.Pool(), sc.Pool()
    install(first)
    early = Counter("c", "", ["a"], registry=None)
    install(second)
    second.close()
    late = Counter("c", "", ["a"], registry=None)
    for amount, counter in enumerate([plain, early, late], 1):
        counter.labels("x").inc(amount)
    assert registry.get_sample_value("c_total", {"a": "x"}) == 1
    assert [each.reading.value for each in first.snapshot() if each.name == "c"] == [2]
    assert page_of(whole_service()) == {series("c_total", a="x"): 3}


def test_in_multiprocess_mode_two_registries_share_a_metric_if_they_define_it_alike(pool, folder):
    one, same, labelled, gauge = (CollectorRegistry() for _ in range(4))
    Counter("x", "", registry=one).inc()
    Counter("x", "", registry=same).inc(2)
    Counter("x", "", ["a"], registry=labelled).labels(1).inc(4)
    assert len(page_of(labelled)) == len(page_of(one)) == 2  # with `_created`
    assert page_of(whole_service()) == {series("x_total"): 3, series("x_total", a="1"): 4}
    Gauge("x", "", registry=gauge).set(8)
    assert one.get_sample_value("x_total") == same.get_sample_value("x_total") == 3
    assert labelled.get_sample_value("x_total", {"a": "1"}) == 4
    assert page_of(gauge) == {series("x"): 8}


def test_a_metric_that_its_registry_refuses_displaces_nothing(pool, registry):
    Counter("x", "", registry=registry).inc()
    with pytest.raises(ValueError, match="Duplicated"):
        Gauge("x", "", registry=registry)
    assert page_of(whole_service()) == {series("x_total"): 1}


def test_collectors_in_one_registry_show_each_series_once(pool):
    in_a_worker(lambda: Counter("c", "", registry=None).inc())  # as the last deploy did
    registry, outer = CollectorRegistry(auto_describe=True), CollectorRegistry(auto_describe=True)
    MultiProcessCollector(registry)
    registry.register(PoolCollector(pool))
    for name in "cd":
        inner = CollectorRegistry()
        Counter(f"inner_{name}", "", registry=inner)
        outer.register(inner)
    Counter("c", "", registry=registry).inc()
    pool.counter("native").inc()
    assert page_of(registry).items() >= {(series("c_total"), 2), (series("native_total"), 1)}
    assert len(page_of(outer)) == 4


def test_a_scrape_can_be_restricted_by_name(pool, registry):
    Counter("c", "", registry=registry).inc()
    Counter("d", "", registry=registry)
    for each in registry, whole_service():
        assert page_of(each.restricted_registry(["c_total"])) == {series("c_total"): 1}


@pytest.mark.parametrize("option", [None, "support_collectors_without_names"])
@pytest.mark.parametrize("collectors", ["", "M", "P", "MP"])
def test_a_restricted_scrape_is_part_of_the_whole_one(pool, option, collectors):
    if option and option not in inspect.signature(CollectorRegistry).parameters:
        pytest.skip(f"this prometheus_client has no {option}")
    registry = CollectorRegistry(**{option: True} if option else {})
    Counter("held", "", registry=registry).inc()
    Counter("other", "", registry=None).inc(2)
    if "M" in collectors:
        MultiProcessCollector(registry)
    if "P" in collectors:
        registry.register(PoolCollector(pool))
    whole = parsed(text_of(registry))
    assert series("scalable_counters_pool_used_ratio") in whole
    for keys in [list(whole), *([key] for key in whole)]:
        restricted = registry.restricted_registry(name for name, _ in keys)
        assert parsed(text_of(restricted)) == {key: whole[key] for key in keys}


def test_marking_a_process_dead_needs_no_folder(pool):
    assert mark_process_dead(1) is None


def test_a_collector_for_another_services_folder_shows_that_services_pool(library, tmp_path):
    install(sc.Pool(path=tmp_path / "scalable_counters.pool"))
    Counter("theirs", "", registry=None).inc()
    install(sc.Pool())
    Counter("ours", "", registry=None).inc()
    registry = CollectorRegistry()
    MultiProcessCollector(registry, path=str(tmp_path))
    assert page_of(registry) == {series("theirs_total"): 1}


def test_excluded_metrics_are_left_to_the_library(library, registry):
    install(pool := sc.Pool(), exclude=["debug_*", "jobs_total"])
    for name in "debug_calls", "jobs", "kept":
        Counter(name, "", ["a"], registry=registry).labels(1).inc()
    assert len(page_of(registry)) == 6  # with `_created`
    assert [each.name for each in pool.snapshot()] == ["scalable_counters_dropped", "kept"]
    install(pool, exclude=["kept"])  # so a stale count in the pool must not hide the library's
    assert page_of(whole_service()) == {}


@pytest.mark.parametrize("exclude", ["debug_*", [1], None])
def test_exclude_must_be_a_list_of_patterns(library, exclude):
    with pytest.raises(TypeError, match="exclude must be a list of str"):
        install(sc.Pool(), exclude=exclude)


def test_a_new_metric_at_a_dead_ones_address_gets_its_own_counts(pool):
    parent = Counter("c", "", ["a"], registry=None)
    for number in range(300):
        child = Counter("c", "", ["a"], _labelvalues=[number])
        child.inc(), child.inc()
        del child
    assert {n for key, n in page_of(parent).items() if key[0] == "c_total"} == {2}
