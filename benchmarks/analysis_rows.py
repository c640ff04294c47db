"""The calls that promise an answer within a second."""

import subprocess
import sys
from collections.abc import Iterator
from functools import partial

from rows import Row, Target, interleaved

CALLS = {
    "distribution at 1e9, Morris(1.08)": "sc.analysis.distribution(sc.Morris(1.08), 10**9)",
    "distribution at 1e9, Csuros(8)": "sc.analysis.distribution(sc.Csuros(8), 10**9)",
    "plan for 1e10 in 8 bits": "sc.plan(10**10, bits=8)",
}
PROGRAM = """
import time
import scalable_counters as sc

GROUPS = ["analysis"]
start = time.perf_counter()
{call}
print(time.perf_counter() - start)
"""


def _first_call_seconds(call: str) -> float:
    """Times the call in a new process, so that no cache helps and its own imports count."""
    return float(subprocess.check_output([sys.executable, "-c", PROGRAM.format(call=call)]))


def analysis(quick: bool) -> Iterator[Row]:
    timers = {work: partial(_first_call_seconds, call) for work, call in CALLS.items()}
    for work, values in interleaved(timers, 1 if quick else 3).items():
        yield Row(work, "", "s", values, None, Target(1, at_most=True))
