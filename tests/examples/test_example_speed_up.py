"""The topic model across two network namespaces: its counts and its bytes, never its time."""

import json
import os
import sys
from pathlib import Path

import pytest
from programs import ROOT, run

pytest.importorskip("numba")
pytest.importorskip("mpi4py")
sys.path += [str(ROOT), str(ROOT / "benchmarks")]

import topic_model_rows

from examples.topic_model.network import two_hosts

PROGRAM = [sys.executable, "-m", "examples.topic_model.speed_up"]
TOKENS, WORDS, TOPICS = 400_000, 50_000, 10
SMALL = [f"--tokens={TOKENS}", f"--words={WORDS}", f"--topics={TOPICS}", "--other-sizes"]
SMALL += ["--iterations=30", "--counts", "Morris(1.08)", "Csuros(16)", "Csuros(32)"]


@pytest.fixture(scope="module")
def kept(tmp_path_factory):
    return tmp_path_factory.mktemp("runs")


@pytest.fixture(scope="module")
def report(kept):
    return json.loads(run(*PROGRAM, *SMALL, "--json", "--keep", kept, cwd=ROOT).stdout)


@pytest.mark.services
def test_the_interfaces_carry_a_byte_for_a_cell_where_uint32_takes_four(report):
    assert {each["link"] for each in report["times"]} == {"limited", "unlimited", "none"}
    for each in report["times"] + report["fits"]:
        sent = each["fit"]["wire_bytes"]
        if each["link"] == "none":
            assert sent is None
        else:  # each host sends half of its array, and then the half that it has summed
            least = 2 * WORDS * TOPICS * (4 if each["counts"] == "uint32" else 1)
            assert least <= sent < 1.15 * least


@pytest.mark.services
def test_both_hosts_tokens_are_counted(report):
    for each in report["times"]:
        # Nearly all of the variance is in the most frequent words' few cells.
        allowed = {"uint32": 0, "Morris(1.08)": 0.06}.get(each["counts"], 0.05)
        assert each["fit"]["counted_tokens"] == pytest.approx(TOKENS, rel=allowed, abs=0)


@pytest.mark.services
def test_every_fit_learns_and_csuros_32_saturates(report):
    fits = {each["counts"]: each["fit"] for each in report["fits"]}
    for name, fit in fits.items():
        assert fit["log_likelihoods"][-1] > fit["log_likelihoods"][0] + 0.1
        assert (fit["saturated_cells"] > 0) == (name == "Csuros(32)")
    assert fits["Csuros(32)"]["recounted"] > fits["Csuros(32)"]["log_likelihoods"][-1]
    assert fits["uint32"]["largest_count"] > fits["Csuros(32)"]["largest_count"] == 8032


@pytest.mark.services
def test_kept_runs_become_tables_a_plot_and_the_benchmarks_rows(report, kept, tmp_path):
    plot, written = tmp_path / "plot.svg", {path: path.read_bytes() for path in kept.iterdir()}
    text = run(*PROGRAM, *SMALL, "--keep", kept, "--plot", plot, cwd=ROOT).stdout
    assert {path: path.read_bytes() for path in kept.iterdir()} == written
    assert all(words in text for words in ("synthetic", "1000 Mbit/s", "no limit", "8,032"))
    assert "Csuros(16), no limit" in plot.read_text()
    rows = [
        *topic_model_rows.rows_of_times(report["times"]),
        *topic_model_rows.rows_of_fits(report["fits"]),
    ]
    assert [row.summary()["ours"]["median"] > 0 for row in rows] == [True] * 13


@pytest.mark.services
@pytest.mark.parametrize("megabits", [1000, None])
def test_only_the_hosts_own_interfaces_are_limited_and_nothing_is_left(megabits):
    code = "import os; os.system('tc qdisc show dev wire; readlink /proc/self/ns/net')"
    with two_hosts(megabits) as network:
        lines = network.run_ranks("-c", code).splitlines()
        pids = network._namespace_pids
    assert sum("tbf" in line and "rate 1Gbit" in line for line in lines) == (2 if megabits else 0)
    namespaces = {line for line in lines if line.startswith("net:")}
    assert len(namespaces - {os.readlink("/proc/self/ns/net")}) == 2
    assert not any(Path(f"/proc/{pid}").exists() for pid in pids)


def test_where_namespaces_are_forbidden_it_says_so(tmp_path, monkeypatch):
    refusal = tmp_path / "unshare"
    refusal.write_text("#!/bin/sh\necho 'unshare failed: Operation not permitted' >&2; exit 1\n")
    refusal.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setattr(sys, "executable", str(tmp_path / "python"))  # whose folder is tried first
    with pytest.raises(OSError, match=r"cannot make network namespaces here: .* not permitted"):
        two_hosts(1000).__enter__()
