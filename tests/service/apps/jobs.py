"""An application's own metrics. The file `release` says whether `jobs_total` has a second label."""

import os
import time
from pathlib import Path

from prometheus_client import Counter, Gauge

TIER = ["gold"] if Path("release").read_text() == "2" else []
DONE = Counter("jobs_total", "Jobs done.", ["kind", "tier"][: 1 + len(TIER)])
STUCK = Gauge("jobs_stuck", "Jobs that will never end.", multiprocess_mode="livesum")


def work():
    DONE.labels("plain", *TIER).inc()
    return str(os.getpid())


def get_stuck():
    with STUCK.track_inprogress():
        Path("stuck.new").write_text(str(os.getpid()))
        os.rename("stuck.new", "stuck")
        time.sleep(600)
