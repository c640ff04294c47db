"""Notices two programs under one `run` that each serve a counter of one name.

Workers of one service are meant to add up. Two programs, as under supervisord, are scraped apart,
and each would show the sum of both. A program is known by its command line, and by the ports of its
`start_http_server`. One of its processes holds a leader lock for the program, and takes another for
each metric that the program serves. If that one is taken, another program serves the metric.
"""

import contextlib
import os
import sys
from typing import Any

from .._store import TROUBLE
from .state import SERVED_PORTS


def check_for_another_program(definition: Any) -> None:
    """Warns if another program serves this metric. It looks once in each process."""
    store = definition.store
    if definition.checked_by == os.getpid():
        return
    definition.checked_by = os.getpid()
    # multiprocessing gives the workers that it spawns their parent's `sys.argv`.
    command = sys.orig_argv[1:] if sys.argv[:1] == ["-c"] else sys.argv
    if "--multiprocessing-fork" in command:
        return
    with contextlib.suppress(*TROUBLE):
        is_leader = store.take_lock(store.run_id, command, SERVED_PORTS)
        if is_leader and not store.take_lock(store.run_id, definition.line):
            store.warn_once(
                "programs",
                f"another program under the same `run` also serves {definition.name!r:.200}, so "
                "each shows the sum of both. Give each program its own `scalable-counters run`",
            )
