"""A WSGI application whose buckets and version depend on the file `release`."""

import os
from pathlib import Path

from prometheus_client import REGISTRY, CollectorRegistry, Counter, Gauge, Histogram, make_wsgi_app
from prometheus_client.multiprocess import MultiProcessCollector

RELEASE = Path("release").read_text()
SECONDS = Histogram("request_seconds", "Time to answer.", buckets=[1, 2 * int(RELEASE)])
REQUESTS = Counter("requests", "Requests answered.")
Gauge("build_info", "The release.", ["version"]).labels(RELEASE).set(1)
Gauge("connections_allowed", "Set once, at import.").set(20)

registry = REGISTRY
if "PROMETHEUS_MULTIPROC_DIR" in os.environ:
    MultiProcessCollector(registry := CollectorRegistry())
metrics = make_wsgi_app(registry)


def app(environ, start_response):
    if environ["PATH_INFO"] == "/metrics":
        return metrics(environ, start_response)
    SECONDS.observe(0.5)
    REQUESTS.inc()
    start_response("200 OK", [])
    return [b"%d" % os.getpid()]
