"""The scripts in benchmarks/ run, and do their arithmetic rightly. No time is judged."""

import importlib
import json
import os
import re
import sys

import pytest
from programs import ROOT, run

BENCHMARKS = ROOT / "benchmarks"


@pytest.fixture
def load(monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    return importlib.import_module


def test_a_ratio_is_of_neighbouring_repeats_so_that_drift_cancels(load):
    rows = load("rows")
    summary = rows.Row("", "", "", [1, 10, 100], [4, 20, 300], rows.Target(2, 4)).summary()
    assert summary["ratio"] == {"median": 3, "low": 2, "high": 4}


@pytest.mark.parametrize(
    ("ours", "peers", "target", "met"),
    [
        ([1], [1.9], (2, 4), "NO"),
        ([1], [2], (2, 4), "yes"),
        ([1], [4], (2, 4), "aim"),
        ([1.8], [1], (1.7, 1.15, True), "NO"),
        ([1.2], [1], (1.7, 1.15, True), "yes"),
        ([1.1], [1], (1.7, 1.15, True), "aim"),
        ([257], None, (256, None, True), "NO"),
        ([1], [9], (), ""),
        ([1], "no peer", (2, 4), "skipped"),
    ],
)
def test_a_target_is_met_only_from_its_own_side(load, ours, peers, target, met):
    rows = load("rows")
    assert rows.Row("", "", "", ours, peers, rows.Target(*target)).summary()["met"] == met


@pytest.mark.parametrize(
    "chosen",
    ["python|.*thread.*", pytest.param("(?!java|scrape-go).*", marks=pytest.mark.services)],
    ids=["those that depend on the GIL", "all but two that are slow to start"],
)
def test_groups_of_targets_run(load, chosen):
    groups = [group for group in load("run").GROUPS if re.fullmatch(chosen, group)]
    report = json.loads(
        run(sys.executable, BENCHMARKS / "run.py", "--quick", "--json", *groups).stdout
    )
    assert {row["group"] for row in report["rows"]} == set(groups)
    for row in report["rows"]:
        if row["met"] == "skipped":
            assert row["why"], row
        elif row["work"].startswith("own memory after"):  # a growth, which at best is none
            assert row["ours"]["median"] < row["must"], row
        elif row["unit"] == "keys missed":  # of the top 1,000, which at best is none
            assert 0 <= row["ours"]["median"] < 1000, row
        else:
            assert row["ours"]["median"] > 0, row


@pytest.mark.parametrize("name", ["uint32", "Morris(1.08)", "10 bits", "16 bits"])
def test_arrays_are_put_back_to_mixed_states_between_repeats(load, name):
    loads = load("array_loads")
    counts = loads.mixed_counts(1)
    tiled = loads.Tiled(name, 2 * counts.size + 48, counts)
    sums = []

    def double(array):
        sums.append(array.sum())
        array += array

    timer = tiled.timer(double, 1)
    timer(), timer()
    # Rounding moves a cell by under 4%, and the sum is of some 10,000 that are large.
    assert sums[0] == sums[1] == pytest.approx(2 * counts.sum() + counts[:48].sum(), rel=0.002)


def test_the_docs_give_the_models_check_as_the_script_computes_it(load):
    text = (ROOT / "docs" / "projection.md").read_text(encoding="utf-8").replace(",", "")
    text = text[text.index("## Checked against") :]
    documented = re.findall(r"\| (\d+) \| (\d+) \| (\d+) \| ([\d.]+) \| ([\d.]+) \|", text)
    computed = {
        (str(each.threads), f"{each.published_ns:g}", f"{each.modelled_ns:.{digits}f}")
        for each in load("scaling_model").checks()
        for digits in [0 if each.counter == "atomic add" else 2]
    }
    assert computed == {(n, *pair) for n, *row in documented for pair in (row[:2], row[2:])}


def test_cells_are_worth_a_read_once_their_events_have_saved_what_it_costs(load):
    model = load("scaling_model")
    fast, slow = model.Model(2), model.Model(6)
    assert model.events_worth_one_read(fast, slow, 64, 100) == pytest.approx(64 * 100 / 4)
    assert model.events_worth_one_read(slow, fast, 64, 100) == float("inf")


def test_the_projection_runs_and_prices_a_cell_for_each_processor():
    if len(os.sched_getaffinity(0)) < 2:
        pytest.skip("needs two cores")
    words = ("--quick", "--only", "projection", "--json")
    report = json.loads(run(sys.executable, BENCHMARKS / "projection.py", *words).stdout)
    assert "Counter(PerCPU())" in [each["label"] for each in report["projection"]["counters"]]
    sizes = {each["cores"]: each["counter_bytes"] for each in report["projection"]["per_cpu"]}
    assert sizes == {cores: 128 + 64 * cores for cores in (2, 64, 256)}


@pytest.mark.services
def test_simulated_cores_share_one_line_and_adaptive_gets_past_it(load):
    controller = load("controller")
    calm, busy = controller.Load(8, 1, 5000), controller.Load(16, 1, 40)
    runs = list(controller.simulate([calm, busy], milliseconds=4))
    assert [run["exact_share"] for run in runs[:2]] == [1, 1]
    kept = runs[2]
    assert 5e9 / controller.HOLD_NS < kept["events_per_second"] <= 16e9 / 40


@pytest.mark.services
def test_adaptive_reaches_its_largest_step_though_hundreds_of_cores_queue_for_the_line(load):
    controller = load("controller")
    for outcome in controller.simulate([controller.Load(256, 1, 40)], milliseconds=20):
        assert outcome["events_per_second"] > 0.8 * 256e9 / 40
