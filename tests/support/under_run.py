"""Running programs under `scalable-counters run`."""

import sys
import textwrap

from programs import run

RUN = [sys.executable, "-m", "scalable_counters", "run"]

# Counts one, and prints the whole service's count.
COUNT = """
from prometheus_client import REGISTRY, Counter
Counter("jobs", "").inc()
print(int(REGISTRY.get_sample_value("jobs_total")), flush=True)
"""
COUNTING = [sys.executable, "-c", COUNT]


def under_run(code, *options, **more):
    """Runs Python code under `run` with those options. The code has COUNT as its argument."""
    return run(*RUN, *options, "--", sys.executable, "-c", textwrap.dedent(code), COUNT, **more)


def counts(done):
    """Returns the numbers that a program printed, and checks that it gave no warning."""
    assert done.stderr == ""
    return [int(word) for word in done.stdout.split()]
