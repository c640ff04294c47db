"""A Django site with one page, and django-prometheus unless METRICS is "none".

If METRICS is "empty", the metrics' methods do nothing, which shows the middleware's own cost. As a
program, it answers each number that it reads with the CPU microseconds for each of that
many requests.
"""

import io
import os
import re
import sys
import time
from importlib import import_module
from typing import Any

django: Any = import_module("django")
for _name in ("conf", "core.wsgi", "http", "urls"):
    import_module(f"django.{_name}")

METRICS = os.environ.get("METRICS")
HAS_METRICS = METRICS != "none"
if METRICS == "empty":
    client: Any = import_module("prometheus_client")
    client.Counter.labels = client.Histogram.labels = lambda self, *values, **named: self
    client.Counter.inc = client.Histogram.observe = lambda self, amount=1: None

MIDDLEWARE = ["django.middleware.security.SecurityMiddleware"]
MIDDLEWARE += ["django.middleware.common.CommonMiddleware"]
if HAS_METRICS:
    MIDDLEWARE.insert(0, "django_prometheus.middleware.PrometheusBeforeMiddleware")
    MIDDLEWARE.append("django_prometheus.middleware.PrometheusAfterMiddleware")

django.conf.settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    INSTALLED_APPS=["django_prometheus"] * HAS_METRICS,
    MIDDLEWARE=MIDDLEWARE,
    ROOT_URLCONF=__name__,
    SECRET_KEY="for a benchmark",
)
application = django.core.wsgi.get_wsgi_application()

urlpatterns = [django.urls.path("", lambda request: django.http.HttpResponse("Hello"), name="home")]
if HAS_METRICS:
    urlpatterns.append(django.urls.path("", django.urls.include("django_prometheus.urls")))


def get(path: str) -> bytes:
    request = {"REQUEST_METHOD": "GET", "PATH_INFO": path, "SERVER_NAME": "127.0.0.1"}
    stream = {"SERVER_PORT": "80", "wsgi.url_scheme": "http", "wsgi.input": io.BytesIO()}
    response = application(request | stream, lambda *_: None)
    response.close()
    return bytes(response.content)


def main() -> None:
    made = 0
    for requests in map(int, sys.stdin):
        start = time.process_time()
        for _ in range(requests):
            if get("/") != b"Hello":
                sys.exit("the site failed")
        seconds = time.process_time() - start
        made += requests + 1  # the scrape counts itself
        if HAS_METRICS and METRICS != "empty":
            [counted] = re.findall(
                rb"\n\w+_requests_before_middlewares_total (.*)", get("/metrics")
            )
            if float(counted) != made:
                sys.exit(f"the site did not count {made} requests")
        print(1e6 * seconds / requests, flush=True)


if __name__ == "__main__":
    main()
