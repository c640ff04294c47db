"""The machine that a benchmark runs on."""

import os
import platform
import sys
import sysconfig
from collections import Counter
from pathlib import Path

from .. import __version__


def _text_of(path: str) -> str:
    try:
        return Path(path).read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def usable_cpus() -> list[int]:
    """Lists the CPUs that this process may use, with one of each core before any second thread."""
    seen: Counter[str] = Counter()
    rank = {}
    for cpu in sorted(os.sched_getaffinity(0)):
        core = _text_of(f"/sys/devices/system/cpu/cpu{cpu}/topology/thread_siblings_list")
        rank[cpu] = seen[core]
        seen[core] += 1
    return sorted(rank, key=rank.__getitem__)


def core_count() -> int:
    return len(os.sched_getaffinity(0))


def gil_enabled() -> bool:
    return bool(getattr(sys, "_is_gil_enabled", lambda: True)())


def _processor() -> str:
    for line in _text_of("/proc/cpuinfo").splitlines():
        if line.startswith("model name"):
            return line.partition(":")[2].strip()
    return platform.machine()


def describe() -> dict[str, object]:
    return {
        "processor": _processor(),
        "cores": core_count(),
        "load": round(os.getloadavg()[0], 2),
        "system": f"{platform.system()} {platform.release()} {platform.machine()}",
        "python": f"{platform.python_implementation()} {platform.python_version()}",
        "free_threaded": bool(sysconfig.get_config_var("Py_GIL_DISABLED")),
        "gil_enabled": gil_enabled(),
        "scalable_counters": __version__,
    }


def headline() -> str:
    cores = core_count()
    return (
        f"{_processor()}, {cores} core{'s' * (cores > 1)}, "
        f"Python {platform.python_version()}, GIL {'on' if gil_enabled() else 'off'}"
    )
