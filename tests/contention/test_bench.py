"""The contention benchmark and the demo count honestly, say what the docs say, and tidy up."""

import contextlib
import dataclasses
import json
import os
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from programs import ROOT, TIMEOUT, run_command, run_python

import scalable_counters as sc
from scalable_counters._contention import _killed_worker, _machine, _parallel_jobs, _peer_check
from scalable_counters._contention._advice import advise
from scalable_counters._contention._contender import Contender, Kit, Scenario
from scalable_counters._contention._contenders import CONTENDERS
from scalable_counters._contention._sweep import Case, sweep
from scalable_counters._contention._trial import run_trial
from scalable_counters._os import IS_LINUX
from scalable_counters.cli import main

BRIEF = ("--seconds", "0.002", "--repeats", "1")
DOCS = (ROOT / "docs" / "bench.md").read_text(encoding="utf-8")
OURS = ["exact", "per-cpu", "histogram-exact", "histogram-per-cpu"]
EXACT = {
    "native": [*OURS, "local", "mutex", "fetch-add", "cas", "cas-backoff", "cells"],
    "native-processes": [*OURS, "fetch-add", "cells"],
    "python": [*OURS, "local", "lock", "value"],
    "processes": [*OURS, "value"],
}
two_cores = pytest.mark.skipif(_machine.core_count() < 2, reason="needs two cores")


def documented_keys(heading):
    section = re.search(rf"^#+ {heading}\n(.*?)^#", DOCS, re.DOTALL | re.MULTILINE)[1]
    first_cells = re.findall(r"^\| (`.*?) \|", section, re.MULTILINE)
    return {key for cell in first_cells for key in re.findall(r"`(.*?)`", cell)}


def eventually(condition):
    deadline = time.monotonic() + TIMEOUT / 5
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


@pytest.mark.parametrize("load", [{}, {"work_ns": 50, "counters": 7, "reads": 0.25}], ids=str)
@pytest.mark.parametrize(("kind", "key"), [(kind, key) for kind in EXACT for key in EXACT[kind]])
def test_exact_counters_total_exactly(kind, key, load):
    trial = run_trial(CONTENDERS[kind][key], Scenario(kind, 3, **load), 0.01)
    assert trial.claims_exact
    assert trial.counted == trial.events
    assert trial.events + trial.reads >= 3


@two_cores
def test_a_baseline_that_loses_events_fails_the_run():
    careless = dataclasses.replace(CONTENDERS["native"]["unsynchronised"], must_be_exact=True)
    with pytest.raises(RuntimeError, match="should be exact, but counted"):
        eventually(lambda: not run_trial(careless, Scenario("native", 2), 0.02))


@two_cores
@pytest.mark.parametrize("key", ["cas", "cas-backoff", "adaptive", "dlm-float"])
def test_collisions_are_counted_only_when_there_is_another_writer(key):
    contender = CONTENDERS["native"][key]
    assert run_trial(contender, Scenario("native", 1), 0.01).collisions == 0
    eventually(lambda: run_trial(contender, Scenario("native", 2), 0.02).collisions > 0)


def trial_with(events, contender, scenario):
    """A trial of at least so many events, however slow the machine is."""
    seconds = 0.01
    while (trial := run_trial(contender, scenario, seconds)).events < events:
        seconds *= 2
    return trial


@pytest.mark.parametrize("kind", ["native", "python"])
def test_reads_take_their_share_and_are_not_events(kind):
    trial = trial_with(20_000, CONTENDERS[kind]["exact"], Scenario(kind, 1, reads=0.3))
    # Python repeats a plan of 1,000 operations, so only the last, partial round can be off.
    assert abs(trial.reads - 0.3 * (trial.reads + trial.events)) <= 210


def test_the_dotnet_scheme_is_exact_to_8192_and_then_close():
    dotnet = CONTENDERS["native"]["dotnet"]
    few, seconds = [], 0.0005
    while (trial := run_trial(dotnet, Scenario("native", 1, work_ns=1000), seconds)).events <= 8192:
        few.append(trial)
        seconds *= 1.2
    assert all(trial.counted == trial.events for trial in few)
    # A step is at most count / 4096, so the variance is at most n**2 / 8192.
    trials = [trial_with(100_000, dotnet, Scenario("native", 1)) for _ in range(8)]
    assert all(abs(trial.error) < 6 / 8192**0.5 for trial in trials)
    assert any(trial.error for trial in trials)


def test_repeats_are_interleaved():
    cases = [Case(Scenario("native", 1), CONTENDERS["native"][key]) for key in ("exact", "cas")]
    order = []
    sweep(cases, 3, 0.001, order.append)
    assert order == [*cases, *reversed(cases), *cases]


def test_json_has_the_shape_that_the_docs_give():
    words = ("bench", "--workers", "2", "--instruments", "counter,histogram", "--json", *BRIEF)
    report = json.loads(run_command(*words).stdout)
    assert set(report) == documented_keys("JSON")
    assert set(report["machine"]) == documented_keys("machine")
    assert report["machine"]["gil_enabled"] == _machine.gil_enabled()
    for result in report["results"]:
        assert set(result) == documented_keys("results")
        assert set(result["events_per_second"]) == {"median", "low", "high"}
        [trial] = result["trials"]
        assert set(trial) == {"events", "counted", "stddev", "seconds"}
        assert result["error"] == pytest.approx(abs(trial["counted"] / trial["events"] - 1))
        assert result["events_per_second"]["median"] == trial["events"] / trial["seconds"]
        assert result["bytes_per_counter"] > 0
    everyone = {(kind, each.label) for kind in CONTENDERS for each in CONTENDERS[kind].values()}
    absent = everyone - {(result["kind"], result["label"]) for result in report["results"]}
    assert {label for _, label in absent} == set(report["skipped"])
    assert "prometheus_client" not in report["skipped"]
    assert report["advice"] == list(advise(report["results"]))
    assert len(report["advice"]) == 4
    peers = [each for each in report["results"] if each["counter"].startswith("histogram-")]
    assert all(each["exact"] and each["instrument"] == "histogram" for each in peers)


@pytest.mark.parametrize("kind", ["native", "python"])
@pytest.mark.parametrize("load", [{}, {"reads": 0.01}], ids=str)
def test_a_histogram_is_given_values_from_1_ms_to_250_ms(kind, load):
    histogram = sc.Histogram([2.0**power for power in range(-10, -1)])
    kit = Kit(lambda: histogram, lambda _: histogram.read().count - before)
    contender = dataclasses.replace(
        CONTENDERS[kind]["histogram-exact"], kit=lambda _: contextlib.nullcontext(kit)
    )
    while (before := histogram.read().count) < 5000:
        run_trial(contender, Scenario(kind, 1, **load), 0.002)
    below, *octaves, above = histogram.read().counts
    assert below == above == 0
    assert min(octaves) > before / 32


def test_bytes_are_those_of_the_layout():
    processors = sc._base.binding.lib.sc_impl_processors()
    for key, size in [("exact", 128), ("per-cpu", 128 + 64 * processors)]:
        with CONTENDERS["native"][key].kit(1) as kit:
            assert kit.native_bytes == size


def result(key, rate, workers=2, kind="native", origin="ours"):
    return {
        **Scenario(kind, workers)._asdict(),
        **{"counter": key, "label": key, "origin": origin, "events_per_second": {"median": rate}},
    }


@pytest.mark.parametrize(
    ("results", "advised"),
    [
        ([result("exact", 10), result("per-cpu", 81), result("adaptive", 100)], ["per-cpu"]),
        ([result("exact", 10), result("per-cpu", 79), result("adaptive", 100)], ["adaptive"]),
        ([result("local", 100), result("exact", 90)], ["exact"]),
        ([result("exact", 10), result("local", 20), result("cells", 99, origin="peer")], ["local"]),
        ([result("exact", 9e9, 1), result("exact", 10), result("local", 20)], ["local"]),
        ([result("exact", 90, 1), result("local", 20, 1)], ["exact"]),
        (
            [*map(result, ["local", "local", "adaptive", "adaptive"], [900, 1, 50, 50])],
            ["adaptive"],
        ),
        ([result("exact", 0), result("local", 20)], ["local"]),
        ([result("exact", 10), result("per-cpu", 20, kind="processes")], []),
    ],
)
def test_the_advice_is_the_simplest_counter_that_is_nearly_the_fastest(results, advised):
    assert [each["counter"] for each in advise(results)] == advised


def test_the_docs_list_every_counter():
    assert documented_keys("Counters") == {key for kind in CONTENDERS for key in CONTENDERS[kind]}


def test_every_combination_of_the_lists_is_run(capsys):
    lists = ["--workers", "1,3", "--work", "0,1k", "--counters", "5", "--reads", "0,10%"]
    assert main(["bench", "--kinds", "native", "--only", "local", "--json", *lists, *BRIEF]) == 0
    results = json.loads(capsys.readouterr().out)["results"]
    assert [(r["workers"], r["work_ns"], r["counters"], r["reads"]) for r in results] == [
        (workers, work, 5, reads) for workers in (1, 3) for work in (0, 1000) for reads in (0, 0.1)
    ]


def test_the_default_sweep_prints_narrow_tables_and_a_plot(tmp_path):
    plot, keys = tmp_path / "bench.svg", "adaptive,per-cpu,cas-backoff,value"
    done = run_command("bench", "--only", keys, "--plot", plot, *BRIEF)
    assert max(map(len, done.stdout.splitlines())) <= 80
    for heading in ("1 native thread", "4 Python threads", "2 Python processes", "10% reads"):
        assert heading in done.stdout
    assert re.search(
        r"\nOn this machine, use \S+ for threads and \S+ for processes.\n$", done.stdout
    )
    assert "repeat 1 of 1" in done.stderr
    assert "compare-and-swap, back-off" in plot.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "words",
    [
        *(f"--workers={value}" for value in ("0", "-1", "1.5", "1025", "", "1,,2", "many")),
        *(f"--seconds={value}" for value in ("0", "nan", "inf", "601", "soon")),
        *("--kinds=green", "--work=2M", "--counters=0", "--counters=1e5", "--reads=1"),
        *("--repeats=0", "--only=abacus", "--only=mutex --kinds=python"),
        *("--instruments=gauge", "--only=histogram-exact --instruments=counter"),
        *("--plot=x.doc", "--plot=no/such/folder.png", "--plot=."),
        "--repeats=1000 --workers=1,2,3,4,5,6 --work=1,2,3,4,5,6",
    ],
)
def test_bad_options_are_refused_in_one_line(words, capsys):
    assert main(["bench", *words.split()]) == 2
    printed = capsys.readouterr()
    assert printed.out == ""
    assert len(printed.err.splitlines()) == 1


def test_more_histograms_than_memory_should_hold_are_refused_at_once(command, monkeypatch):
    monkeypatch.setattr("scalable_counters.cli._bench._MOST_BYTES", 100_000)
    error = command("bench", "--only", "histogram-per-cpu", "--counters", "100", status=2)
    assert "--counters must be at most" in error


@pytest.mark.parametrize(
    ("source", "reason"),
    [
        ("raise ModuleNotFoundError(name='atomicx')", "atomicx is not installed"),
        ("print('noise'); raise OSError('bad\\nbuild')", "OSError: bad build"),
        ("raise SystemExit(3)", "SystemExit"),
        ("import os; os.kill(os.getpid(), 9)", "died with status -9"),
        ("class AtomicInt:\n def inc(self): pass\n def load(self): return 0", "counted 0 of 3"),
    ],
)
def test_a_broken_peer_is_left_out_with_its_reason(source, reason, tmp_path):
    (tmp_path / "atomicx.py").write_text(source)
    words = ("bench", "--workers", "1", "--only", "atomicx,lock", "--json", *BRIEF)
    report = json.loads(run_command(*words, env={**os.environ, "PYTHONPATH": str(tmp_path)}).stdout)
    assert [result["counter"] for result in report["results"]] == ["lock"]
    assert reason in report["skipped"]["atomicx"]


def peer(make, event="counter.append(0)"):
    return Contender(
        "peer", "peer", "peer", lambda _: contextlib.nullcontext(Kit(make, len)), event
    )


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
class TestPeers:
    def test_one_that_would_turn_the_gil_on_is_left_out(self, monkeypatch):
        imported = []
        monkeypatch.setattr(sys, "_is_gil_enabled", lambda: bool(imported), raising=False)
        assert "GIL" in _peer_check.objection_to(peer(lambda: imported.append(1) or []))
        assert not imported

    def test_one_that_hangs_is_left_out(self, monkeypatch):
        monkeypatch.setattr(_peer_check, "_TIMEOUT_SECONDS", 0.05)
        assert "no answer" in _peer_check.objection_to(peer(signal.pause))

    @pytest.mark.parametrize("kind", ["python", "processes"])
    def test_one_that_fails_later_spoils_no_other_result(self, kind):
        failing = Case(Scenario(kind, 2), peer(list, "counter.append(1 / (len(counter) < 3))"))
        working = Case(Scenario(kind, 1), CONTENDERS[kind]["exact"])
        outcome = eventually(
            lambda: (found := sweep([failing, working], 2, 0.02, id)).skipped and found
        )
        assert list(outcome.trials) == [working]
        assert "ZeroDivisionError" in outcome.skipped["peer"]

    def test_a_worker_that_dies_takes_the_others_with_it(self):
        with pytest.raises(_parallel_jobs.WorkerError, match="died with status 7"):
            _parallel_jobs.in_processes([signal.pause, lambda: os._exit(7)])


def tasks_in_group(group):
    """The live threads of every process in a process group."""
    found = []
    for process in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            state, _, its_group = (process / "stat").read_text().rpartition(")")[2].split()[:3]
            if int(its_group) == group and state != "Z":
                found += os.listdir(process / "task")
    return found


@pytest.mark.parametrize(
    ("kind", "key", "stop"),
    [
        ("native", "adaptive", signal.SIGINT),
        ("python", "adaptive", signal.SIGINT),
        ("processes", "adaptive", signal.SIGINT),
        ("processes", "prometheus", signal.SIGINT),
        ("processes", "adaptive", signal.SIGKILL),
    ],
)
def test_stopping_a_run_leaves_no_worker_and_no_pool(kind, key, stop):
    words = ["bench", "--kinds", kind, "--only", key, "--workers", "3", "--seconds", "600"]
    with subprocess.Popen(
        [sys.executable, "-m", "scalable_counters", *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        process_group=0,
        # A shell's background job inherits SIGINT as ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as bench:
        try:
            eventually(lambda: len(tasks_in_group(bench.pid)) >= 4)
            maps = Path(f"/proc/{bench.pid}/maps").read_text()
            files = re.findall(r" rw-s .* (/.*)$", maps, re.MULTILINE)
            assert files
            # Ctrl-C goes to the whole group; a kill, to the parent alone.
            os.kill(-bench.pid if stop == signal.SIGINT else bench.pid, stop)
            output, errors = bench.communicate(timeout=TIMEOUT / 5)
            eventually(lambda: not tasks_in_group(bench.pid))
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(bench.pid, signal.SIGKILL)
    assert bench.returncode == (130 if stop == signal.SIGINT else -stop)
    assert (output, errors) == ("", "repeat 1 of 5\n")
    if stop == signal.SIGKILL and not IS_LINUX:
        run_python("import scalable_counters as sc; sc.Pool()")  # It deletes what a kill left.
    assert not [file for file in files if Path(file).exists()]


def test_the_demo_reports_each_kind_of_worker_beside_the_true_total():
    report = json.loads(run_command("demo", "--json").stdout)
    adaptive = {each["kind"]: each for each in report["results"] if each["counter"] == "adaptive"}
    assert set(adaptive) == {"native", "python", "processes"}
    for result in adaptive.values():
        assert result["error"] == pytest.approx(result["counted"] / result["events"] - 1)
        assert abs(result["error"]) < 6 * 0.01
    assert adaptive["python"]["claims_exact"] or not report["machine"]["gil_enabled"]
    switched = not all(result["claims_exact"] for result in adaptive.values())
    assert ("switched" in report["notes"][0]) == switched
    assert {each["kind"] for each in report["results"] if each["counter"] == "per-cpu"} == {
        *CONTENDERS
    }

    latency = report["latency"]
    assert (latency["alive_before"], latency["alive_after"]) == (4, 3)
    assert 0 < latency["finished_by_killed"] < latency["finished"]
    assert latency["counted"] - latency["finished"] in (0, 1)
    assert [each["q"] for each in latency["quantiles"]] == [0.5, 0.9, 0.99, 0.999]
    for each in latency["quantiles"]:
        assert each["interval"][0] < each["true"] <= each["interval"][1]
        assert each["estimate"] == pytest.approx(each["true"], rel=0.05)
    assert [each["rank"] for each in report["keys"]["ranks"]] == [1, 10, 100, 300]
    for each in report["keys"]["ranks"]:
        assert each["interval"][0] <= each["true"] <= each["interval"][1]


@pytest.mark.filterwarnings("ignore:.*multi-threaded.*:DeprecationWarning")
@pytest.mark.parametrize(
    ("observe", "message"),
    [(lambda self, value: None, "counted 0 of"), (lambda self, value: 1 / 0, "ZeroDivisionError")],
)
def test_the_demo_fails_if_its_histogram_does(observe, message, monkeypatch):
    monkeypatch.setattr(sc.Histogram, "observe", observe)
    with pytest.raises(_parallel_jobs.WorkerError, match=message):
        _killed_worker.latencies()


@pytest.mark.linux("a way to choose processors")
def test_the_demo_on_one_core_says_so_within_80_columns():
    output = run_python("""
        import os
        from scalable_counters.cli import _demo, main

        _demo._SECONDS = 0.005
        os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
        raise SystemExit(main(["demo"]))
    """).stdout
    assert "Only one core" in output
    assert "true total" in output
    assert "certainly within" in output
    assert max(map(len, output.splitlines())) <= 80


def test_a_heading_gives_the_longest_work_in_full():
    assert Scenario("native", 1, work_ns=10**6).conditions() == ["1,000,000 ns of work"]
