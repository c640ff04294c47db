"""The machine that a benchmark runs on."""

import os
import platform
import sys
import sysconfig

from .. import __version__
from .._os import processors


def core_count() -> int:
    return processors.usable_count()


def gil_enabled() -> bool:
    return bool(getattr(sys, "_is_gil_enabled", lambda: True)())


def describe() -> dict[str, object]:
    return {
        "processor": processors.model_name(),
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
        f"{processors.model_name()}, {cores} core{'s' * (cores > 1)}, "
        f"Python {platform.python_version()}, GIL {'on' if gil_enabled() else 'off'}"
    )
