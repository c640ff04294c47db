"""Outside multiprocess mode, a program shows what it would have shown without a pool."""

import gc
import os
import re
import textwrap
import threading
from unittest import mock

import prometheus_client
import pytest
from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, Info
from scrapes import parsed, series, text_of
from services import eventually, fork, has_ended, in_a_worker, page_of, whole_service

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector, install

MODES = sorted(Gauge._MULTIPROC_MODES)

SETUP = """
r = CollectorRegistry()
c = Counter("c", "", ["a"], registry=r)
lone = Counter("lone", "", registry=r)
g = Gauge("g", "", registry=r)
h = Histogram("h", "", buckets=[1, 2], registry=r)
s = Summary("s", "", registry=r)
i = Info("i", "", ["a"], registry=r)
e = Enum("e", "", states=["up", "down"], registry=r)
x, y = c.labels("x"), c.labels("y")
x.inc(3), y.inc(4.5), lone.inc(7), lone.inc(0.25), g.set(20), h.observe(0.5), s.observe(2)
i.labels("x").info({"v": "1"}), e.state("down")
"""

SCRIPTS = [
    # Registries
    "r = CollectorRegistry(); Counter('lone', '', registry=r).inc(40)",
    "for n in range(50): r = CollectorRegistry(); Counter('lone', '', registry=r).inc(n)",
    "r.unregister(lone); Counter('lone', '', registry=r).inc(7)",
    "r.unregister(c); Counter('c', '', ['a', 'b'], registry=r).labels(1, 2).inc()",
    "r.unregister(h); Gauge('h', '', registry=r).inc()",
    "Counter('lone', '', registry=None).inc(); Gauge('g', '', registry=None).set(1)",
    "other = Counter('lone', '', registry=None); other.inc(); r = other",
    # Children
    "c._metrics = {}",
    "c._metrics = {}; c.labels('x').inc(); x.inc(5)",
    "c._metrics = {('y',): y}; y.inc()",
    "saved = c._metrics; c._metrics = {}; c.labels('x').inc(9); c._metrics = saved; x.inc()",
    "c._metrics.popitem()",
    "c._metrics.pop(('x',)); c.labels('x'); c.labels('z'); c.labels('y')",
    "c._metrics['w',] = c._metrics.pop(('x',)); c.labels('w').inc()",
    "c.remove('x'); c.labels('x').inc(); x.inc(5); g.set(x._value.get())",
    "c.clear(); c.labels('y').inc(); c.labels('x').inc(2); y.inc()",
    "i.labels('y').info({'w': '2'}); i.remove('x'); i.labels('x'); i.labels('y').info({})",
    # Values
    "for each in lone, x, g, h, s, e, i.labels('x'): each._metric_init()",
    "h._metric_init(); h.observe(2)",
    "lone._value._value = 0; g._value._value = 3; h._sum._value = 8",
    "lone._value.set(454.41); lone._value.set(454.41)",
    "for n in 0.1, 454.41, 7, 7.5, 2**53, 0.3: lone._value.set(n); lone.inc(0)",
    "lone._value.set(2); lone.inc(0.5); lone.inc()",
    "lone._value.inc(-1); x._value.inc(-0.5); y._value.inc(-4.5)",
    "lone._value.set(float('inf')); x._value.set(float('nan')); x._value.set(1)",
    "lone.inc(1, {'trace': 't'}); lone.reset(); lone.inc(0.5); y.reset()",
    "lone._value = values.MutexValue('', '', '', (), (), ''); lone.inc()",
    "with mock.patch.object(lone, '_value') as m: lone.inc(2); g.set(m.inc.call_count)\nlone.inc()",
    "h._buckets[0].set(0); h._buckets[-1].set(5); h._buckets[-1].inc(-2); h._sum.set(0.1)",
    "s._count.set(0); s._sum.set(0); s.observe(1)",
    "e._value = 0; i.labels('x')._value = {'v': '2'}",
    "with g.track_inprogress(), g.track_inprogress(): lone.inc(g._value.get())",
]


def comparable(page):
    page = re.sub(".*scalable_counters_.*\n", "", page)
    return re.sub(r"(_created\S*) \S+\n", r"\1\n", page)


def both_ways(show):
    """Returns what `show` returns with prometheus_client as it is, and then with a pool."""
    plain = show()
    install(sc.Pool(max_bytes=1 << 20))
    return plain, show()


def names():
    return {**vars(prometheus_client), "mock": mock, "os": os}


@pytest.mark.parametrize("script", SCRIPTS)
def test_the_page_is_the_same(library, script):
    def page():
        exec(SETUP + script, found := names())
        return comparable(text_of(found["r"]))

    plain, pooled = both_ways(page)
    assert pooled == plain


def test_set_up_that_runs_twice_in_each_worker_adds_up(pool):
    def set_up():
        for amount in 100, 1:
            Counter("c", "", registry=(registry := CollectorRegistry())).inc(amount)
        return registry

    in_a_worker(set_up)
    in_a_worker(set_up)
    assert set_up().get_sample_value("c_total") == 3
    for everything in whole_service(), PoolCollector(pool):
        assert page_of(everything) == {series("c_total"): 303}


def test_a_job_that_keeps_making_registries_does_not_fill_the_pool(pool):
    used = []
    for _ in range(200):
        Histogram("h", "", registry=CollectorRegistry()).observe(1)
        used.append(pool.used_bytes)
    assert used[50] == used[-1]


def test_threads_that_set_one_total_leave_that_total(pool, registry):
    counter, histogram = Counter("c", "", registry=registry), Histogram("h", "", registry=registry)
    seen = set()

    def set_all():
        for _ in range(2000):
            counter._value.set(454.41)
            histogram._buckets[0].set(3)
            seen.add((counter._value.get(), histogram._buckets[0].get()))

    threads = [threading.Thread(target=set_all) for _ in range(2)]
    [thread.start() for thread in threads]
    [thread.join() for thread in threads]
    assert seen == {(454.41, 3)}


@pytest.mark.parametrize(
    "script",
    [
        "h._buckets[1].inc(-1)",
        "h._buckets[1].inc(0.25)",
        "h._buckets[1].set(-3)",
        "x._value.set(-1)",
    ],
)
def test_what_a_pool_cannot_hold_gets_a_warning_and_never_wraps(pool, script):
    exec(SETUP, found := names())
    with pytest.warns(RuntimeWarning, match="'[hc]' is in a pool, which cannot hold"):
        exec(script, found)
    page = page_of(found["r"])
    assert (page[series("h_count")], page[series("c_total", a="x")]) == (1, 3 * ("h" in script))


def in_a_daemon(script, tmp_path, forks):
    """Runs the script with a fork into the background at its `...`, and returns the page."""
    before, after = textwrap.dedent(script).split("...")
    path = tmp_path / "page"

    def start():
        exec(before, found := names())
        parents = []
        for _ in range(forks):
            parents.append(os.getpid())
            if fork():
                os._exit(0)
        exec(after, found)  # while the parent may still live
        eventually(lambda: all(map(has_ended, parents)))
        path.with_suffix(".new").write_text(comparable(text_of(found["r"])))
        path.with_suffix(".new").rename(path)

    in_a_worker(start)
    eventually(path.exists)
    return path.rename(path.with_suffix(".old")).read_text()


@pytest.mark.parametrize("mode", MODES)
@pytest.mark.parametrize("forks", [1, 2])
def test_a_daemon_keeps_its_gauges(library, tmp_path, mode, forks):
    script = f"""
        r = CollectorRegistry()
        g = Gauge("g", "", ["a"], registry=r, multiprocess_mode={mode!r})
        for name in "kept", "lower", "higher", "added":
            g.labels(name).set(20)
        g.labels("unset")
        ...
        g.labels("lower").set(5)
        g.labels("higher").set(30)
        if "recent" not in {mode!r}:
            g.labels("added").inc()
    """
    plain, pooled = both_ways(lambda: in_a_daemon(script, tmp_path, forks))
    assert pooled == plain


@pytest.mark.parametrize("mode", ["all", "livesum", "sum"])
def test_a_daemon_leaves_the_block_in_which_it_forked(library, tmp_path, mode):
    script = f"""
        r = CollectorRegistry()
        g = Gauge("g", "", registry=r, multiprocess_mode={mode!r})
        (block := g.track_inprogress()).__enter__()
        ...
        block.__exit__(None, None, None)
    """
    plain, pooled = both_ways(lambda: in_a_daemon(script, tmp_path, 1))
    assert pooled == plain


def test_a_worker_has_its_parents_value_as_it_was_at_the_fork(pool, registry):
    gauge, (reader, writer) = Gauge("g", "", registry=registry), os.pipe()
    gauge.set(20)
    if (pid := fork()) == 0:
        os.read(reader, 1)
        expected = {series("g", pid=str(os.getppid())): 30, series("g", pid=str(os.getpid())): 20}
        os._exit(page_of(registry) != expected)
    gauge.set(30)
    os.write(writer, b".")
    assert os.waitpid(pid, 0)[1] == 0
    assert page_of(registry) == {series("g"): 30}  # the worker never wrote, so it left nothing
    os.close(reader), os.close(writer)


def test_a_sum_counts_what_was_added_before_a_fork_once(pool, registry):
    gauge = Gauge("g", "", registry=registry, multiprocess_mode="sum")
    gauge.inc(20)
    for _ in range(3):
        in_a_worker(gauge.inc)
    assert page_of(registry) == {series("g"): 23}


def has_health(*registries):
    """Whether the joined page has our metrics. `parsed` fails if it has a series twice."""
    return series("scalable_counters_dropped_total") in parsed("".join(map(text_of, registries)))


def test_joined_pages_have_the_health_metrics_once(pool):
    one, other = CollectorRegistry(), CollectorRegistry()
    Counter("c", "", registry=one)
    Counter("d", "", registry=other)
    for joined in (REGISTRY, one, other), (other, one, REGISTRY), (one, other, REGISTRY):
        assert has_health(*joined)
        assert has_health(*joined)
    assert has_health(REGISTRY, whole_service())


def test_so_do_the_pages_of_registries_that_are_freed_one_by_one(pool):
    def page(name):
        Counter(name, "", registry=(registry := CollectorRegistry()))
        return text_of(registry)

    for _ in range(3):
        assert (page("c") + page("d")).count("# TYPE scalable_counters_dropped_total") == 1


def test_a_services_only_registry_has_the_health_metrics(pool):
    for _ in range(3):  # as a job that pushes does
        Counter("c", "", registry=(registry := CollectorRegistry()))
        assert has_health(registry)
    Counter("d", "", registry=(other := CollectorRegistry()))
    assert [has_health(other) for _ in range(3)] == [False, True, True]


def test_children_that_another_worker_removes_are_freed(pool, registry):
    counter, sizes = Counter("c", "", ["a"], registry=registry), []
    for round in range(8):
        for number in range(400):
            counter.labels(f"{round}-{number}").inc()
        in_a_worker(counter.clear)
        sizes.append(len(counter._metrics))
    assert max(sizes) <= 800


@pytest.mark.filterwarnings("ignore:.*__overflow__:RuntimeWarning")
@pytest.mark.parametrize("max_series", [None, 2], ids=["removed", "overflowed"])
def test_an_info_keeps_no_texts_of_children_that_have_no_series(library, registry, max_series):
    install(sc.Pool(), max_series=max_series)
    info, sizes = Info("i", "", ["a"], registry=registry), []
    for round in range(6):
        for number in range(300):
            info.labels(f"{round}-{number}").info({"version": "1"})
        in_a_worker(info.clear)
        sizes.append(len(info._pool_definition.info_texts))
    assert max(sizes) <= 600


@pytest.mark.filterwarnings("ignore:.*goes uncounted:RuntimeWarning")
@pytest.mark.parametrize(
    ("make", "update"), [(Counter, "inc"), (Gauge, "set"), (Histogram, "observe")]
)
def test_a_child_whose_label_is_too_long_leaves_no_garbage(pool, registry, make, update):
    metric = make("m", "", ["a"], registry=registry)
    metric.labels("x" * 20_000)  # which gives the one warning
    gc.collect()
    gc.disable()
    try:
        for number in range(20):
            getattr(metric.labels(f"{number:20000}"), update)(1)
        assert gc.collect() == 0
    finally:
        gc.enable()


@pytest.mark.parametrize("is_own", [True, False])
def test_removing_an_infos_children_lists_its_family_at_most_once(pool, registry, is_own):
    info = Info("i", "", ["a"], registry=registry)

    def fill():
        for number in range(100):
            for version in "12":
                info.labels(number).info({"version": version})

    fill() if is_own else in_a_worker(fill)
    family = type(info._pool_definition.family)
    with mock.patch.object(family, "_group", autospec=True, side_effect=family._group) as listing:
        for number in range(99):
            info.remove(number)
    assert listing.call_count <= 2  # a listing is two snapshots
    in_a_worker(lambda: info.labels(99).info({"version": "3"}))
    info.remove(99)
    assert [each for each in pool.snapshot() if each.name == "i"] == []
