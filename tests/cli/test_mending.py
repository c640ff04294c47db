"""`usage`, `drop` and `compact`, and what `run` does to a pool at its start."""

import json
import os
import shutil
import sys
import textwrap

import pytest
from idle_children import idle_children
from pool_tools import empty_version_1, fill, in_child, totals
from programs import run, run_command

import scalable_counters as sc

HOSTILE = "[bold red]x[/] \x1b[2J \udc80\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pool"


@pytest.fixture(params=[1, 2], ids=["version 1", "version 2"])
def pool(request, path):
    if request.param == 1:
        empty_version_1(path)
    pool = sc.Pool(path=path, redefine=True)
    requests = pool.family("requests", ["method", "path"])
    for number in range(300):
        requests.labels(["GET", "PUT"][number % 2], f"/{number // 2}").inc()
    pool.counter("orders").inc(3)
    return pool


def usage(command, path):
    return {each["name"]: each for each in json.loads(command("usage", "--json", path))}


def test_usage_names_the_largest_metric_and_its_widest_label(command, pool, path):
    for number in range(10):
        pool.family("requests", ["method", "path"]).remove("GET", f"/{number}")
    pool.family("requests", ["method", "path"]).remove("PUT", "/0")
    pool.array("cells", 20_000, sc.Morris(2, bits=8)).inc([0])
    before = path.read_bytes()
    found = usage(command, path)
    assert list(found) == ["requests", "cells", "orders"]
    keys = "series", "removed", "widest_label", "widest_label_values"
    assert [found["requests"][key] for key in keys] == [289, 11, "path", 149]
    assert [found["orders"][key] for key in keys] == [1, 0, None, 0]
    assert 20_000 < found["cells"]["bytes"] < 20_400
    assert 11 * 192 <= found["requests"]["removed_bytes"] < 11 * 256
    assert 0.85 < sum(each["bytes"] for each in found.values()) / pool.used_bytes < 1
    summary, _, _, first, *_ = command("usage", path).splitlines()
    assert "of 256 MiB" in summary
    assert first.split()[:5] == ["requests", "path", "(149)", "289", "11"]
    assert path.read_bytes() == before


def test_usage_shows_the_space_of_a_removed_metric_and_adds_up_definitions(command, pool, path):
    before = usage(command, path)["requests"]["bytes"]
    pool.remove("requests")
    pool.family("orders", ["shop"]).labels("a").inc()
    found = usage(command, path)
    assert (found["requests"]["series"], found["requests"]["removed"]) == (0, 300)
    assert found["requests"]["bytes"] == found["requests"]["removed_bytes"] == before
    assert (found["orders"]["series"], found["orders"]["widest_label"]) == (2, "shop")


def test_usage_and_drop_keep_text_as_text(command, path):
    pool = sc.Pool(path=path)
    assert json.loads(command("usage", path, "--json")) == []
    pool.family(HOSTILE, [HOSTILE]).labels(HOSTILE).inc()
    assert usage(command, path)[HOSTILE]["widest_label"] == HOSTILE
    printed = command("usage", path) + command(
        "drop", path, HOSTILE, "--where", f"{HOSTILE}={HOSTILE}"
    )
    assert "\x1b" not in printed
    assert "[bold red]x[/]" in printed
    assert totals(pool) == {}


def test_drop_removes_what_matches_and_workers_count_again_from_zero(command, pool, path):
    requests = pool.family("requests", ["method", "path"])
    where = "--where", "method=PUT", "--where", "path=/7"
    assert command("drop", path, "req*", *where) == "dropped 1 series of 'requests'\n"
    assert "dropped 150 series" in command("drop", path, "--where", "method=GET", "*")
    assert len(totals(pool)) == 150
    assert command("drop", path, "*") == "dropped 150 series of 2 metrics\n"
    requests.labels("GET", "/1").inc()
    assert totals(pool) == {("requests", "GET", "/1"): 1}


@pytest.mark.parametrize(
    ("in_pool", "pattern"),
    [
        ("orders", "orders_total"),
        ("orders_total", "orders_total"),
        ("orders_total", "orders"),
        ("wait", "wait_bucket"),
        ("wait", "wait_count"),
        ("a[1]", "a[1]"),
    ],
)
def test_drop_takes_the_name_in_the_pool_or_in_a_scrape(command, path, in_pool, pattern):
    pool = sc.Pool(path=path)
    (pool.histogram if in_pool == "wait" else pool.counter)(in_pool)
    pool.counter("other")
    assert "dropped 1 series" in command("drop", path, pattern)
    assert list(totals(pool)) == [("other",)]


def test_drop_spares_a_gauge_whose_name_only_looks_like_an_infos(command, path):
    pool = sc.Pool(path=path)
    pool.gauge("build_info").set(1)
    assert "no series in pool" in command("drop", path, "build", status=1)
    assert totals(pool) == {("build_info",): 1}


def test_drop_reaches_a_definition_that_a_newer_one_hides(command, pool, path):
    pool.gauge("requests").set(1)
    assert "dropped 301 series" in command("drop", path, "requests")
    assert usage(command, path)["requests"]["series"] == 0


def test_drop_under_run_takes_each_scraped_name_and_held_metrics_count_again(path):
    code = """
        import sys
        from prometheus_client import Counter, Info, generate_latest
        from scalable_counters.cli import main

        orders, child = Counter("orders_total", ""), Counter("hits", "", ["a"]).labels("x")
        Info("build", "").info({"version": "7"})
        Counter("orders_total", "", registry=None).inc(100)  # a second instance of the name
        orders.inc(5), child.inc(5)
        for name in "orders_total", "hits_total", "build_info":
            assert main(["drop", sys.argv[1], name]) == 0
        assert main(["drop", sys.argv[1], "orders*"]) == 1
        orders.inc(), child.inc(2)
        print(generate_latest().decode())
        """
    words = sys.executable, "-c", textwrap.dedent(code), path
    page = run_command("run", "--pool", path, "--", *words).stdout.splitlines()
    assert {"orders_total 1.0", 'hits_total{a="x"} 2.0'} <= set(page)


@pytest.mark.parametrize(
    "words",
    [["nothing"], ["cells"], ["requests", "--where", "path=/x"], ["orders", "--where", "no=label"]],
)
def test_drop_fails_and_changes_nothing_if_nothing_matches(command, pool, path, words):
    pool.array("cells", 10, sc.Morris(2, bits=8)).inc([0])
    before = path.read_bytes()
    assert "no series in pool" in command("drop", path, *words, status=1)
    assert path.read_bytes() == before


@pytest.mark.parametrize("words", [["usage"], ["drop", "*"], ["compact"]])
def test_a_missing_or_foreign_file_is_refused(command, path, words):
    name, *rest = words
    assert "there is no pool" in command(name, path, *rest, status=1)
    assert not path.exists()
    path.write_text("dear diary")
    assert "not a pool" in command(name, path, *rest, status=1)
    assert path.read_text() == "dear diary"
    command(name, *rest, status=2)


def flooded(path, removed=True):
    def work():
        pool = sc.Pool(path=path, max_bytes=1 << 16)
        pool.counter("orders").inc(3)
        fill(flood := pool.family("flood", ["n"]))
        if removed:
            flood.clear()

    in_child(work)


def test_compact_says_what_it_did_and_refuses_a_pool_in_use(command, path):
    flooded(path)
    with sc.Pool(path=path, readonly=True):
        assert "a process has it open" in command("compact", path, status=1)
    for wrong in "100", "-1", str(2**64), "many", "64M", "999GiB":
        assert "--max-bytes" in command("compact", path, "--max-bytes", wrong, status=2)
    assert "and may grow to 1 MiB" in command("compact", path, "--max-bytes", "1MiB")
    pool = sc.Pool(path=path)
    assert (totals(pool), pool.max_bytes) == ({("orders",): 3}, 1 << 20)
    assert pool.used_bytes < 2048 + 1024


def restart(path, *options):
    """Returns what `run` warns of."""
    return run_command("run", "--pool", path, *options, "--", "true").stderr


def test_a_restart_gives_back_the_space_of_a_removed_flood(path):
    flooded(path)
    assert restart(path) == ""
    pool = sc.Pool(path=path)
    assert (totals(pool), pool.max_bytes) == ({("orders",): 3}, 1 << 16)
    assert fill(pool.family("other", ["n"])) > 250


def test_a_restart_gives_back_space_in_a_multiprocess_folder_too(tmp_path):
    flooded(tmp_path / "scalable_counters.pool")
    run_command("run", "true", env=os.environ | {"PROMETHEUS_MULTIPROC_DIR": str(tmp_path)})
    pool = sc.Pool(path=tmp_path / "scalable_counters.pool")
    assert (totals(pool), pool.used_bytes < 4096) == ({("orders",): 3}, True)


def test_a_restart_applies_max_bytes_and_otherwise_leaves_a_live_pool_alone(path):
    flooded(path, removed=False)
    before, expected = path.read_bytes(), totals(sc.Pool(path=path))
    assert restart(path) == restart(path, "--max-bytes", 1 << 16) == ""
    assert "needs a larger --max-bytes" in restart(path, "--max-bytes", 8192)
    assert path.read_bytes() == before
    assert restart(path, "--max-bytes", "1MiB") == ""
    pool = sc.Pool(path=path)
    assert (totals(pool), pool.max_bytes) == (expected, 1 << 20)


def test_a_restart_that_is_not_alone_says_why_it_changes_nothing(path):
    flooded(path)
    before, kept = path.read_bytes(), []
    with idle_children() as start:
        start(lambda: kept.append(sc.Pool(path=path)))
        limit, space = restart(path, "--max-bytes", 1 << 20).splitlines()
    assert "--max-bytes is not applied" in limit
    assert "not given back" in space
    assert all(line.endswith("a process has it open") for line in (limit, space))
    assert path.read_bytes() == before


IN_A_CONTAINER = """
import multiprocessing, sys, warnings
from prometheus_client import REGISTRY, Histogram

warnings.simplefilter("ignore")
for number in range(20):  # None takes a tenth, so nothing overflows and the pool really fills.
    waits = Histogram(f"wait_{number}", "", ["n"], buckets=range(200), registry=None)
    for key in range(int(sys.argv[1])):
        waits.labels(key).observe(1)
Histogram("shown", "")
locks = [multiprocessing.get_context("spawn").Lock() for _ in range(50)]
print(REGISTRY.get_sample_value("scalable_counters_pool_used_ratio"))
"""


@pytest.mark.linux("/dev/shm")
def test_a_small_dev_shm_is_measured_truly_and_left_some_space(tmp_path):
    mount = 'mount -t tmpfs -o size=4m none /dev/shm && exec "$@"'
    private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if not shutil.which("unshare") or run(*private, "true", check=False).returncode:
        pytest.skip("needs a private mount namespace")
    (tmp_path / "service.py").write_text(IN_A_CONTAINER)
    script = """
        counters() { "$0" -m scalable_counters "$@"; }
        counters run --pool shop -- "$0" service.py 200
        counters usage shop | head -1
        counters drop shop 'wait_*' > /dev/null
        counters run --pool shop -- "$0" service.py 0
        """
    done = run(*private, "sh", "-ec", script, sys.executable, cwd=tmp_path)
    full, summary, mended = done.stdout.splitlines()
    assert 0.99 < float(full) <= 1
    assert "all that its file system allows" in summary
    assert float(mended) < 0.05
