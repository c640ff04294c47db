"""A poll that knows only prometheus_client. Under `run`, any worker answers for them all.

    scalable-counters run --pool poll --max-series 1000 -- \\
        gunicorn --chdir examples/web --workers 4 --bind 127.0.0.1:8000 app:application
    curl '127.0.0.1:8000/vote?for=tea'
    curl 127.0.0.1:8000/metrics
    scalable-counters watch poll
    scalable-counters remove poll

Voters choose the label values, so --max-series bounds the memory that they can take. Past it, votes
for new choices are counted under the choice "__overflow__".
"""

from collections.abc import Iterable
from http import HTTPStatus
from urllib.parse import parse_qs
from wsgiref.types import StartResponse, WSGIEnvironment

from prometheus_client import Counter, Gauge, Histogram, make_wsgi_app

VOTES = Counter("votes_total", "Votes, by choice.", ["choice"])
SECONDS = Histogram("http_request_duration_seconds", "Requests, other than scrapes.", ["status"])
BUSY = Gauge("http_requests_in_progress", "Requests under way.", multiprocess_mode="livesum")

metrics = make_wsgi_app()


def vote(query: str) -> HTTPStatus:
    choices = parse_qs(query).get("for")
    if not choices:
        return HTTPStatus.BAD_REQUEST
    VOTES.labels(choices[0]).inc()
    return HTTPStatus.OK


def application(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
    path = environ["PATH_INFO"]
    if path == "/metrics":
        page: Iterable[bytes] = metrics(environ, start_response)
        return page
    with BUSY.track_inprogress(), SECONDS.time() as timer:
        status = vote(environ.get("QUERY_STRING", "")) if path == "/vote" else HTTPStatus.NOT_FOUND
        timer.labels(status.value)
    start_response(f"{status.value} {status.phrase}", [("Content-Type", "text/plain")])
    return [f"{status.phrase}\n".encode()]
