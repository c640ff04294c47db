"""What Prometheus reads from a `PoolCollector`."""

import itertools
import os

import prometheus_client
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programs import run_python
from scrapes import ODD_VALUES, check_with_promtool, parsed, scrape, series, text_of, unescaped

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector

ESTIMATE = sc.Reading(1000, 30.0, exact=False, saturated=False)
ODD_NAMES = ["", "9lives", "x.y", "x y", "größe", "\udc80", "x\0y", "x\n", "U__x", "U_", "_total"]


@pytest.fixture
def pool():
    return sc.Pool()


def test_counters_and_families_are_exported_with_their_help(pool):
    pool.counter("jobs", help="Jobs\nrun \\ so far.").inc(3)
    pool.family("requests_total", ["route", "status"]).labels("/cart", 200).inc(2)
    collector = PoolCollector(pool)
    assert scrape(collector) == {
        series("jobs_total"): 3,
        series("requests_total", route="/cart", status="200"): 2,
    }
    assert "# HELP jobs_total Jobs\\nrun \\\\ so far.\n# TYPE jobs_total counter" in text_of(
        collector
    )


def test_series_made_or_removed_later_are_followed(pool):
    registry = prometheus_client.CollectorRegistry(auto_describe=True)
    registry.register(PoolCollector(pool))
    assert scrape(registry) == {}
    family = pool.family("x", ["n"])
    family.labels(1).inc()
    assert scrape(registry) == {series("x_total", n="1"): 1}
    pool.remove("x")
    pool.family("x", ["m"]).labels(2).inc()
    assert scrape(registry) == {series("x_total", m="2"): 1}


@pytest.mark.parametrize("scheme", [sc.Exact(), sc.Adaptive(), sc.Morris(1.1)], ids=repr)
def test_reset_does_not_lower_an_exported_counter(pool, scheme):
    counter, collector = pool.counter("x", scheme), PoolCollector(pool)
    counter.inc(500)
    before = scrape(collector)
    taken = counter.reset().value
    assert scrape(collector) == pytest.approx(before)
    counter.inc()
    assert scrape(collector)[series("x_total")] == taken + 1


def test_uncertainty_and_saturation_stand_beside_only_the_series_that_have_them(pool):
    family = pool.family("x_total", ["kind"], sc.Exact(bits=16))
    family.labels("exact").inc()
    family.labels("estimate").merge(ESTIMATE)
    family.labels("full").inc(1 << 20)
    values = scrape(PoolCollector(pool))
    assert values[series("x_stddev", kind="estimate")] == 30
    assert values[series("x_saturated", kind="full")] == 1
    assert series("x_stddev", kind="exact") not in values
    assert sum(name == "x_saturated" for name, _ in values) == 1
    assert "# TYPE x_stddev gauge" in text_of(PoolCollector(pool))


def test_a_saturated_counter_that_is_reset_has_no_deviation(pool):
    counter = pool.counter("x", sc.Exact(8))
    counter.inc(300)
    counter.reset()
    values = scrape(PoolCollector(pool))
    assert (values.pop(series("x_stddev"), 0), values) == (0, {series("x_total"): 255})


def test_label_values_come_back_as_they_went_in(pool):
    family = pool.family("x", ["v"])
    values = [*ODD_VALUES, "", "nul\0", "\r", "\x1b[2J", "\ufffd", "\\udc80"]
    for count, value in enumerate(values):
        family.labels(value).inc(count)
    expected = {series("x_total", v=value): count for count, value in enumerate(values)}
    assert scrape(PoolCollector(pool)) == expected


def test_lone_surrogates_in_values_and_help_leave_series_apart(pool):
    family = pool.family("x", ["v"], help="\ud800")
    values = [
        "".join(parts)
        for parts in itertools.product(*[["", "\udc80", "\ufffd", "dc80", "fffd"]] * 4)
    ]
    for value in values:
        family.labels(value)
    exported = scrape(PoolCollector(pool))
    assert len(exported) == len(set(values))
    assert series("x_total", v="\ufffddc80") in exported


@pytest.mark.parametrize("name", ODD_NAMES, ids=ascii)
def test_an_odd_name_is_escaped_reversibly(pool, name):
    pool.counter(name).inc()
    [(exported, _)] = scrape(PoolCollector(pool))
    assert unescaped(exported.removesuffix("_total")) == name


def test_odd_label_names_are_escaped_and_stay_apart(pool):
    odd = ["", "a.b", "__name__", "__x", "a:b", "1", "é", "\udc80", "U__a_2e_b"]
    pool.family("x", ["a_b", *odd]).labels("plain", *map(ascii, odd)).inc()
    [(_, labels)] = scrape(PoolCollector(pool))
    escaped = dict(labels)
    assert escaped.pop("a_b") == "plain"
    assert sorted(escaped.values()) == sorted(map(ascii, odd))
    assert all(ascii(unescaped(name)) == value for name, value in escaped.items())


def test_a_well_formed_name_is_kept_beside_an_older_odd_one(pool):
    pool.counter("a.b").inc(1)
    pool.counter("a_b").inc(2)
    assert scrape(PoolCollector(pool)) == {series("U__a_2e_b_total"): 1, series("a_b_total"): 2}


@pytest.mark.parametrize(
    ("older", "later"), list(itertools.permutations(["x", "x_total", "x_created"], 2))
)
def test_of_two_names_that_clash_the_older_keeps_its_name_even_while_empty(pool, older, later):
    family = pool.family(older, ["n"])
    pool.counter(later).inc(2)
    collector = PoolCollector(pool)
    before = scrape(collector)
    family.labels(1).inc()
    kept = series(older.removesuffix("_total") + "_total", n="1")
    assert scrape(collector) == {**before, kept: 1}


def test_a_gauge_gives_way_to_a_counter_of_its_name(pool):
    pool.counter("x").merge(ESTIMATE)
    pool.counter("x_stddev").inc(7)
    assert scrape(PoolCollector(pool)) == {
        series("x_total"): 1000,
        series("U__x_stddev"): 30,
        series("x_stddev_total"): 7,
    }


PIECES = ["x", "_", ".", "_total", "_created", "_stddev", "U_", "U__", "_2e_", "total", "\udc80"]


@given(st.lists(st.lists(st.sampled_from(PIECES), max_size=3).map("".join), unique=True))
def test_no_later_name_joins_or_renames_a_counter(names):
    pool = sc.Pool()
    collector, seen = PoolCollector(pool), {}
    for number, name in enumerate(names, 1):
        pool.counter(name).merge(sc.Reading(number, 0.5, exact=False, saturated=False))
        values = scrape(collector)
        assert len(values) == 2 * number
        counters = {key: value for key, value in values.items() if value != 0.5}
        assert seen.items() < counters.items()
        seen = counters
    assert scrape(PoolCollector(pool)) == scrape(collector)


def test_no_name_clashes_with_the_default_collectors(pool):
    standard = list(prometheus_client.REGISTRY.collect())
    assert standard
    for metric in standard:
        pool.counter(metric.name).inc()
    collector = PoolCollector(pool)
    prometheus_client.REGISTRY.register(collector)
    try:
        values = parsed(text_of(prometheus_client.REGISTRY))
    finally:
        prometheus_client.REGISTRY.unregister(collector)
    assert sum(name.startswith("U__") for name, _ in values) == len(standard)


def test_the_longest_name_is_exported(pool):
    pool.counter("x" * 4096).inc()
    assert scrape(PoolCollector(pool)) == {series("x" * 4096 + "_total"): 1}


def test_promtool_accepts_odd_names_and_values(pool):
    for name in [*ODD_NAMES, "x", "x_total", "x_stddev"]:
        family = pool.family(name, ["v", "__odd.one"], sc.Exact(bits=16), help=name)
        for value in [*ODD_VALUES, "\0", "\udc80"]:
            family.labels(value, "").merge(ESTIMATE)
        family.labels("full", "").inc(1 << 20)
    check_with_promtool(text_of(PoolCollector(pool)))


def test_a_collector_outlives_the_closing_of_its_pool():
    with sc.Pool() as pool:
        counter, collector = pool.counter("x"), PoolCollector(pool)
    counter.inc()
    assert scrape(collector) == {series("x_total"): 1}


def test_a_cut_pool_fails_the_scrape(tmp_path):
    path = tmp_path / "pool"
    collector = PoolCollector(sc.Pool(path=path))
    os.truncate(path, 0)
    with pytest.raises(sc.PoolFormatError):
        scrape(collector)


def test_a_name_in_place_of_a_pool_is_refused():
    with pytest.raises(TypeError, match="pool must be a Pool"):
        PoolCollector("shop")


@pytest.mark.parametrize(
    ("library", "module", "extra"),
    [("prometheus_client", "prometheus", "prometheus"), ("opentelemetry", "opentelemetry", "otel")],
)
def test_a_missing_library_names_its_extra(library, module, extra):
    code = f"import sys; sys.modules[{library!r}] = None; import scalable_counters.{module}"
    assert f"scalable-counters[{extra}]" in run_python(code, check=False).stderr
