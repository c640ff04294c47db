"""A key counter in snapshots, saved snapshots, the commands and the exporters."""

import json

import pytest
from opentelemetry.sdk.metrics import MeterProvider, export
from opentelemetry.sdk.metrics.export import InMemoryMetricReader
from scrapes import ODD_VALUES, check_with_promtool, scrape, series, text_of
from watching import frames_of

import scalable_counters as sc

HOSTILE = ["\x1b[2J", "<script>", "\ud800", "\ud83d\ude42", b"\xff", (1, "a", b"b"), 1 << 15_000]


@pytest.fixture
def pool(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    pool.key_counter("paths", help="Paths.").update({f"/{n}": n for n in range(1, 31)})
    return pool


def test_it_is_one_sample_that_merges_and_keeps_its_later_value(pool):
    before = pool.snapshot()
    pool.key_counter("paths").inc("/1", 100)
    [sample] = after = pool.snapshot()
    assert (sample.name, sample.kind, sample.labels, sample.help) == ("paths", "keys", {}, "Paths.")
    assert sample.reading == pool.key_counter("paths").read()
    assert after.since(before) == after
    assert sc.Snapshot.merge([before, after]).reading("paths").interval("/1") == (102, 102)
    assert after.records() == [
        {"name": "paths", "kind": "keys", "value": 565, "top_key": "/1", "top_count": 101}
    ]


def test_a_saved_snapshot_loses_nothing_and_keys_stay_text(tmp_path):
    pool = sc.Pool()
    pool.key_counter("odd", key_bytes=4096).update([*HOSTILE, "x" * 5000])
    pool.key_counter("small", 16).update(range(1000))
    snapshot = pool.snapshot()
    snapshot.save(tmp_path / "saved.json")
    loaded = sc.Snapshot.load(tmp_path / "saved.json")
    assert loaded == snapshot
    assert loaded.reading("odd")["x" * 5000] == 1
    assert loaded.reading("small").interval(5) == snapshot.reading("small").interval(5)
    assert "\x1b" not in snapshot.table()
    assert "&lt;script&gt;" in snapshot._repr_html_()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"/30",30,30', '"/30",29,30'),
        ('"/30",30,', '"/30",'),
        ('"/30"', '{"bytes":"x"}'),
        ('"/30"', '{"tuple":[{"tuple":[]}]}'),
        ('"/30"', "1.5"),
        ('"unlisted":0', '"unlisted":-1'),
        ('",false]', '00",false]'),
    ],
)
def test_a_damaged_saved_snapshot_is_refused(pool, tmp_path, old, new):
    pool.snapshot().save(path := tmp_path / "saved.json")
    path.write_text(path.read_text().replace(old, new, 1))
    with pytest.raises(ValueError, match="damaged"):
        sc.Snapshot.load(path)


@pytest.mark.usefixtures("pool")
def test_show_and_watch_list_the_most_common_keys(tmp_path, command):
    path = tmp_path / "pool"
    for text in (
        command("show", path, "--match", "paths_top"),
        command("watch", path, "--frames", 1),
    ):
        rows = [line.split() for line in text.splitlines()]
        first = rows.index(["paths", "465"]) + 1
        assert list(filter(None, rows[first:])) == [
            [f"'/{n}'", *[str(n)] * 3] for n in range(30, 20, -1)
        ]
    [shown] = json.loads(command("show", path, "--json"))
    assert shown["keys"][0] == {"key": "/30", "estimate": 30, "low": 30, "high": 30}


def test_watch_gives_the_rate_of_its_total_across_a_reset(pool, tmp_path, capsys, monkeypatch):
    paths = pool.key_counter("paths")

    def count():
        paths.reset()
        paths.inc("/", 6)

    frames = frames_of(tmp_path / "pool", capsys, monkeypatch, count)
    assert [(each["value"], each["rate"]) for each in frames[-1]["series"]] == [(6, 3)]


def test_prometheus_gets_a_total_that_never_falls_and_twenty_keys(pool):
    collector = sc.prometheus.PoolCollector(pool)
    top = {series("paths_top", key=f"/{n}"): n for n in range(11, 31)}
    assert scrape(collector) == {series("paths_total"): 465} | top
    check_with_promtool(text_of(collector))
    pool.key_counter("paths").reset()
    pool.key_counter("paths").inc("/")
    assert scrape(collector) == {series("paths_total"): 466, series("paths_top", key="/"): 1}


def test_no_keys_or_names_make_a_series_appear_twice():
    pool = sc.Pool()
    pool.gauge("odd_top").set(7)
    keys = ["1", b"1", 1, "x" * 99 + "a", "x" * 99 + "b", *ODD_VALUES, *HOSTILE]
    counter = pool.key_counter("odd")
    counter.update(keys)
    collector = sc.prometheus.PoolCollector(pool)
    labels = [dict(labels)["key"] for _, labels in scrape(collector) if labels]
    assert len(labels) == len(keys)
    counter.inc(next(label for label in labels if label.startswith("1 #")))
    values = scrape(collector)
    assert sum(name == "odd_top_" for name, _ in values) == len(keys) + 1
    assert values[series("odd_top")] == 7


@pytest.mark.parametrize("way", ["observe", "producer"])
def test_opentelemetry_gets_the_same(pool, way):
    if way == "observe":
        reader = InMemoryMetricReader()
        provider = MeterProvider([reader])
        sc.opentelemetry.observe(pool, provider.get_meter("test"))
        [scope] = reader.get_metrics_data().resource_metrics[0].scope_metrics
    else:
        if not hasattr(export, "MetricProducer"):
            pytest.skip("needs opentelemetry-sdk 1.46")
        [scope] = sc.opentelemetry.PoolProducer(pool).produce()
    points = {
        (metric.name, *point.attributes.values()): point.value
        for metric in scope.metrics
        for point in metric.data.data_points
    }
    assert points == {("paths",): 465} | {("paths_top", f"/{n}"): n for n in range(11, 31)}
