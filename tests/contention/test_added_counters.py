"""`bench --add` races a user's counter like any other, and survives it; `--skew` follows Zipf."""

import contextlib
import dataclasses
import faulthandler
import json
import math
import os
import platform
import re
import sys
from pathlib import Path

import pytest
from programs import ROOT, run, run_command

from scalable_counters._contention import _added, _isolation, _plot, _workers, _zipf
from scalable_counters._contention._contender import KINDS, Scenario
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._trial import run_trial
from scalable_counters.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")

BRIEF = ("--seconds", "0.002", "--repeats", "1", "--workers", "2", "--only", "exact")
EXAMPLES = ROOT / "examples" / "bench"
PAGE = (ROOT / "docs" / "your-counter.md").read_text(encoding="utf-8")
FETCH_ADD = re.search(r"^```text\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)[1]
INC = "__atomic_fetch_add((uint64_t *)counter, 1, __ATOMIC_RELAXED);"
COUNTER = "class Mine:\n value = 0\n def inc(self): self.value += 1\n"


@pytest.fixture
def bench(capsys, tmp_path, monkeypatch):
    """Writes a file in a new current folder, adds `what`, and returns its results and `skipped`."""
    monkeypatch.chdir(tmp_path)
    # pytest's fault handler would print a traceback from each child that is meant to crash.
    trial = _isolation.run_trial
    monkeypatch.setattr(
        _isolation, "run_trial", lambda *case: (faulthandler.disable(), trial(*case))[1]
    )

    def call(what, source=None, *words):
        if source is not None:
            Path(what if what.endswith(".c") else "mine.py").write_text(source)
        assert main(["bench", "--json", *BRIEF, "--add", what, *words]) == 0
        report = json.loads(capsys.readouterr().out)
        assert any(result["counter"] == "exact" for result in report["results"])
        return [each for each in report["results"] if each["counter"] == what], report["skipped"]

    return call


def test_a_scheme_runs_under_every_kind_of_worker_and_states_its_error(bench, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    results, skipped = bench("DLMFloat(4)", None, "--add", "DLMFloat(4)")
    assert [(each["kind"], each["origin"]) for each in results] == [(k, "added") for k in KINDS]
    assert all(each["trials"][0]["stddev"] is not None for each in results)
    assert not skipped


@pytest.mark.parametrize("load", ["--reads=0", "--reads=10% --counters=5 --skew=1 --work=50"])
def test_the_c_example_counts_exactly_in_threads_and_processes(bench, load):
    results, skipped = bench(str(EXAMPLES / "striped_counter.c"), None, *load.split())
    assert [each["kind"] for each in results] == ["native", "native-processes"]
    assert all(each["exact"] and each["bytes_per_counter"] == 256 for each in results)
    assert not skipped


def test_the_python_example_is_found_in_the_current_folder_and_is_not_shared_by_processes():
    what = "locked_counter:LockedCounter"
    # -P keeps the current folder off the path, as the installed script does.
    words = ("-B", "-P", "-m", "scalable_counters", "bench", "--json", *BRIEF, "--add", what)
    report = json.loads(run(sys.executable, *words, cwd=EXAMPLES).stdout)
    [result] = [each for each in report["results"] if each["counter"] == what]
    assert (result["kind"], result["exact"]) == ("python", True)
    assert "processes do not seem to share it" in report["skipped"][what]


def test_a_python_counter_may_be_shared_and_have_a_method_that_returns_any_number(bench):
    source = """
import decimal, multiprocessing

class Mine:
    def __init__(self): self.shared = multiprocessing.get_context("fork").Value("Q", 0)
    def inc(self):
        with self.shared.get_lock(): self.shared.value += 1
    def value(self): return decimal.Decimal(self.shared.value)
"""
    results, _ = bench("mine:Mine", source, "--kinds", "python,processes", "--reads", "10%")
    assert [each["exact"] for each in results] == [True, True]
    assert "mine" not in sys.modules


def test_the_error_is_against_the_true_total(bench):
    [result], _ = bench("twice.c", FETCH_ADD.replace(", 1,", ", 2,"), "--kinds", "native")
    assert (result["error"], result["exact"]) == (1, False)


def test_c_code_gets_aligned_zeros_and_its_own_number_and_may_use_any_names(bench):
    source = """
        #include <stdlib.h>
        #define counters 1
        typedef struct worker { uint64_t loop[8]; } worker;
        static size_t counter_size(int workers) { return workers * sizeof(worker) + 1; }
        static void counter_inc(void *all, int self) { ((worker *)all)[self].loop[7]++; }
        static uint64_t counter_read(void *all, int workers) {
            if ((size_t)all % 64 || workers != 3) abort();
            uint64_t work = ((char *)all)[workers * sizeof(worker)];
            for (int word = 0; word < 8 * workers; word++) work += ((uint64_t *)all)[word];
            return work;
        }
    """
    results, _ = bench('my "cells".c', source, "--workers", "3", "--counters", "9")
    assert [(each["exact"], each["bytes_per_counter"]) for each in results] == [(True, 256)] * 2


@pytest.mark.skipif(platform.machine() != "x86_64", reason="atomics may be calls, which move")
def test_a_copy_of_fetch_add_becomes_the_same_machine_code_as_the_built_in_one(tmp_path):
    source, library = tmp_path / "copy.c", tmp_path / "copy.so"
    source.write_text(FETCH_ADD)
    run(*_added.compile_command(source, library))
    listing = run("objdump", "--disassemble=sc_bench_added_run", "--insn-width=16", library).stdout
    code = bytes.fromhex("".join(re.findall(r"^ +\w+:\t(.*?)\t", listing, re.MULTILINE)))
    assert listing.count("lock add") >= 2  # one in the plain loop, and one in the general loop
    assert code in Path(_workers.__file__).read_bytes()


@pytest.mark.parametrize(
    ("what", "source", "cause"),
    [
        ("bad.c", FETCH_ADD.replace(INC, "oops;"), r"does not compile: .*bad.c:\d+:.*oops"),
        ("bad.c", FETCH_ADD.replace("counter_read", "other"), "does not compile: .*counter_read"),
        ("bad.c", FETCH_ADD.replace("int worker)", "long worker)"), "conflicting.*counter_inc"),
        ("bad.c", FETCH_ADD.replace(INC, "__builtin_abort();"), "2 native threads: .*Abort"),
        ("bad.c", FETCH_ADD.replace("sizeof(uint64_t)", "-1"), "the limit is 1 GiB"),
        ("absent:Mine", None, "No module named 'absent'"),
        ("mine:Other", COUNTER, "no attribute 'Other'"),
        ("mine:Mine", "raise SystemExit(3)", "SystemExit"),
        ("mine:Mine", "import os; os._exit(3)", "died with status 3"),
        ("mine:Mine", COUNTER.replace("+= 1", "/= 0"), "ZeroDivisionError"),
        ("mine:Mine", COUNTER.replace("+= 1", "= 1e999"), "inf, which is not a count"),
        ("mine:Mine", COUNTER.replace("+= 1", "= None"), "TypeError"),
    ],
    ids=lambda text: str(text)[-20:],
)
def test_a_counter_that_fails_is_reported_and_the_other_rows_still_come(bench, what, source, cause):
    results, skipped = bench(what, source)
    assert not results
    assert re.search(cause, skipped[what])


def test_a_missing_compiler_is_named(bench, monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert "no-such-compiler could not be run" in bench("mine.c", FETCH_ADD)[1]["mine.c"]


@pytest.mark.parametrize("kind", ["native", "native-processes"])
def test_a_counter_that_hangs_is_waited_for_once(bench, kind, monkeypatch):
    monkeypatch.setattr(_isolation, "_GRACE_SECONDS", 0.1)
    source = "#include <unistd.h>\n" + FETCH_ADD.replace(INC, "pause();")
    results, skipped = bench("hangs.c", source, "--kinds", kind, "--workers", "1,2,3")
    assert not results
    assert re.fullmatch(r"under 1 native \w+: a worker hung[^;]*", skipped["hangs.c"])


def test_a_crash_with_many_workers_leaves_the_rows_for_fewer(bench):
    source = FETCH_ADD.replace(INC, f"if (worker > 0) __builtin_trap(); {INC}")
    results, skipped = bench("mine.c", source, "--kinds", "native", "--workers", "1,2,3")
    assert [each["workers"] for each in results] == [1]
    assert skipped["mine.c"].count("died") == 1


def test_what_a_counter_prints_stays_out_of_the_json_and_no_file_is_left(tmp_path):
    (tmp_path / "tmp").mkdir()
    source = FETCH_ADD.replace("return sizeof", 'write(1, "noise", 5); return sizeof')
    (tmp_path / "loud.c").write_text(f"#include <unistd.h>\n{source}")
    words = ("bench", "--json", *BRIEF, "--kinds", "native", "--add", tmp_path / "loud.c")
    done = run_command(*words, env={**os.environ, "TMPDIR": str(tmp_path / "tmp")})
    assert len(json.loads(done.stdout)["results"]) == 2
    assert "noise" in done.stderr
    assert not os.listdir(tmp_path / "tmp")


def test_a_file_name_stays_text_in_the_table_and_the_plot(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("_$\\x$[b]\x1b.c").write_text(FETCH_ADD)
    words = ("--kinds", "native", "--add", "_$\\x$[b]\x1b.c", "--plot", "plot.svg")
    assert main(["bench", *BRIEF, *words]) == 0
    assert "_$\\x$[b]\\x1b.c" in capsys.readouterr().out
    assert "_$\\x$[b]\\x1b.c" in Path("plot.svg").read_text(encoding="utf-8")


def test_an_added_counter_does_not_get_the_colour_of_a_built_in_one():
    figure = pytest.importorskip("matplotlib.figure").Figure()
    speed = {"low": 1, "median": 1, "high": 1}
    point = {"workers": 1, "events_per_second": speed, "error": 0}
    origins = ["ours"] * len(_plot.COLOURS) + ["added"] * 2
    curves = {str(at): [{**point, "origin": origin}] for at, origin in enumerate(origins)}
    _plot._draw_panel(*figure.subplots(1, 2), curves)
    assert len({line.get_color() for line in figure.axes[0].lines}) == len(origins)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("--add=absent.c", "no file 'absent.c'"),
        ("--add=Abacus()", "no scheme is called"),
        ("--add=DLMFloat(99)", "mantissa_bits"),
        ("--add=mine.py:", "module:callable"),
        ("--add=mine:Mine --kinds=native", "only with --kinds python or processes"),
        ("--add=Exact --instruments=histogram", "only with --instruments counter"),
        ("--skew=1", "--counters"),
        *((f"--counters=9 --skew={skew}", "--skew") for skew in ("-1", "nan", "11", "steep")),
    ],
)
def test_a_bad_addition_or_skew_is_refused_at_once(command, words, cause):
    assert cause in command("bench", *words.split(), status=2)


@pytest.mark.parametrize(("counters", "skew"), [(2, 1), (1000, 0.01), (1000, 1.1), (10_000, 10)])
def test_the_alias_table_gives_each_counter_its_share(counters, skew):
    table, shares = _zipf.alias_table(counters, skew), [0.0] * counters
    for index in range(counters):
        keep = table[2 * index] / 2**32
        shares[index] += keep / counters
        shares[table[2 * index + 1]] += (1 - keep) / counters
    total = math.fsum(1 / rank**skew for rank in range(1, counters + 1))
    assert shares == pytest.approx([1 / k**skew / total for k in range(1, counters + 1)], abs=1e-9)


@pytest.mark.parametrize("kind", ["native", "python"])
@pytest.mark.parametrize("skew", [0, 2])
def test_workers_choose_among_counters_by_zipfs_law(kind, skew):
    made, exact = [], CONTENDERS[kind]["exact"]

    @contextlib.contextmanager
    def keeping(workers):
        with exact.kit(workers) as kit:
            yield kit._replace(make=lambda: made.append(kit.make()) or made[-1])

    contender, seconds = dataclasses.replace(exact, kit=keeping), 0.005
    scenario = Scenario(kind, 1, counters=4, skew=skew)
    while (events := run_trial(contender, scenario, seconds).events) < 100_000:
        seconds *= 2
    weights = [1 / rank**skew for rank in range(1, 5)]
    # Python repeats a plan of 1,000 draws. Each tolerance is over six standard deviations.
    assert [counter.value / events for counter in made[-4:]] == pytest.approx(
        [weight / sum(weights) for weight in weights], abs=0.1 if kind == "python" else 0.01
    )
