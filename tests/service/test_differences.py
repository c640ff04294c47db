"""Each row of the docs' table of differences, on both sides of it."""

import pytest
from prometheus_client import Counter, Gauge
from scrapes import series
from services import Service, page_of, whole_service

from scalable_counters.prometheus import PoolCollector


@pytest.fixture(params=[False, True], ids=["files", "pool"])
def on_pool(request):
    return request.param


@pytest.fixture
def service(on_pool):
    with Service(on_pool) as service:
        yield service


def both_pages(service, on_pool, number=0):
    """Returns the collector's page. On a pool, the metrics' own registry must give the same."""
    found = service.scrape(number)
    if on_pool:
        own = service.scrape(number, "own")
        assert {key: own[key] for key in own if not key[0].endswith("_created")} == found
    return found


@pytest.mark.parametrize("mode", ["livesum", "livemax", "livemostrecent"])
def test_a_dead_workers_live_gauges_end_with_it(service, on_pool, mode):
    service.do(0, f"g = Gauge('g', '', registry=own, multiprocess_mode={mode!r}); g.set(0)")
    service.do(service.fork(), "g.set(7)")
    assert both_pages(service, on_pool) == {series("g"): 7}
    service.kill(1)
    assert both_pages(service, on_pool) == {series("g"): 0 if on_pool else 7}
    service.do(0, f"mark_process_dead({service.pids[1]})")
    assert both_pages(service, on_pool) == {series("g"): 0}


def test_a_dead_workers_all_gauges_stay_until_another_takes_its_slot(service, on_pool):
    service.do(0, "g = Gauge('g', '', registry=own); g.set(1)")
    service.do(service.fork(), "g.set(2)")
    service.kill(1)
    assert both_pages(service, on_pool) == {series("g", pid="0"): 1, series("g", pid="1"): 2}
    service.do(service.fork(), "g.inc(3)")
    dead = {} if on_pool else {series("g", pid="1"): 2}
    assert both_pages(service, on_pool) == {
        series("g", pid="0"): 1,
        series("g", pid="2"): 3,
        **dead,
    }


@pytest.mark.parametrize(
    ("removal", "left"),
    [
        ("c.remove('x', 1)", ["y"]),
        ("c.remove_by_labels({'route': 'y'})", ["x"]),
        ("c.clear()", []),
        ("with c._lock: c._metrics.clear()", []),
    ],
)
def test_removal_reaches_the_whole_service(service, on_pool, removal, left):
    if "by_labels" in removal and not hasattr(Counter, "remove_by_labels"):
        pytest.skip("this prometheus_client has no remove_by_labels")
    service.do(0, "c = Counter('c', '', ['route', 'code'], registry=own)")
    worker = service.fork()
    service.do(0, "c.labels('x', 1).inc(2)")
    service.do(worker, "c.labels('x', 1).inc(3); c.labels('y', 1).inc(5)")
    service.do(0, removal)

    def counts(**by_route):
        return {series("c_total", route=route, code="1"): n for route, n in by_route.items()}

    kept = dict.fromkeys(left if on_pool else "xy", 5)
    assert both_pages(service, on_pool) == counts(**kept)
    service.do(worker, "c.labels('x', 1).inc(); c.labels('y', 1).inc()")
    assert both_pages(service, on_pool) == counts(
        **{route: kept.get(route, 0) + 1 for route in "xy"}
    )


def test_reset_reaches_the_whole_service(service, on_pool):
    service.do(0, "c = Counter('c', '', registry=own); c.inc(2)")
    service.do(service.fork(), "c.inc(3.5)")
    service.do(0, "c.reset()")
    assert both_pages(service, on_pool) == {series("c_total"): 0 if on_pool else 3.5}
    service.do(1, "c.inc()")
    assert both_pages(service, on_pool) == {series("c_total"): 1 if on_pool else 4.5}


def test_info_and_enum_show_the_last_value_that_any_process_gave(service, on_pool):
    making = """
        i = Info('i', '', ['part'], registry=own)
        e = Enum('e', '', registry=own, states=['off', 'on'])
    """
    first, second, late = service.fork(), service.fork(), service.fork()
    for number in first, second:
        service.do(number, making)
    service.do(first, "i.labels('web').info({'version': '1', 'old': 'yes'})")
    service.do(second, "i.labels('web').info({'version': '2'}); e.state('on')")
    service.kill(second)
    service.do(late, making)
    service.do(late, "i.labels('web')")
    states = {series("e", e="off"): 0, series("e", e="on"): 1}
    expected = {series("i_info", part="web", version="2"): 1, **states}
    assert both_pages(service, on_pool, late) == (expected if on_pool else {})

    service.do(first, "i.labels('web').info({'version': '1', 'old': 'yes'})")
    expected = {series("i_info", part="web", version="1", old="yes"): 1, **states}
    assert both_pages(service, on_pool, late) == (expected if on_pool else {})
    service.do(late, "i.remove('web')")
    assert both_pages(service, on_pool, first) == (states if on_pool else {})


@pytest.mark.parametrize("mode", ["livesum", "max", "mostrecent"])
def test_a_function_is_called_by_the_process_that_answers(service, on_pool, mode):
    service.do(0, f"g = Gauge('g', '', registry=own, multiprocess_mode={mode!r})")
    service.do(0, "g.set_function(os.getpid)")
    service.do(service.fork(), "g.set(0)")
    for number, pid in enumerate(service.pids):
        assert both_pages(service, on_pool, number) == {series("g"): pid if on_pool else 0}


def test_a_function_stands_for_every_share_of_an_all_gauge():
    with Service(on_pool=True) as service:
        service.do(0, "g = Gauge('g', '', registry=own); g.set_function(lambda: 4)")
        service.do(service.fork(), "g.set(1)")
        assert service.scrape(1) == {series("g", pid="1"): 4}
        assert service.scrape(1, "own") == {series("g"): 4}


def test_changed_buckets_show_the_last_definition(service, on_pool):
    def deploy(bound):
        code = f"Histogram('h', '', registry=own, buckets=[{bound}]).observe(1)"
        service.do(service.fork(), code)
        return {dict(key[1]).get("le", key[0]): n for key, n in service.scrape().items()}

    deploy(1)
    mixed = {"1.0": 1, "2.0": 2, "+Inf": 2, "h_count": 2, "h_sum": 2}
    assert deploy(2) == ({"2.0": 1, "+Inf": 1, "h_count": 1, "h_sum": 1} if on_pool else mixed)
    if on_pool:  # and after a rollback it starts again
        assert deploy(1) == {"1.0": 1, "+Inf": 1, "h_count": 1, "h_sum": 1}


@pytest.mark.parametrize("name", ["x", "x_total"])
def test_a_changed_type_shows_the_last_definition(service, on_pool, name):
    gauge = f"Gauge({name!r}, '', registry=own, multiprocess_mode='sum').inc(2)"
    service.do(service.fork(), gauge)
    service.do(service.fork(), f"Counter({name!r}, '', registry=own).inc(3)")
    page = service.do(0, "answer = generate_latest(whole_service()).decode()")
    samples = [line for line in page.splitlines() if line.startswith("x")]
    assert samples == ["x_total 3.0"] if on_pool else len(samples) == 2
    if on_pool:
        service.do(service.fork(), gauge)
        assert service.scrape(3) == {series(name): 4}


def test_a_changed_mode_shows_the_last_definition(pool):
    for value, mode in enumerate(["all", "sum", "all", "max"], 1):
        Gauge("g", "", registry=None, multiprocess_mode=mode).set(value)
        for collector in whole_service(), PoolCollector(pool):
            assert list(page_of(collector).values()) == [value]


@pytest.mark.parametrize("mode", ["all", "sum"])
def test_a_gauges_own_pid_label_is_kept(service, on_pool, mode):
    making = f"Gauge('g', '', ['pid', 'exported_pid'], registry=own, multiprocess_mode={mode!r})"
    service.do(0, f"{making}.labels('mine', 'too').set(1)")
    labels = {"exported_pid": "too"} | ({"pid": "0"} if mode == "all" else {})
    if on_pool:
        labels["exported_exported_pid" if mode == "all" else "pid"] = "mine"
    assert service.scrape() == {series("g", **labels): 1}


def test_another_label_is_no_difference(service, on_pool):
    service.do(service.fork(), "Counter('c', '', ['a'], registry=own).labels(1).inc()")
    service.do(service.fork(), "Counter('c', '', ['a', 'b'], registry=own).labels(1, 2).inc(2)")
    expected = {series("c_total", a="1"): 1, series("c_total", a="1", b="2"): 2}
    assert both_pages(service, on_pool, 2) == expected


def test_an_all_gauge_has_a_pid_in_its_own_registry_only_while_several_have_shares():
    with Service(on_pool=True) as service:
        service.do(0, "g = Gauge('g', '', registry=own, multiprocess_mode='liveall'); g.set(1)")
        assert service.scrape(0, "own") == {series("g"): 1}
        service.do(service.fork(), "g.set(2)")
        assert service.scrape(0, "own") == {series("g", pid="0"): 1, series("g", pid="1"): 2}
        service.kill(1)
        assert service.scrape(0, "own") == {series("g"): 1}
        assert service.scrape(0) == {series("g", pid="0"): 1}


def test_each_worker_sets_its_own_part_of_a_counter(service):
    service.do(0, "c = Counter('c', '', registry=own); c.inc(); c.inc(0.5)")
    service.do(service.fork(), "c.inc(5); c._value.set(100)")
    service.do(service.fork(), "c._value.set(30); c._value.set(c._value.get() + 1)")
    assert service.scrape() == {series("c_total"): 132.5}
    service.do(0, "c._value.set(0)")
    service.do(1, "c._value.set(2.25); c._value.inc(-1)")
    assert service.scrape() == {series("c_total"): 32.25}


def test_a_workers_part_of_a_counter_ends_with_a_reset():
    with Service(on_pool=True) as service:
        service.do(0, "c = Counter('c', '', registry=own)")
        service.do(service.fork(), "c._value.set(100)")
        service.do(0, "c.reset(); c.inc(3)")
        service.do(1, "c._value.set(110)")
        assert service.scrape() == {series("c_total"): 113}


def test_a_histograms_values_are_the_whole_services(service, on_pool):
    service.do(0, "h = Summary('h', '', registry=own); h._count.set(100)")
    service.do(service.fork(), "h._count.set(30)")
    assert service.scrape()[series("h_count")] == (30 if on_pool else 130)


@pytest.mark.parametrize("mode", ["min", "livemin", "max", "livemax"])
def test_a_process_that_never_set_a_minimum_or_maximum_has_no_part_in_it(service, on_pool, mode):
    value = 5 if "min" in mode else -5
    service.do(0, f"g = Gauge('g', '', registry=own, multiprocess_mode={mode!r})")
    assert service.scrape() == {series("g"): 0}
    service.do(service.fork(), f"g.set({value})")
    service.do(service.fork(), "Counter('c', '', registry=own).inc()")
    assert service.scrape()[series("g")] == (value if on_pool else 0)
    if on_pool and "live" not in mode:  # the next processes in that slot carry the value on
        service.kill(1)
        for code in "Counter('c', '', registry=None)", f"g.set({2 * value})":
            service.do(worker := service.fork(), code)
            assert service.scrape()[series("g")] == value
            service.kill(worker)


def test_a_block_in_progress_subtracts_nothing_after_another_worker_clears(service, on_pool):
    service.do(0, "g = Gauge('g', '', ['a'], registry=own, multiprocess_mode='livesum')")
    service.do(worker := service.fork(), "(block := g.labels(1).track_inprogress()).__enter__()")
    service.do(0, "g.clear(); g.labels(1)")
    service.do(worker, "block.__exit__(None, None, None)")
    assert service.scrape() == {series("g", a="1"): 0}
