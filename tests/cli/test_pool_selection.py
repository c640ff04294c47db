"""The flags of `show` and `watch` that choose series, and saved snapshots."""

import fnmatch
import json

import pytest
from programs import run_python
from rich.cells import cell_len
from watching import frames_of, screen_of

import scalable_counters as sc


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pool"


@pytest.fixture
def pool(path):
    pool = sc.Pool(path=path)
    requests = pool.family("requests", ["route", "status"])
    for route, status, count in ("/a", 200, 10), ("/a=b", 500, 1), ("/c", 200, 100):
        requests.labels(route, status).inc(count)
    pool.counter("orders_total").inc(7)
    pool.gauge("level").set(3)
    pool.histogram("seconds").observe_many([1, 2])
    return pool


def test_show_prints_the_snapshots_table(command, pool, path):
    for number in range(1200):
        pool.family("many", ["number"]).labels(number).inc()
    assert command("show", path) == pool.snapshot().table() + "\n"


@pytest.mark.parametrize(
    ("flags", "values"),
    [
        (["--match", "req*"], [10, 1, 100]),
        (["--match", "requests_total"], [10, 1, 100]),
        (["--match", "orders"], [7]),
        (["--match", "*_bucket", "--match", "level"], [3, 2]),
        (["--match", "level_total"], []),
        (["--where", "status=200"], [10, 100]),
        (["--where", "route=/a=b"], [1]),
        (["--where", "status=200", "--where", "route=/c"], [100]),
        (["--where", "status=200", "--where", "status=500"], []),
        (["--match", "requests", "--by", "status"], [110, 1]),
        (["--match", "requests", "--by", "status, route"], [10, 1, 100]),
        (["--by", ""], [111, 7, 3, 2]),
        (["--top", "3"], [100, 10, 7]),
        (["--top", "1", "--by", "", "--where", "status=200"], [110]),
    ],
)
def test_show_and_watch_choose_the_same_series(command, pool, path, flags, values):
    shown = json.loads(command("show", path, "--json", *flags))
    watched = json.loads(command("watch", path, "--json", "--frames", 1, *flags))["series"]
    assert [each["value"] for each in shown] == [each["value"] for each in watched] == values


@pytest.mark.parametrize("name", ["show", "watch"])
@pytest.mark.parametrize("flags", [["--where", "status"], ["--top", "-1"], ["--top", "few"]])
def test_a_bad_flag_is_a_mistake_in_the_call(command, pool, path, name, flags):
    assert flags[0] in command(name, path, *flags, status=2)


def test_show_says_when_nothing_matches(command, pool, path):
    assert command("show", path, "--match", "x").endswith("has no series that match\n")


def test_saved_snapshots_are_shown_and_merged(command, pool, path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert command("show", path, "--save", "a.json") == ""
    assert command("show", "a.json") == command("show", path)
    assert command("show", "a.json", "--json") == command("show", path, "--json")
    command("show", path, "--match", "requests", "--top", 1, "--save", "b.JSON")
    assert sc.Snapshot.load("b.JSON") == pool.snapshot().top(1)
    merged = json.loads(command("show", "a.json", "b.JSON", path, "--by", "", "--json"))
    assert [each["value"] for each in merged] == [322, 14, 3, 4]


def test_show_refuses_what_would_give_a_wrong_sum_or_lose_a_pool(command, pool, path, tmp_path):
    link = tmp_path / "link"
    link.symlink_to(path)
    assert "counted twice" in command("show", path, link, status=2)
    assert "overwrite the pool" in command("show", path, "--save", link, status=2)
    assert sc.Pool(path=path).snapshot() == pool.snapshot()


def test_a_missing_or_foreign_snapshot_file_is_named(command, tmp_path):
    notes = tmp_path / "notes.json"
    assert "notes.json" in command("show", notes, status=1)
    notes.write_text("{}")
    assert "not a snapshot file" in command("show", notes, status=1)


def test_a_pool_whose_name_ends_in_json_is_still_shown(command, tmp_path):
    sc.Pool(path=tmp_path / "pool.json").counter("hits").inc()
    assert "hits" in command("show", tmp_path / "pool.json")


def test_show_loads_neither_rich_nor_numpy(pool, path):
    code = """
        import sys
        from scalable_counters.cli import main
        assert main(["show", sys.argv[1]]) == 0
        assert not {"rich", "numpy"} & sys.modules.keys()
    """
    run_python(code, path)


def test_the_rate_of_a_total_survives_a_reset_and_a_removal(capsys, monkeypatch, pool, path):
    requests = pool.family("requests", ["route", "status"])
    first = requests.labels("/a", 200)
    frames = frames_of(
        *[path, capsys, monkeypatch],
        lambda: (first.inc(4), requests.labels("/new", 200).inc(2)),
        lambda: (first.inc(2), first.reset(), requests.remove("/c", 200)),
        flags=["--where", "status=200", "--by", "status"],
    )
    totals = [(each["value"], each["rate"]) for frame in frames for each in frame["series"]]
    assert totals == [(110, None), (116, 3), (2, 1)]


def test_watch_drops_columns_but_no_digits_in_a_narrow_terminal(pool, path):
    pool.histogram("seconds").observe_many([123456.0] * 1000)
    lines = screen_of(24, 36, "watch", path, "--frames", 1, "--match", "seconds")
    assert max(map(cell_len, lines)) <= 36
    assert lines[-1].split() == ["seconds", "1,002", "123,456,003"]


@pytest.mark.parametrize(
    ("pattern", "names"),
    [
        ("U__db_2e_rows_total", ["db.rows"]),
        ("U__db_2e_wait_bucket", ["db.wait"]),
        ("U__*", ["db.rows", "db.wait"]),
        ("U__process__open__fds", ["process_open_fds"]),  # It clashes with a standard metric.
    ],
)
def test_a_pattern_matches_the_escaped_name_in_a_scrape(command, pool, path, pattern, names):
    from prometheus_client import CollectorRegistry

    pool.counter("db.rows").inc()
    pool.histogram("db.wait").observe(1)
    pool.gauge("process_open_fds").set(1)
    registry = CollectorRegistry()
    registry.register(sc.prometheus.PoolCollector(pool))
    scraped = [sample.name for metric in registry.collect() for sample in metric.samples]
    assert fnmatch.filter(scraped, pattern)
    shown = json.loads(command("show", path, "--json", "--match", pattern))
    assert [each["name"] for each in shown] == names


def test_json_has_a_line_for_each_series_whatever_its_labels_hold(command, path):
    pool = sc.Pool(path=path)
    texts = [f'{number}, {{"name": "counts": null, "bounds": null\n' for number in range(130)]
    for number, text in enumerate(texts):
        pool.family("events", ["name"]).labels(text).inc(number)
        pool.histogram("default", ["counts"]).labels(text).observe_many([0.5] * number)
        pool.histogram("listed", ["bounds"], buckets=[1, 2]).labels(text).observe(number)
    pool.gauge("level").set(float("inf"))
    output = command("show", path, "--json")
    shown = json.loads(output)
    assert len(output.splitlines()) - 2 == len(shown) == 391
    assert shown[-1]["value"] is None
    for found, sample in zip(shown, pool.snapshot(), strict=True):
        assert (found["name"], found["labels"]) == (sample.name, sample.labels)
        if sample.kind == "histogram":
            assert found["counts"] == list(sample.reading.counts)
            assert found["bounds"] == [*sample.reading.bounds[:-1], None]
