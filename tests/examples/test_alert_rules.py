"""The alert rules in examples/alerts."""

import re
import shutil
import sys

import pytest
from programs import ROOT, run, run_command
from scrapes import parsed

FOLDER = ROOT / "examples" / "alerts"
RULES = (FOLDER / "rules.yml").read_text()


def test_each_alert_fires_when_it_should_and_not_otherwise():
    if shutil.which("promtool") is None:
        pytest.skip("promtool is not installed")
    run("promtool", "test", "rules", "rules_test.yml", cwd=FOLDER)


def test_the_rules_use_metrics_that_a_scrape_really_has():
    code = (
        "from prometheus_client import Counter, generate_latest\n"
        "visits = Counter('visits', '', ['user'])\n"
        "for user in range(2000): visits.labels(user).inc()\n"
        "print(generate_latest().decode())"
    )
    page = run_command("run", "--max-bytes", 1 << 16, "--", sys.executable, "-c", code).stdout
    scraped = {name: dict(labels) for name, labels in parsed(page)}
    used = set(re.findall(r"scalable_counters_\w+", RULES))
    assert len(used) == 3
    assert used <= scraped.keys()
    assert "metric" in scraped["scalable_counters_overflow_series"]


def test_the_manual_has_a_cure_for_each_alert():
    page = (ROOT / "docs" / "full-pools.md").read_text()
    assert [name for name in re.findall(r"alert: (\w+)", RULES) if name not in page] == []
