"""A Django site with one page, and django-prometheus unless METRICS is 0."""

import os
from importlib import import_module
from typing import Any

django: Any = import_module("django")
for _name in ("conf", "core.wsgi", "http", "urls"):
    import_module(f"django.{_name}")

HAS_METRICS = os.environ.get("METRICS") != "0"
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
