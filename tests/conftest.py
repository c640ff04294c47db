import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import scalable_counters as sc
from scalable_counters._pool.mapping import Location
from scalable_counters.cli import main

# The same examples on every run, however busy the machine is.
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


def _has_gil():
    return getattr(sys, "_is_gil_enabled", lambda: True)()


_HAD_GIL = _has_gil()


@pytest.hookimpl(wrapper=True)
def pytest_runtest_teardown():
    """One import can turn the GIL on for good, and then no later test has threads contend."""
    global _HAD_GIL
    yield
    had, _HAD_GIL = _HAD_GIL, _has_gil()
    assert had == _HAD_GIL, "this test, or collecting the tests, imported what turns the GIL on"


@pytest.fixture(autouse=True)
def _seeded():
    sc.seed(1)


@pytest.fixture
def pool_name():
    """A name that no other run uses. Whatever has it is deleted afterwards."""
    name = f"test-{uuid.uuid4().hex}"
    yield name
    Path(Location.of_name(name).path).unlink(missing_ok=True)


@pytest.fixture
def command(capsys):
    """Runs the command line in this process, and returns its output or its one line of error."""

    def call(*words, status=0):
        assert main([str(word) for word in words]) == status
        output, errors = capsys.readouterr()
        assert errors.count("\n") == (status != 0)
        return errors if status else output

    return call
