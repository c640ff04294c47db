"""Limits on series: overflow, the fair share, and counts that stay right across processes."""

import os
import pickle
import random
import signal
import struct
import time
import tracemalloc
import uuid
import warnings

import pytest
from pool_reader import LINE
from pool_tools import all_at_once, exit_code, fill, fork, in_child, totals

import scalable_counters as sc
from scalable_counters._pool.limits import OVERFLOW_VALUE as OVERFLOW
from scalable_counters._pool.limits import Protection

pytestmark = pytest.mark.filterwarnings("ignore:.*__overflow__:RuntimeWarning")


@pytest.fixture
def pool(new_path):
    return sc.Pool(path=new_path)


def ordinary(family):
    return [values for values, _ in family.items() if OVERFLOW not in values]


def flood(family, numbers):
    for number in numbers:
        family.labels(number).inc()


def await_census():
    """Waits for longer than the interval between two censuses of a small family."""
    time.sleep(0.02)


def test_only_the_widest_label_is_replaced_and_totals_stay_exact(pool):
    family = pool.family("requests", ["method", "path", "status"], max_series=10)
    for number in range(3000):
        family.labels("GET", f"/{number}", (200, 500)[number % 2]).inc()
    family.labels(method="GET", path="/3", status=500).inc()

    expected = {("requests", "GET", f"/{n}", ("200", "500")[n % 2]): 1 for n in range(10)}
    expected["requests", "GET", "/3", "500"] = 2
    expected |= {("requests", "GET", OVERFLOW, status): 1495 for status in ("200", "500")}
    assert totals(pool) == expected
    assert family.get("GET", "/2000", 200) is None


def test_in_a_flood_a_handle_finds_the_series_that_it_has_not_cached(pool):
    flood(pool.family("f", ["a"], max_series=50), range(50))
    other = pool.family("f", ["a"])
    for number in range(50):
        flood(other, [f"new {number}", number])
    assert totals(pool) == {("f", str(n)): 2 for n in range(50)} | {("f", OVERFLOW): 50}


def test_the_new_value_settles_a_tie_for_the_widest_label(pool):
    family = pool.family("f", ["a", "b"], max_series=1)
    family.labels("same", 1).inc()
    family.labels("same", 2).inc()
    assert totals(pool) == {("f", "same", "1"): 1, ("f", "same", OVERFLOW): 1}


def test_a_tie_that_one_request_settled_does_not_cost_a_flood_its_other_label(pool):
    family = pool.family("f", ["path", "method"], sc.Exact(), max_series=1)
    family.labels("/", "GET").inc()
    family.labels("/", "POST").inc()
    for number in range(100):
        family.labels(number, "GET").inc()
    assert totals(pool) == {
        ("f", "/", "GET"): 1,
        ("f", "/", OVERFLOW): 1,
        ("f", OVERFLOW, "GET"): 100,
    }


def test_the_widest_label_follows_the_series(pool):
    family = pool.family("f", ["a", "b"], max_series=20)
    for number in range(30):
        family.labels(number, "b").inc()
    family.clear()
    for number in range(30):
        family.labels("a", number).inc()
    assert totals(pool)["f", "a", OVERFLOW] == 10


@pytest.mark.parametrize("labels", [2, 64])
@pytest.mark.parametrize("limit", [1, 7, 100])
def test_with_several_wide_labels_every_value_is_replaced(pool, limit, labels):
    family = pool.family("f", [f"label{n}" for n in range(labels)], max_series=limit)
    for number in range(1000):
        family.labels(*[number] * labels).inc()
    found = totals(pool)
    assert len(found) == limit + limit // 4 + 10
    assert sum(found.values()) == 1000
    assert found["f", *[OVERFLOW] * labels] == 1000 - len(found) + 1


def test_values_that_say_overflow_cannot_exceed_the_bound(pool):
    family = pool.family("f", ["a", "b"], max_series=8)
    for number in range(500):
        for values in [(OVERFLOW, number), (number, OVERFLOW), (number, 0)]:
            family.labels(*values).inc()
    assert len(totals(pool)) <= 8 + 2 + 10
    assert sum(totals(pool).values()) == 1500


@pytest.mark.parametrize(
    "value_of",
    [int, float, lambda n: uuid.UUID(int=n), "é{}".format, "\udc80{}".format, "{:>9000}".format],
    ids=["int", "float", "UUID", "not ASCII", "surrogate", "long"],
)
def test_memory_stays_level_for_any_type_of_value(value_of):
    pool = sc.Pool()
    family = pool.family("f", ["user", "status"], max_series=10)

    def count(numbers):
        for number in numbers:
            family.labels(value_of(number), number % 3).inc()

    count(range(100))
    used = pool.used_bytes
    tracemalloc.start()
    try:
        count(range(100, 3000))
        assert tracemalloc.get_traced_memory()[0] < 20_000
    finally:
        tracemalloc.stop()
    assert pool.used_bytes == used
    assert len(totals(pool)) == 13
    assert sum(totals(pool).values()) == 3000
    with pytest.raises(ValueError, match="at most 16384 bytes"):
        family.labels("x" * 20_000, 0)


def test_a_removal_in_any_process_makes_way_at_once(pool, new_path):
    family = pool.family("f", ["a"], max_series=3)
    flood(family, range(10))
    in_child(lambda: sc.Pool(path=new_path).family("f", ["a"]).remove(0))
    flood(family, [9, 8, 0])
    assert totals(pool) == {("f", "1"): 1, ("f", "2"): 1, ("f", "9"): 1, ("f", OVERFLOW): 9}

    family.remove(OVERFLOW)
    flood(family, [8])
    assert totals(pool)["f", OVERFLOW] == 1


def test_it_agrees_with_a_set_whatever_the_order_of_calls(pool):
    chance, live = random.Random(1), set()
    handles = [pool.family("f", ["a"], max_series=20), pool.family("f", ["a"])]
    for _ in range(5000):
        family, value, luck = chance.choice(handles), str(chance.randrange(60)), chance.random()
        if luck < 0.002:
            family.clear()
            live.clear()
        elif luck < 0.3:
            family.remove(value)
            live.discard(value)
        else:
            family.labels(value)
            live |= {value} if len(live) < 20 else set()
            assert (family.get(value) is not None) == (value in live)


def test_the_last_limit_holds_for_handles_that_have_none(pool, new_path):
    first = pool.family("f", ["a"], max_series=3)
    without = sc.Pool(path=new_path).family("f", ["a"])
    flood(without, range(10))
    flood(pickle.loads(pickle.dumps(first)), range(10))
    assert len(ordinary(first)) == 3

    pool.family("f", ["a"], max_series=5)
    flood(first, range(10))
    assert len(ordinary(first)) == 3
    flood(without, range(10))
    assert len(ordinary(first)) == 5

    pool.family("f", ["a"], max_series=10**30)
    flood(without, range(100))
    assert len(ordinary(first)) == 100


def test_a_limit_counts_the_series_from_before_it(pool):
    flood(pool.family("f", ["a"]), range(50))
    flood(pool.family("f", ["a"], max_series=10), range(60))
    assert totals(pool) == {("f", str(n)): 2 for n in range(50)} | {("f", OVERFLOW): 10}


def test_a_limit_ends_with_its_family():
    pool = sc.Pool()
    flood(pool.family("f", ["a"], max_series=2), range(5))
    pool.remove("f")
    flood(pool.family("f", ["a"]), range(5))
    assert totals(pool) == {("f", str(n)): 1 for n in range(5)}


def test_a_histogram_overflows_with_every_observation(pool):
    family = pool.histogram("seconds", ["path"], buckets=[1], max_series=2)
    for number in range(10):
        family.labels(number).observe(0.5)
    assert totals(pool) == {("seconds", "0"): 1, ("seconds", "1"): 1, ("seconds", OVERFLOW): 8}


@pytest.mark.parametrize("combine", [None, "sum", "latest"])
def test_a_gauges_overflow_series_adds_up_and_ignores_set(pool, combine):
    family = pool.gauge("g", ["user"], combine=combine, max_series=1)
    family.labels("first").set(7)
    for user in range(3):
        gauge = family.labels(user)
        gauge.inc(2)
        for handle in (gauge, pickle.loads(pickle.dumps(gauge)), family.get(OVERFLOW)):
            handle.set(100)
            handle.set(100)
    with family.labels("another").track():
        assert totals(pool) == {("g", "first"): 7, ("g", OVERFLOW): 7}
    assert totals(pool)["g", OVERFLOW] == 6


def test_a_gauge_that_was_asked_for_as_overflow_ignores_the_sets_of_a_flood(pool):
    family = pool.gauge("g", ["user", "zone"], max_series=20)
    zones = "abcdefgh"
    for zone in zones:
        family.labels(OVERFLOW, zone).inc()
    for user in range(20):
        family.labels(user, "a").set(7)
    for user in range(20, 200):
        family.labels(user, zones[user % 8]).set(7)
    assert [family.get(OVERFLOW, zone).value for zone in zones] == [1] * 8


def test_without_a_limit_a_gauge_that_says_overflow_is_like_any_other(pool):
    pool.gauge("g", ["user"]).labels(OVERFLOW).set(7)
    assert totals(pool) == {("g", OVERFLOW): 7}


def test_one_warning_names_the_metric_and_the_label(pool):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        for number in range(100):
            pool.family("requests", ["status", "path"], max_series=5).labels(number % 2, number)
    assert [(str(each.message), each.filename) for each in said] == [
        (
            "'requests' has reached its limit of 5 series, so new values of its label 'path' are "
            "counted as '__overflow__'",
            __file__,
        )
    ]


@pytest.mark.parametrize(
    ("bad", "error"), [(0, ValueError), (-1, ValueError), (2.5, TypeError), ("3", TypeError)]
)
def test_a_bad_limit_defines_nothing(bad, error):
    pool = sc.Pool()
    for define, labels in [(pool.family, ["a"]), (pool.gauge, []), (pool.histogram, ["a"])]:
        with pytest.raises(error, match="max_series"):
            define("name", labels, max_series=bad)
    assert pool.used_bytes == sc.Pool().used_bytes


def test_a_read_only_or_full_pool_still_gives_its_series(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool", max_bytes=8192)
    fill(pool.family("f", ["a"]))
    pool.family("f", ["a"], max_series=2).labels(0).inc()
    reader = sc.Pool(path=tmp_path / "pool", readonly=True).family("f", ["a"], max_series=1)
    assert reader.labels(0).value == 2
    with pytest.raises(sc.PoolError, match="read-only"):
        reader.labels("new")


# Races, kills and damage


def test_racing_processes_keep_the_bound_and_the_total(pool):
    family = pool.family("f", ["a", "b"], sc.Exact(), max_series=200)

    def work():
        for number in range(5000):
            family.labels(f"{os.getpid()} {number}", number % 500).inc()

    all_at_once(work, 4)
    assert 200 <= len(ordinary(family)) <= 200 + 4
    assert len(totals(pool)) <= 200 + 50 + 10 + 2 * 4
    assert sum(totals(pool).values()) == 20_000


def test_processes_that_race_to_just_fill_a_family_never_overflow(pool):
    for name in "abcde":
        family = pool.family(name, ["a"], sc.Exact(), max_series=300)
        all_at_once(lambda family=family: flood(family, range(300)), 4)
        assert [counter.value for _, counter in family.items()] == [4] * 300


def test_kills_leave_the_limit_exact(pool):
    family = pool.family("f", ["a"], max_series=20)

    def churn(seed):
        chance = random.Random(seed)
        while True:
            family.labels(chance.randrange(40))
            family.remove(chance.randrange(40))

    for seed in range(20):
        children = [fork(churn, seed + offset) for offset in (0, 100)]
        time.sleep(0.005)
        for child in children:
            os.kill(child, signal.SIGKILL)
            exit_code(child)
    family.clear()
    await_census()
    flood(family, range(40))
    assert len(ordinary(family)) == 20


@pytest.mark.parametrize("byte", [0x00, 0x7F, 0x80, 0xFF])
def test_a_tally_that_was_overwritten_is_corrected(pool, new_path, byte):
    family = pool.family("f", ["a", "b"], max_series=10)
    for number in range(5):
        family.labels(0, number).inc()
    with open(new_path, "r+b") as file:
        (line,) = struct.unpack_from("<I", file.read(128), 92)
        file.seek(line * LINE + 40)  # all that follows the limit
        file.write(bytes([byte]) * 44)
    for number in range(5, 30):
        family.labels(0, number).inc()
    assert len(ordinary(family)) == 10
    assert totals(pool)["f", "0", OVERFLOW] == 20


# The fair share


def shared_fairly(max_series=None, max_bytes=1 << 20):
    pool, said = sc.Pool(max_bytes=max_bytes), []
    pool._protection = Protection(max_series, said.append)
    return pool, said


@pytest.mark.parametrize("width", [1, 2000])
def test_a_flood_leaves_space_for_other_families(width):
    pool, said = shared_fairly()
    victim = pool.family("responses", ["status"])
    culprit = pool.family("requests", ["path", "user"])
    for number in range(20_000):
        culprit.labels(number, f"{number // 2:>{width}}").inc()
    assert 0.9 < pool.used_bytes / pool.max_bytes < 0.915
    assert pool.snapshot().reading("requests").value == 20_000

    flood(victim, range(300))
    assert len(ordinary(victim)) == 300
    assert len(said) == 1
    assert said[0].startswith("'requests' takes more than a tenth of")
    assert "label 'path'" in said[0]


def test_removed_series_count_towards_the_share_and_may_return():
    pool, _ = shared_fairly()
    family = pool.family("f", ["a"])
    for number in range(10_000):
        family.labels(number).inc()
        family.remove(number)
    assert pool.used_bytes / pool.max_bytes < 0.91
    flood(family, [3, "new"])
    assert ordinary(family) == [("3",)]


def test_a_second_flood_overflows_when_it_passes_a_tenth():
    pool, said = shared_fairly()
    second = pool.family("second", ["a"])
    flood(second, range(300))
    flood(pool.family("first", ["a"]), range(10_000))
    flood(second, range(10_000))
    assert [message.split()[0] for message in said] == ["'first'", "'second'"]
    assert pool.used_bytes / pool.max_bytes < 0.96


def test_the_pools_limit_is_for_families_without_their_own():
    pool, _ = shared_fairly(max_series=3)
    families = [pool.family("plain", ["a"]), pool.family("own", ["a"], max_series=6)]
    for family in families:
        flood(family, range(10))
    assert [len(ordinary(family)) for family in families] == [3, 6]
