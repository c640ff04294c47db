"""`serve`: a Prometheus endpoint for a pool."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Iterable
from typing import TYPE_CHECKING

from .._base.errors import PoolError
from . import _output, _pools

if TYPE_CHECKING:
    from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

    from prometheus_client.core import Metric


def add_arguments(parser: argparse.ArgumentParser) -> None:
    _pools.add_pool_argument(parser)
    parser.add_argument(
        "--host", default="127.0.0.1", help="the address to listen on (default: %(default)s)"
    )
    parser.add_argument(
        "--port", type=int, default=8001, help="0 takes any free port (default: %(default)s)"
    )
    parser.add_argument(
        "--native-histograms",
        action="store_true",
        help="export each Exponential as a native histogram, to a scraper that asks for protobuf",
    )


class _FollowingCollector:
    """Exports whichever pool has the name or the path at the time of a scrape."""

    def __init__(self, follower: _pools.Follower) -> None:
        from ..prometheus._export import collector, hooks

        hooks.apply(hooks.FOR_COLLECTORS)
        self._collector_of, self._names_may_grow = collector.SoleCollector, hooks.names_may_grow
        self._follower = follower

    def describe(self) -> Iterable[Metric]:
        self._names_may_grow()
        return []

    def collect(self) -> Iterable[Metric]:
        with self._follower.current() as pool:
            return list(self._collector_of(pool).collect())


def _with_weights(application: WSGIApplication) -> WSGIApplication:
    """Makes the library follow the weights in an `Accept` header, as `render` does."""
    from ..prometheus._export.response import text_choices

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        accept = text_choices(environ.get("HTTP_ACCEPT", ""))
        return application(environ | {"HTTP_ACCEPT": accept}, start_response)

    return answer


def _with_protobuf(application: WSGIApplication, follower: _pools.Follower) -> WSGIApplication:
    """Answers the scrapes that prefer protobuf, which prometheus_client cannot write."""
    from urllib.parse import parse_qs

    from prometheus_client.exposition import gzip_accepted

    from ..prometheus._export import hooks, response

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        wanted = response.protobuf_parameters(environ.get("HTTP_ACCEPT", ""))
        if wanted is None or environ["REQUEST_METHOD"] != "GET":
            return application(environ, start_response)
        names = parse_qs(environ.get("QUERY_STRING", "")).get("name[]")
        with follower.current() as pool:
            page, content_type = response.render_protobuf(pool, wanted, names)
        headers = [("Content-Type", content_type)]
        if gzip_accepted(environ.get("HTTP_ACCEPT_ENCODING", "")):
            page, headers = hooks.compressed(page), [*headers, ("Content-Encoding", "gzip")]
        start_response("200 OK", headers)
        return [page]

    return answer


def _failing_politely(application: WSGIApplication) -> WSGIApplication:
    """While the pool is missing or damaged a scrape fails, so Prometheus sets `up` to 0."""

    def answer(environ: WSGIEnvironment, start_response: StartResponse) -> Iterable[bytes]:
        try:
            return application(environ, start_response)
        except (PoolError, OSError) as error:
            start_response("503 Service Unavailable", [("Content-Type", "text/plain")])
            return [f"{error}\n".encode("ascii", "backslashreplace")]

    return answer


def _report_failed_request(*_: object) -> None:
    """Prints one line in place of a traceback, which any client could cause by hanging up."""
    message = _output.printable(str(sys.exception()))
    print(f"scalable-counters: a request failed: {message}", file=sys.stderr)


def run(arguments: argparse.Namespace) -> None:
    host, port = arguments.host, arguments.port
    if not 0 <= port <= 65535:
        raise _output.UsageError(f"--port must be between 0 and 65535, got {port}")
    if not host:
        raise _output.UsageError("--host must not be empty; 0.0.0.0 is every IPv4 address")
    follower = _pools.Follower(arguments.pool)
    collector = _FollowingCollector(follower)

    import prometheus_client

    registry = prometheus_client.CollectorRegistry()
    registry.register(collector)
    try:
        server, thread = prometheus_client.start_http_server(port, host, registry)
    except (OSError, UnicodeError) as error:
        raise OSError(f"cannot listen on {host} port {port}: {error}") from None
    application = _with_weights(prometheus_client.make_wsgi_app(registry))
    if arguments.native_histograms:
        application = _with_protobuf(application, follower)
    server.set_app(_failing_politely(application))
    server.handle_error = _report_failed_request  # type: ignore[method-assign, assignment]
    with server, _pools.until_stopped():
        try:
            address = str(server.server_address[0])
            address = f"[{address}]" if ":" in address else address
            print(f"http://{address}:{server.server_port}/metrics", flush=True)
            thread.join()
        finally:
            server.shutdown()
