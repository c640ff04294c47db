"""Metrics never take a service down, and never go wrong in silence."""

import os
import warnings

import prometheus_client
import pytest
from prometheus_client import Counter, Enum, Gauge, Histogram, Info, Summary, generate_latest
from scrapes import parsed, series
from services import Service, page_of, whole_service

import scalable_counters as sc
from scalable_counters.prometheus import install

DROPPED = series("scalable_counters_dropped_total")
USED = series("scalable_counters_pool_used_ratio")
TOO_LONG = "x" * 20_000


def health(registry):
    page = parsed(generate_latest(registry).decode())
    return page[DROPPED], page[USED]


def test_every_scrape_says_how_full_the_pool_is(pool, registry):
    assert generate_latest(registry) == b""
    Counter("c", "", registry=registry)
    for each in registry, whole_service():
        assert health(each) == (0, pool.used_bytes / pool.max_bytes)


def test_a_label_past_its_limit_goes_uncounted_with_one_warning(pool, registry):
    counter = Counter("c", "", ["a"], registry=registry)
    with pytest.warns(RuntimeWarning, match="'c' goes uncounted.*label's value") as said:  # noqa: PT031
        counter.labels(TOO_LONG).inc()
        held = counter.labels(TOO_LONG)
        for _ in range(3):
            held.inc()
    counter.labels("short").inc()
    counter.remove(TOO_LONG)
    assert len(said) == 1
    assert list(counter._metrics) == [("short",)]
    assert page_of(whole_service()) == {series("c_total", a="short"): 1}
    assert health(registry)[0] == health(whole_service())[0] == 4


@pytest.mark.parametrize("is_full_already", [False, True])
def test_a_full_pool_drops_what_is_new_and_goes_on(library, registry, capsys, is_full_already):
    pool = sc.Pool(max_bytes=16384)

    def fill():
        with pytest.raises(sc.PoolFullError):  # noqa: PT012
            family = pool.family("filler", ["a"])
            for number in range(1000):
                family.labels(number)
        with pytest.raises(sc.PoolFullError):  # noqa: PT012
            for number in range(1000):
                pool.gauge(str(number))

    if is_full_already:
        fill()
    install(pool)
    with warnings.catch_warnings(action="error"):
        early = Counter("early", "", registry=registry)
        if not is_full_already:
            fill()
        for labels in [], ["a"]:
            made = [
                kind(f"{kind.__name__}{len(labels)}", "", labels, registry=registry, **options)
                for kind, options in [
                    *((each, {}) for each in (Counter, Gauge, Summary, Histogram, Info)),
                    (Enum, {"states": ["a"]}),
                ]
            ]
            counter, gauge, summary, histogram, info, enum = (
                each.labels(1) if labels else each for each in made
            )
            with gauge.track_inprogress(), summary.time(), histogram.time():
                counter.inc()
            counter.reset()
            gauge.set_function(lambda: 1)
            info.info({"a2": "b"})
            enum.state("a")
            for each in made * len(labels):
                each.clear()
        early.inc()
    assert capsys.readouterr().err.count("goes uncounted") == 1
    assert page_of(whole_service()) == ({} if is_full_already else {series("early_total"): 1})
    dropped, used = health(registry)
    assert dropped >= 12
    assert used > 0.95


def test_workers_that_find_no_space_for_a_share_go_on():
    with Service(on_pool=True) as service:
        service.do(
            0,
            """
            import contextlib, warnings
            warnings.simplefilter("ignore")
            g = Gauge("g", "", registry=own, multiprocess_mode="livesum")
            # No one metric may fill the pool, so this takes many.
            fillers = [Counter(f"filler{n}", "", ["a"], registry=None) for n in range(20)]
            for size in 10_000, 100, 1:
                for number in range(200):
                    fillers[number % 20].labels(str(number) * (size // 3 + 1))
            """,
        )
        before = service.do(0, "answer = own.get_sample_value('scalable_counters_dropped_total')")
        for _ in range(7):
            service.do(service.fork(), "g.inc()")
        after = service.do(0, "answer = own.get_sample_value('scalable_counters_dropped_total')")
        assert after > before > 0
        assert service.scrape(0, "own")[series("g")] + after - before == 7


def test_long_help_is_cut_and_odd_text_is_spelled_out(pool, registry):
    Counter("c", "é" * 20_000, ["a"], registry=registry).labels("\udc80").inc()
    for each in registry, whole_service():
        assert page_of(each)[series("c_total", a="\ufffddc80")] == 1


def test_a_function_that_fails_costs_only_its_own_series(pool):
    gauge = Gauge("g", "", ["a"], registry=None, multiprocess_mode="max")
    gauge.labels("bad").set_function(lambda: 1 / 0)
    gauge.labels("good").set(1)
    with pytest.warns(RuntimeWarning, match="ZeroDivisionError"):
        assert page_of(whole_service()) == {series("g", a="good"): 1}


def test_a_pool_that_is_replaced_under_a_service_is_reported(library, registry, tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    install(pool)
    Counter("c", "", registry=registry).inc()
    pool.unlink()
    sc.Pool(path=tmp_path / "pool")
    with pytest.warns(RuntimeWarning, match="deleted and made again"):
        assert page_of(whole_service()) == {series("c_total"): 1}


def test_what_was_made_before_install_is_still_read_from_its_files(library, tmp_path, monkeypatch):
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    monkeypatch.setattr(
        prometheus_client.values, "ValueClass", prometheus_client.values.get_value_class()
    )
    before = Counter("before", "", registry=None)
    install(sc.Pool())
    for counter in before, Counter("after", "", registry=None), Summary("s", "", registry=None):
        getattr(counter, "inc", lambda: None)()
    assert os.listdir(tmp_path) == [f"counter_{os.getpid()}.db"]
    assert page_of(whole_service()).items() >= {
        (series("before_total"), 1),
        (series("after_total"), 1),
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda patch: patch.delattr(Counter, "reset"), "no metrics.Counter.reset"),
        (lambda patch: patch.delattr(prometheus_client.values, "ValueClass"), "ValueClass"),
        (lambda patch: patch.setattr(Gauge, "_MULTIPROC_MODES", {"mean"}), "other modes"),
        (lambda patch: patch.setattr(Summary, "observe", lambda *_: None), "its summary keeps"),
        (lambda patch: patch.setattr(Gauge, "set", lambda self, _: self._cell), "_cell"),
    ],
)
def test_an_unknown_release_is_refused_before_anything_changes(library, change, cause):
    pool = sc.Pool()
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        with pytest.raises(RuntimeError, match=f"prometheus_client 0.* left as it was: .*{cause}"):
            install(pool)
    assert {owner: dict(vars(owner)) for owner in library} == library
    assert pool.snapshot() == []


def test_what_is_no_writable_pool_is_refused(library, pool_name):
    with pytest.raises(TypeError, match="a Pool"):
        install(pool_name)
    sc.Pool(pool_name).close()
    with pytest.raises(sc.PoolError, match="read-only"):
        install(sc.Pool(pool_name, readonly=True))
    assert {owner: dict(vars(owner)) for owner in library} == library
