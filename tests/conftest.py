import gc
import sys
import uuid
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings
from pool_tools import killing_leftover_children

import scalable_counters as sc
from scalable_counters._os import IS_LINUX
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
    """Fails a test that turns the GIL on.

    On a free-threaded Python, importing one extension can turn the GIL on for the rest of the run.
    Threads would then never contend, and later tests would pass without testing anything.
    """
    global _HAD_GIL
    yield
    had, _HAD_GIL = _HAD_GIL, _has_gil()
    assert had == _HAD_GIL, "this test, or collecting the tests, imported what turns the GIL on"


def pytest_collection_finish():
    """Spares the garbage collector all that has been imported, here and in every forked child."""
    gc.collect()
    gc.freeze()


def pytest_runtest_setup(item):
    """Skips a test of something that docs/systems.md says the POSIX back end lacks."""
    if not IS_LINUX and (mark := item.get_closest_marker("linux")):
        pytest.skip(f"only Linux has {mark.args[0]}")


@pytest.fixture(autouse=True)
def _seeded():
    sc.seed(1)


@pytest.fixture(autouse=True)
def _no_leftover_children():
    """A test that fails before it kills its workers would otherwise leave them spinning."""
    with killing_leftover_children():
        yield


@pytest.fixture
def pool_name():
    """A pool name that no other run uses. The pool of that name is deleted after the test."""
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
