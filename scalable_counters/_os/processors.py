"""The machine's processors. POSIX cannot say which a process may use, or choose among them."""

import os
import platform
from collections import Counter
from pathlib import Path

from . import IS_LINUX


def _text_of(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def usable_cpus() -> list[int]:
    """Lists the CPUs that this process may use, with one of each core before any second thread."""
    if not IS_LINUX:
        return list(range(os.cpu_count() or 1))
    seen: Counter[str] = Counter()
    rank = {}
    for cpu in sorted(os.sched_getaffinity(0)):
        core = _text_of(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        rank[cpu] = seen[core]
        seen[core] += 1
    return sorted(rank, key=rank.__getitem__)


def usable_count() -> int:
    return len(os.sched_getaffinity(0)) if IS_LINUX else os.cpu_count() or 1


def pin_to(cpu: int) -> None:
    """Keeps the calling thread on this CPU, if the system can."""
    if IS_LINUX:
        os.sched_setaffinity(0, [cpu])


def model_name() -> str:
    for line in _text_of("/proc/cpuinfo").splitlines() if IS_LINUX else ():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()
