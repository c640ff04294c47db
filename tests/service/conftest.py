import pytest
from prometheus_client import CollectorRegistry, metrics, multiprocess

import scalable_counters as sc
from scalable_counters.prometheus import install
from scalable_counters.prometheus._client import installation

CHANGED = [
    *(getattr(metrics, name) for name in ("Counter", "Gauge", "Summary", "Histogram", "Info")),
    metrics.Enum,
    metrics.MetricWrapperBase,
    CollectorRegistry,
    multiprocess.MultiProcessCollector,
]


@pytest.fixture
def library(monkeypatch):
    """Puts prometheus_client back as it was, which the package itself never does."""
    monkeypatch.delenv("PROMETHEUS_MULTIPROC_DIR", raising=False)
    monkeypatch.setattr(installation, "_installation", None)
    monkeypatch.setattr(multiprocess.mark_process_dead, "__defaults__", (None,))
    monkeypatch.setattr(multiprocess.mark_process_dead, "_replacements", (), raising=False)
    before = {owner: dict(vars(owner)) for owner in CHANGED}
    yield before
    for owner, members in before.items():
        for name, member in list(vars(owner).items()):
            if name not in members:
                delattr(owner, name)
            elif member is not members[name]:
                setattr(owner, name, members[name])


@pytest.fixture
def pool(library):
    pool = sc.Pool(max_bytes=1 << 20)
    install(pool)
    return pool


@pytest.fixture
def registry():
    return CollectorRegistry()


@pytest.fixture
def as_deployed(monkeypatch, tmp_path):
    """Gives commands an empty working folder, and none of the test run's settings."""
    for name in "PROMETHEUS_MULTIPROC_DIR", "PYTHONDONTWRITEBYTECODE", "PYTHONPATH":
        monkeypatch.delenv(name, raising=False)
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def folder(library, tmp_path, monkeypatch):
    """Turns multiprocess mode on, for the metrics that are made in a pool from now on."""
    monkeypatch.setenv("PROMETHEUS_MULTIPROC_DIR", str(tmp_path))
    return tmp_path
