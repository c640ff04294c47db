"""A counter to race from this folder, with:

scalable-counters bench --kinds python --add locked_counter:LockedCounter
"""

import threading


class LockedCounter:
    """An integer under a lock, which is how most Python programs count from threads."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.value = 0

    def inc(self) -> None:
        with self._lock:
            self.value += 1
