import json
import sys
from argparse import ArgumentTypeError

import pytest

import scalable_counters as sc
from scalable_counters.analysis import distribution
from scalable_counters.cli import _numbers, _scheme_text, main

SCHEMES = [
    sc.Exact(8),
    sc.Adaptive(),
    sc.Morris(1.08),
    sc.Csuros(4, 1.5, 10),
    sc.DLMProbability(30),
    sc.DLMFloat(4, 8, 12, on_contention=True),
    sc.Sampled(1e-5),
]


def test_numbers_are_read_as_people_type_them():
    for text in ("1e7", "10M", "10m", "10_000_000", "10,000,000", "0.01G", "1e4k", "10^7", "10**7"):
        assert _numbers.count(text) == 10**7
    assert _numbers.count("18446744073709551615") == 2**64 - 1
    assert _numbers.count("1e30") == 10**30
    assert {_numbers.fraction(text) for text in ("2%", "0.02", ".02", "2e-2", "2 %")} == {0.02}


def test_sizes_take_binary_units():
    for text in ("1073741824", "1_073_741_824", "1048576KiB", "1024Mi", "1024 MiB", "1gib"):
        assert _numbers.byte_size(text) == 1 << 30


@pytest.mark.parametrize(
    "text",
    ["", "-1", "1.5", "nan", "inf", "1e999", "1e99999", "999^9999", "1,5", "200%", "٣", "9" * 999],
)
def test_what_is_no_count_or_fraction_is_refused(text):
    for parse in _numbers.count, _numbers.fraction:
        with pytest.raises(ArgumentTypeError, match="expected"):
            parse(text)


def test_a_scheme_is_read_back_from_its_repr():
    for scheme in SCHEMES:
        assert _scheme_text.scheme(repr(scheme)) == scheme
    assert _scheme_text.scheme("sc.Morris.from_a(30, bits=10)") == sc.Morris.from_a(30, 10)
    assert _scheme_text.scheme(" Morris ") == sc.Morris()


def test_nothing_in_a_schemes_text_is_run(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    call = "open('made', 'w')"
    for text in (call, f"Morris({call})", f"Morris(q={call})", f"Morris(**{call})", f"{call}.x()"):
        command("accuracy", text, status=2)
    assert not list(tmp_path.iterdir())


def test_plan_prints_code_to_paste_with_its_figures(command):
    out = command("plan", "10B", "--bits", "8")
    assert eval(out.splitlines()[0], {"sc": sc}) == sc.plan(1e10, bits=8)
    for figure in ("20.8%", "19,511,662,952", "exact up to  1", "sc.Exact(bits=34)"):
        assert figure in out


def test_plans_alternatives_all_cover_the_range(command):
    found = json.loads(command("plan", "1e9", "--error", "2%", "--exact-up-to", "100", "--json"))
    assert found["scheme"] == repr(sc.plan(1e9, error=0.02, exact_up_to=100))
    assert [each["bits"] - found["bits"] for each in found["alternatives"]][:3] == [-1, 0, 1]
    for each in found, *found["alternatives"]:
        scheme = _scheme_text.scheme(each["scheme"])
        assert each["error"] == scheme.stddev(1e9) / 1e9
        assert each["exact_up_to"] >= 100
        assert distribution(scheme, 1e9).saturation <= 0.001


def test_accuracy_prints_the_exact_figures(command):
    rows = json.loads(command("accuracy", "Morris(1.08)", "--max-count", "2500", "--json"))["rows"]
    assert [row["events"] for row in rows] == [1, 10, 100, 1000, 2500]
    exact = distribution(sc.Morris(1.08), 2500)
    assert [rows[-1][name] for name in ("mean", "stddev", "low", "high")] == pytest.approx(
        [2500, exact.stddev, *exact.quantile([0.025, 0.975])]
    )


def test_accuracy_falls_back_on_the_bound_where_there_is_no_distribution(command):
    rows = json.loads(command("accuracy", "Sampled(0.5, 64)", "--max-count", "1e300", "--json"))
    assert [row["stddev"] is None for row in rows["rows"][:3]] == [False, True, False]
    assert "worst contention" in command("accuracy", "Adaptive()")


@pytest.mark.parametrize("scheme", SCHEMES[:3], ids=repr)
def test_accuracy_plots(scheme, tmp_path, command):
    pytest.importorskip("matplotlib")
    out = command("accuracy", repr(scheme), "--max-count", "1e5", "--plot", tmp_path / "a.svg")
    assert "100,000" in out
    drawn = (tmp_path / "a.svg").read_text()
    assert "simulated runs: 5" in drawn
    assert ("95 % of counters" in drawn) == (scheme != sc.Adaptive())


def test_the_largest_plot_can_be_drawn_and_repeats_with_its_seed(tmp_path, command):
    pytest.importorskip("matplotlib")
    for name in "a.png", "b.png":
        command(
            "accuracy", "Morris(2, 9)", "--max-count=1e100", "--seed=3", "--plot", tmp_path / name
        )
    assert (tmp_path / "a.png").read_bytes() == (tmp_path / "b.png").read_bytes()


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch, command):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    assert "[plot]" in command("accuracy", "Morris()", "--plot", status=1)


def test_a_terminal_is_shown_progress(monkeypatch, capsys):
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert main(["accuracy", "Morris(1.08)", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["bits"] == 8
    assert "100%" in err


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["plan", "1e9"], "--bits"),
        (["plan", "lots", "--bits", "8"], "lots"),
        (["plan", "1e9", "--error", "2"], "2%"),
        (["plan", "1e9", "--bits", "4"], "6 bits would"),
        (["plan", "1e9", "--bits", "8", "--saturation-risk", "0"], "saturation_risk"),
        (["accuracy", "Morris(3)"], "q must be"),
        (["accuracy", "Morris('2')"], "q must be"),
        (["accuracy", "Csuros"], "'m'"),
        (["accuracy", "Moris(2)"], "Morris"),
        (["accuracy", "Morris("], "expected a scheme"),
        (["accuracy", "Morris()", "--max-count", "0"], "--max-count"),
        (["accuracy", "Morris()", "--max-count", "1e200", "--plot"], "1e100"),
        (["accuracy", "Morris()", "--runs", "0"], "--runs"),
    ],
)
def test_a_mistake_gets_one_line_that_names_it(words, cause, command):
    assert cause in command(*words, status=2)
