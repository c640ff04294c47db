"""A WSGI application whose worker dies in the middle of a request for /die."""

import os
import signal

from prometheus_client import REGISTRY, make_wsgi_app

import scalable_counters as sc
from scalable_counters.prometheus import PoolCollector

pool = sc.Pool(path=os.environ["TEST_POOL"])
REGISTRY.register(PoolCollector(pool))
requests = pool.family("requests_total", ["route"], sc.Exact())
seconds = pool.histogram("request_seconds")
busy = pool.gauge("requests_in_progress", combine="sum")
metrics = make_wsgi_app()


def application(environ, start_response):
    route = environ["PATH_INFO"]
    if route == "/metrics":
        return metrics(environ, start_response)
    with busy.track():
        requests.labels(route).inc()
        if route == "/die":
            os.kill(os.getpid(), signal.SIGKILL)
        seconds.observe(float(environ["QUERY_STRING"]))
    start_response("200 OK", [])
    return [b""]
