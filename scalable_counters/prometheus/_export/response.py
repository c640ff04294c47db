"""Answers an HTTP request for a pool's page."""

import contextlib
from collections.abc import Collection, Iterator

from prometheus_client.exposition import choose_encoder

from ..._base.arguments import type_error
from ..._pool.pool import Pool
from .collector import SoleCollector
from .protobuf import ProtobufPage

_PROTOBUF = "application/vnd.google.protobuf"
_PROTOBUF_PARAMETERS = {"proto": "io.prometheus.client.MetricFamily", "encoding": "delimited"}
_TEXT_FORMATS = "application/openmetrics-text", "text/plain"


def render(
    pool: Pool, accept: str | None = "", *, native_histograms: bool = False
) -> tuple[bytes, str]:
    """Returns a pool's page for Prometheus, so that any web framework can serve it.

    The page has what a `PoolCollector` exports, in the text format or in OpenMetrics.

    Args:
        pool: The pool to read.
        accept: The request's `Accept` header, which chooses the format. It may be empty or None.
        native_histograms: Whether to answer in protobuf if the request prefers that. Each
            `Exponential` is then a native histogram, and Prometheus drops its `_bucket` series.

    Returns:
        The body of the response, not compressed, and its `Content-Type`.

    Raises:
        PoolFormatError: The pool is damaged.
        TypeError: `pool` is not a `Pool`, or `accept` is not a string.

    Example:
        >>> import scalable_counters as sc
        >>> pool = sc.Pool()
        >>> pool.counter("jobs", help="Jobs done.").inc(3)
        >>> body, content_type = sc.prometheus.render(pool)
        >>> print(body.decode(), end="")
        # HELP jobs_total Jobs done.
        # TYPE jobs_total counter
        jobs_total 3.0
        >>> content_type
        'text/plain; version=0.0.4; charset=utf-8'
    """
    if not isinstance(accept, str | None):
        raise type_error("accept", "a str", accept)
    if native_histograms and (parameters := protobuf_parameters(accept or "")):
        return render_protobuf(pool, parameters)
    encode, content_type = choose_encoder(accept or "")
    return encode(SoleCollector(pool)), content_type


def protobuf_parameters(accept: str) -> dict[str, str] | None:
    """Returns the parameters of the header's choice of protobuf, if it prefers that to text."""
    choices = [choice for choice in _choices(accept) if choice[0] > 0]
    _, media_type, parameters = max(choices, key=lambda choice: choice[0], default=(0, "", {}))
    return parameters if media_type == _PROTOBUF else None


def render_protobuf(
    pool: Pool, parameters: dict[str, str], names: Collection[str] | None = None
) -> tuple[bytes, str]:
    """Returns the page and its `Content-Type`. `names` filters it, as `name[]` does."""
    allows_utf8 = parameters.get("escaping") == "allow-utf-8"
    page, collector = ProtobufPage(allows_utf8, names), SoleCollector(pool)
    plans = collector._plans()
    for plan in plans:
        page.add_plan(plan)
    for metric in collector._health_metrics(plans):
        page.add_metric(metric)
    given = _PROTOBUF_PARAMETERS | ({"escaping": "allow-utf-8"} if allows_utf8 else {})
    return page.encoded(), "; ".join([_PROTOBUF, *map("=".join, given.items())])


def _choices(accept: str) -> Iterator[tuple[float, str, dict[str, str]]]:
    """Yields the weight, media type and parameters of each format in the header that we write."""
    for choice in accept.split(","):
        media_type, *pairs = choice.split(";")
        media_type = media_type.strip().lower()
        parameters = {
            name.strip().lower(): value.strip().strip('"')
            for name, _, value in (pair.partition("=") for pair in pairs)
        }
        is_ours = media_type == _PROTOBUF and _PROTOBUF_PARAMETERS.items() <= parameters.items()
        if is_ours or media_type in _TEXT_FORMATS:
            with contextlib.suppress(ValueError):
                yield float(parameters.get("q", 1)), media_type, parameters
