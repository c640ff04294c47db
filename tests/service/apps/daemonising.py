"""Sets its metrics, forks into the background, and only then serves them, as Synapse does."""

import os
import signal
from pathlib import Path

import daemon
import setproctitle
from prometheus_client import Counter, Gauge, start_http_server

CONNECTIONS = Gauge("connections_allowed", "Set before the fork.")
CONNECTIONS.set(20)
JOBS = Counter("jobs", "Jobs done.", ["kind"])
JOBS.labels("early").inc(3)

with (
    open("log", "w") as log,
    daemon.DaemonContext(working_directory=".", stderr=log, detach_process=True),
):
    setproctitle.setproctitle("daemon")
    signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGUSR1])
    server, _ = start_http_server(0, addr="127.0.0.1")
    Path("started.new").write_text(f"{os.getpid()} {server.server_port}")
    os.rename("started.new", "started")
    while signal.sigwait([signal.SIGUSR1]):
        for kind in range(500):
            JOBS.labels(kind).inc()
        CONNECTIONS.inc()
