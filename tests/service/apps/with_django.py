import jobs
from django.conf import settings
from django.core.wsgi import get_wsgi_application
from django.http import HttpResponse
from django.urls import include, path

settings.configure(
    ALLOWED_HOSTS=["127.0.0.1"],
    INSTALLED_APPS=["django_prometheus"],
    MIDDLEWARE=[
        "django_prometheus.middleware.PrometheusBeforeMiddleware",
        "django_prometheus.middleware.PrometheusAfterMiddleware",
    ],
    ROOT_URLCONF=__name__,
    SECRET_KEY="for a test",
)
app = get_wsgi_application()

urlpatterns = [
    path("work", lambda request: HttpResponse(jobs.work()), name="work"),
    path("stuck", lambda request: jobs.get_stuck()),
    path("", include("django_prometheus.urls")),
]
