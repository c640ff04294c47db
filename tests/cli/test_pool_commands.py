"""`show`, `watch`, `serve` and `remove`."""

import contextlib
import json
import os
import re
import signal
import socket
import subprocess
import sys
from functools import partial
from pathlib import Path

import pytest
from programs import TIMEOUT, run_python
from rich.cells import cell_len
from scrapes import get, parsed, series
from watching import frames_of, screen_of

import scalable_counters as sc

COMMANDS = ["show", "watch", "serve", "remove"]
HOSTILE = "[bold red]x[/] :smile: \x1b[2J\x1b]0;title\x07 \x9b \u202e \udc80\n"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "pool"


@contextlib.contextmanager
def started(*words, **options):
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    # A shell that runs the tests in the background has them ignore Ctrl-C.
    code = (
        "import signal, sys; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from scalable_counters.cli import main; sys.exit(main())"
    )
    with subprocess.Popen([sys.executable, "-c", code, *map(str, words)], **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("name", COMMANDS)
def test_a_missing_pool_is_reported_and_not_created(command, name, path, pool_name):
    for pool in path, pool_name:
        assert f"there is no pool '{pool}'" in command(name, pool, status=1)
    assert not path.exists()
    with pytest.raises(FileNotFoundError):
        sc.Pool(pool_name, create=False)


@pytest.mark.parametrize("name", COMMANDS)
@pytest.mark.parametrize("contents", [b"", b"dear diary\n" * 1000], ids=["empty", "text"])
def test_another_file_is_refused_and_left_as_it_was(command, name, contents, path):
    path.write_bytes(contents)
    assert str(path) in command(name, path, status=1)
    assert path.read_bytes() == contents
    command(name, path.parent, status=1)


@pytest.mark.parametrize(
    "words",
    [
        *([name, *pool] for name in COMMANDS for pool in ([], [""], ["x" * 201])),
        *(["watch", "x", "--interval", value] for value in ("0", "-1", "nan", "inf", "soon")),
        ["watch", "x", "--frames", "0"],
        ["serve", "x", "--port", "65536"],
        ["serve", "x", "--host", ""],
    ],
)
def test_a_mistake_in_the_call_exits_with_2(command, words):
    command(*words, status=2)


def test_a_file_given_without_a_slash_earns_a_hint(command, tmp_path, monkeypatch, pool_name):
    monkeypatch.chdir(tmp_path)
    sc.Pool(path=pool_name)
    assert f"write ./{pool_name}" in command("remove", pool_name, status=1)
    assert "has no series" in command("show", f"./{pool_name}")


def test_show_prints_each_series_with_its_uncertainty(command, pool_name):
    pool = sc.Pool(pool_name)
    pool.family("requests", ["route"]).labels('/"a"').inc(1234567)
    pool.counter("rough").merge(sc.Reading(1000, 30.5, exact=False, saturated=False))
    pool.counter("full", sc.Exact(bits=8)).inc(300)
    assert [line.split() for line in command("show", pool_name).splitlines()[2:]] == [
        [r'requests{route="/\"a\""}', "1,234,567", "exact"],
        ["rough", "1,000", "30.5"],
        ["full", "255", "saturated"],
    ]


def test_show_json_holds_text_and_counts_exactly_and_changes_nothing(command, path):
    counter = sc.Pool(path=path).family(HOSTILE, ["k"], sc.Exact(), help="Help.").labels(HOSTILE)
    counter.inc(5)
    counter.reset()
    counter.inc(2**60 + 1)
    before = path.read_bytes()
    reading = {"value": 2**60 + 1, "stddev": 0, "exact": True, "saturated": False}
    assert json.loads(command("show", path, "--json")) == [
        {"name": HOSTILE, "labels": {"k": HOSTILE}, "help": "Help.", "kind": "counter", **reading}
    ]
    assert path.read_bytes() == before


@pytest.mark.parametrize("words", [["show"], ["watch", "--frames", "1"]])
def test_markup_and_escape_sequences_stay_text(command, tmp_path, words):
    path = tmp_path / "[red]\x1b[2J"
    sc.Pool(path=path).family(HOSTILE, [HOSTILE]).labels(HOSTILE).inc()
    output = command(*words, path)
    assert output.count(r"[bold red]x[/] :smile: \x1b[2J") == 3
    assert output.replace("\n", "").isprintable()


def test_remove_deletes_a_pool_even_a_damaged_one(command, path, pool_name):
    sc.Pool(pool_name)
    sc.Pool(path=path)
    os.truncate(path, 200)
    command("show", path, status=1)
    for pool in pool_name, path:
        assert command("remove", pool) == ""
        assert "there is no" in command("show", pool, status=1)


@pytest.fixture
def watch(capsys, monkeypatch, path):
    return partial(frames_of, path, capsys, monkeypatch)


def values_and_rates(frames):
    return [[(each["value"], each["rate"]) for each in frame["series"]] for frame in frames]


def test_watch_gives_true_rates_through_resets_new_series_and_removals(watch, path):
    pool = sc.Pool(path=path)
    counter = pool.counter("x")
    counter.inc(100)
    frames = watch(
        lambda: counter.inc(10),
        lambda: (counter.inc(4), counter.reset(), counter.inc(2)),
        lambda: pool.counter("y").inc(8),
        lambda: (pool.remove("x"), pool.remove("y"), pool.counter("y").inc(2)),
    )
    assert [frame["time"] for frame in frames] == [0, 2, 4, 6, 8]
    assert values_and_rates(frames) == [
        [(100, None)],
        [(110, 5)],
        [(2, 3)],
        [(2, 0), (8, 4)],
        [(2, 1)],
    ]


def count_in(path, amount):
    sc.Pool(path=path).counter("x").inc(amount)


def test_watch_follows_a_pool_that_is_replaced_cut_and_deleted(watch, path):
    count_in(path, 1)
    frames = watch(
        lambda: (path.unlink(), count_in(path, 50)),
        lambda: os.truncate(path, 0),
        path.unlink,
        lambda: count_in(path, 7),
        lambda: count_in(path, 2),
    )
    assert values_and_rates(frames) == [[(1, None)], [(50, None)], [], [], [(7, None)], [(9, 1)]]
    assert [frame["error"] is not None for frame in frames] == [0, 0, 1, 1, 0, 0]


def test_watch_fails_if_its_last_frame_did(watch, path):
    count_in(path, 1)
    assert "there is no pool" in watch(path.unlink, status=1)[-1]["error"]


def test_piped_watch_prints_whole_tables_one_after_another(command, path):
    family = sc.Pool(path=path).family("x", ["n"])
    for number in range(100):
        family.labels(number)
    output = command("watch", path, "--frames", 2, "--interval", 0.001)
    assert (output.count("x{n="), output.count("per second"), "\x1b" in output) == (200, 2, False)


def test_watch_fits_the_busiest_series_to_a_small_terminal(path):
    family = sc.Pool(path=path).family("x", ["n"])
    for number in range(50):
        family.labels("long 長い " * 40 + str(number)).inc(10**9 + number)
    lines = screen_of(10, 60, "watch", path, "--frames", 1)
    assert "the busiest 6 of 50 series" in lines[0]
    assert [line.split()[-3:] for line in lines[3:]] == [
        [f'{number}"}}', f"{10**9 + number:,}", "exact"] for number in range(44, 50)
    ]
    assert max(map(cell_len, lines)) <= 60


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM], ids=lambda stop: stop.name)
@pytest.mark.parametrize("words", [["watch", "--json"], ["serve", "--port", "0"]], ids=str)
def test_a_signal_ends_it_cleanly(path, words, stop):
    count_in(path, 1)
    with started(*words, path) as process:
        assert process.stdout.readline()
        process.send_signal(stop)
        assert (process.communicate(timeout=TIMEOUT)[1], process.returncode) == ("", 0)


def test_watch_ends_quietly_when_its_reader_goes(path):
    count_in(path, 1)
    with started("watch", path, "--interval", 0.01, "--json") as process:
        assert process.stdout.readline()
        process.stdout.close()
        assert (process.stderr.read(), process.wait(TIMEOUT)) == ("", 1)


def test_serve_listens_on_loopback_and_follows_its_pool(path):
    count_in(path, 3)
    with started("serve", path, "--port", 0) as process:
        url = process.stdout.readline().strip()
        assert re.fullmatch(r"http://127\.0\.0\.1:[1-9]\d*/metrics", url)
        assert parsed(get(url)[1]) == {series("x_total"): 3}
        sc.Pool(path=path).histogram("y").observe(2)
        assert parsed(get(url + "?name[]=y_sum")[1]) == {series("y_sum"): 2}
        [mapped] = [line for line in maps_of(process) if line.endswith(str(path))]
        assert mapped.split()[1] == "r--s"
        os.truncate(path, 0)
        assert get(url)[0] == 503
        path.unlink()
        assert get(url) == (503, f"there is no pool '{path}'\n")
        count_in(path, 1)
        assert parsed(get(url)[1]) == {series("x_total"): 1}
        process.terminate()
        assert process.communicate(timeout=TIMEOUT) == ("", "")


def test_serve_answers_in_the_format_that_has_the_greater_weight(path):
    count_in(path, 3)
    with started("serve", path, "--port", 0) as process:
        url = process.stdout.readline().strip()
        for weight, is_openmetrics in (0.9, True), (0.1, False):
            accept = f"application/openmetrics-text;version=1.0.0;q={weight},text/plain;q=0.5"
            assert get(url, Accept=accept)[1].endswith("# EOF\n") == is_openmetrics


def maps_of(process):
    return Path(f"/proc/{process.pid}/maps").read_text().splitlines()


def test_serve_reports_a_port_that_is_taken(command, path):
    count_in(path, 1)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        message = command("serve", path, "--port", port, status=1)
    assert f"cannot listen on 127.0.0.1 port {port}" in message


def test_serve_without_its_library_names_the_extra(path):
    count_in(path, 1)
    code = """
        import sys
        sys.modules["prometheus_client"] = None
        from scalable_counters.cli import main
        sys.exit(main())
    """
    done = run_python(code, "serve", path, "--port", 0, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1)
    assert "scalable-counters[prometheus]" in done.stderr


def with_stream_closed(redirection, *words):
    program = [sys.executable, "-m", "scalable_counters", *map(str, words)]
    shell = ["sh", "-c", f'exec "$@" {redirection}', "sh"]
    return subprocess.run([*shell, *program], capture_output=True, text=True, timeout=TIMEOUT)


def test_watch_runs_with_standard_output_closed(path):
    sc.Pool(path=path).counter("hits").inc()
    done = with_stream_closed(">&-", "watch", path, "--frames", 1)
    assert (done.returncode, done.stderr) == (0, "")


def test_bench_runs_with_standard_error_closed():
    case = "--kinds native --workers 1 --only exact --repeats 1 --seconds 0.001"
    done = with_stream_closed("2>&-", "bench", *case.split(), "--json")
    assert [each["counter"] for each in json.loads(done.stdout)["results"]] == ["exact"]


def test_an_error_stays_out_of_the_output_if_standard_error_is_closed(path):
    done = with_stream_closed("2>&-", "show", path, "--json")
    assert (done.returncode, done.stdout) == (1, "")
