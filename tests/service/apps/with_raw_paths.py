"""A site that makes the mistake of putting each request's raw path in a label."""

from prometheus_client import Counter, Histogram, make_wsgi_app

REQUESTS = Counter("http_requests_total", "Requests.", ["method", "path"])
RESPONSES = Counter("http_responses_total", "Responses.", ["status"])
SECONDS = Histogram("http_request_seconds", "Time spent on requests.")
metrics = make_wsgi_app()


def app(environ, start_response):
    path = environ["PATH_INFO"]
    if path == "/metrics":
        return metrics(environ, start_response)
    with SECONDS.time():
        status = {"/broken": "500 Internal Server Error", "/gone": "410 Gone"}.get(path, "200 OK")
        REQUESTS.labels(environ["REQUEST_METHOD"], path).inc()
        RESPONSES.labels(status[:3]).inc()
    start_response(status, [("Content-Length", "0")])
    return []
