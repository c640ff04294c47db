"""`show` and `watch` on gauges and histograms, and `list`."""

import json
import os
import pwd
import time
from pathlib import Path

import pytest
from pool_tools import fill
from rich.cells import cell_len
from watching import frames_of, screen_of

import scalable_counters as sc
from scalable_counters._pool.mapping import Location
from scalable_counters.cli._sparkline import sparkline

COUNTERS_KEYS = {"name", "labels", "help", "value", "stddev", "exact", "saturated"}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pool"


@pytest.fixture
def pool(path):
    return sc.Pool(path=path, redefine=True)


def test_show_prints_every_kind(command, pool, path):
    pool.histogram("sizes", buckets=range(1, 101)).observe_many(range(1, 101))
    pool.counter("dollars", sc.Real()).inc(1234.56)
    pool.gauge("balance").set(-1234567.25)
    pool.gauge("load", combine="each").set(0.123456)
    pool.histogram("idle")
    rows = [line.split() for line in command("show", path).splitlines() if "─" not in line]
    assert rows == [
        ["series", "value", "stddev"],
        ["dollars", "1,234.56", "exact"],
        ["balance", "-1,234,567"],
        [f'load{{pid="{os.getpid()}"}}', "0.123456"],
        [],
        ["histogram", "count", "total", "mean", "median", "p99"],
        ["sizes", "100", "5,050", "50.5", "50", "99"],
        ["idle", "0"],
    ]


def test_show_json_gives_every_kind_a_counters_keys(command, pool, path):
    pool.gauge("level").set(float("inf"))
    pool.histogram("sizes", buckets=[1, 2]).observe_many([1.5, 1.5])
    level, sizes = json.loads(command("show", path, "--json"))
    assert (level.keys(), level["kind"], level["value"]) == (
        {*COUNTERS_KEYS, "kind"},
        "gauge",
        None,
    )
    assert sizes.keys() > COUNTERS_KEYS
    assert [
        sizes[key] for key in ("kind", "value", "count", "sum", "mean", "bounds", "counts")
    ] == [
        *["histogram", 2, 2, 3, 1.5],
        *[[1, 2, None], [0, 2, 0]],
    ]
    assert 1 < sizes["median"] <= sizes["p99"] <= 2


def test_watch_gives_a_histograms_last_interval(capsys, monkeypatch, pool, path):
    family, level = pool.histogram("x", ["n"]), pool.gauge("y")
    family.labels(1).observe_many([100] * 50)
    frames = frames_of(
        *[path, capsys, monkeypatch],
        lambda: (family.labels(1).observe_many([1, 1, 1, 9]), level.set(3)),
        lambda: None,
        lambda: (family.remove(1), family.labels(1).observe_many([5] * 60)),
    )
    first, busy, idle, remade = (frame["series"][0] for frame in frames)
    assert (first["rate"], first["interval"]) == (None, None)
    assert (busy["count"], busy["rate"], busy["interval"]["count"]) == (54, 2, 4)
    figures = [busy["interval"][key] for key in ("mean", "median", "p99")]
    assert figures == pytest.approx([3, 1, 9], rel=0.05)
    assert (idle["rate"], idle["interval"]["median"]) == (0, None)
    assert (remade["rate"], remade["interval"]["mean"]) == (30, 5)
    assert (frames[1]["series"][1]["value"], frames[1]["series"][1]["rate"]) == (3, None)


def test_watch_takes_neither_a_remade_series_nor_a_rollback_for_old_counts(
    capsys, monkeypatch, pool, path
):
    pool.counter("x", sc.Exact()).inc(100)
    frames = frames_of(
        *[path, capsys, monkeypatch],
        lambda: (pool.remove("x"), pool.counter("x", sc.Exact()).inc(150)),
        lambda: None,
        lambda: pool.counter("x", sc.Adaptive()),
        lambda: pool.counter("x", sc.Exact()),
        start=time.time(),
    )
    rates = [frame["series"][0]["rate"] for frame in frames]
    assert (rates[1], rates[-1]) == (75, None)


def test_watch_fits_every_kind_in_80_columns(pool, path):
    for number in range(30):
        label = "/a/long/route" * 9 + str(number)
        pool.gauge("level", ["route"]).labels(label).set(-1e14)
        pool.family("jobs", ["route"]).labels(label).inc(number)
        pool.histogram("wait", ["route"]).labels(label).observe_many([1.234e-5] * number + [1e5])
    lines = screen_of(24, 80, "watch", path, "--frames", 1)
    assert "the busiest 17 of 90 series" in lines[0]
    assert (len(lines), max(map(cell_len, lines))) == (23, 80)
    assert "".join(lines[-1].split()[-2:]) == "█▁"


def test_watch_keeps_to_ascii_on_a_terminal_that_does(pool, path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    pool.histogram("größe" * 20).observe(1)
    row = screen_of(24, 80, "watch", path, "--frames", 1)[-1]
    assert (row.isascii(), row.rstrip()[-1]) == (True, "@")


@pytest.mark.parametrize(
    ("counts", "span", "picture"),
    [
        ([0, 8, 4, 0, 1, 0], [0, 8, 4, 0, 1, 0], "█▄ ▁"),
        ([0, 0, 1, 0], [1, 0, 1, 0], "  █"),
        ([10**9, *[0] * 98, 1], [1] * 100, "█        ▁"),
        ([0, 0], [1, 1], ""),
        ([5], [5], ""),
    ],
)
def test_a_picture_keeps_its_axis_and_hides_no_value(counts, span, picture):
    assert sparkline(counts, span) == picture.ljust(10)


@pytest.fixture
def named(pool_name, monkeypatch):
    """Makes names, and hides from `list` the pools that have any other."""
    listdir, start = os.listdir, Path(Location.of_name(pool_name).path)

    def only_ours(folder):
        return [each for each in listdir(folder) if start.name in os.fsdecode(each)]

    monkeypatch.setattr(os, "listdir", only_ours)
    yield lambda ending: pool_name + ending
    for file in start.parent.glob(f"{start.name}*"):
        file.unlink()


def test_list_gives_each_pools_owner_size_and_fullness(command, named):
    assert command("list") == "there are no named pools\n"
    assert json.loads(command("list", "--json")) == []
    full, odd = sc.Pool(named("-full"), max_bytes=1 << 20), sc.Pool(named("-é\x1b[2J"))
    fill(full.family("x", ["n"]))
    owner = pwd.getpwuid(os.geteuid()).pw_name
    listed = json.loads(command("list", "--json"))
    assert [(each["name"], each["used_bytes"], each["max_bytes"]) for each in listed] == [
        (named("-full"), full.used_bytes, 1 << 20),
        (named("-é\x1b[2J"), odd.used_bytes, 256 << 20),
    ]
    first, second = (line.split() for line in command("list").splitlines()[2:4])
    assert first == [named("-full"), owner, "1", "MiB", "1", "MiB", "100.0%"]
    assert (second[0], second[-3:]) == (named(r"-é\x1b[2J"), ["256", "MiB", "0.0%"])


def test_list_goes_on_past_what_it_cannot_read(command, named):
    text, pipe, link = (Path(Location.of_name(named(each)).path) for each in "abc")
    text.write_text("dear diary")
    os.mkfifo(pipe)
    link.symlink_to(text)
    sc.Pool(named("d"))
    listed = json.loads(command("list", "--json"))
    assert [each["error"] is None for each in listed] == [False, False, False, True]
    assert listed[0]["error"] in command("list")
