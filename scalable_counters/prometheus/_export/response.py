"""Answers an HTTP request for a pool's page."""

import contextlib
import re
from collections.abc import Collection
from typing import NamedTuple

from prometheus_client.exposition import choose_encoder

from ..._base.arguments import type_error
from ..._pool.pool import Pool
from .collector import SoleCollector
from .protobuf import ProtobufPage

_PROTOBUF = "application/vnd.google.protobuf"
_PROTOBUF_PARAMETERS = {"proto": "io.prometheus.client.MetricFamily", "encoding": "delimited"}
_TEXT_FORMATS = "application/openmetrics-text", "text/plain"
_VERSION = re.compile(r"[0-9]{1,3}(\.[0-9]{1,3}){0,2}")


class _MediaRange(NamedTuple):
    """One entry of an `Accept` header."""

    weight: float
    media_type: str
    parameters: dict[str, str]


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
    encode, content_type = choose_encoder(text_choices(accept or ""))
    return encode(SoleCollector(pool)), content_type


def protobuf_parameters(accept: str) -> dict[str, str] | None:
    """Returns the parameters of the header's choice of protobuf, if it prefers that to text."""
    choices = _choices(accept)
    return choices[0].parameters if choices and choices[0].media_type == _PROTOBUF else None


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


def text_choices(accept: str) -> str:
    """Rewrites the header for prometheus_client, which ignores weights.

    The library takes the first entry that is not the classic text format. So the entries are put in
    order of preference, and any that is wanted less than plain text is left out.
    """
    choices = [each for each in _choices(accept) if each.media_type in _TEXT_FORMATS]
    least = max((each.weight for each in choices if each.media_type == "text/plain"), default=0)
    return ",".join(
        ";".join([each.media_type, *map("=".join, each.parameters.items())])
        for each in choices
        if each.weight >= least
    )


def _choices(accept: str) -> list[_MediaRange]:
    """Returns the header's valid entries for the formats that we write, most wanted first."""
    choices = []
    for entry in accept.split(","):
        media_type, *pairs = entry.split(";")
        media_type = media_type.strip().lower()
        parameters = {
            name.strip().lower(): value.strip().strip('"')
            for name, _, value in (pair.partition("=") for pair in pairs)
        }
        is_protobuf = media_type == _PROTOBUF and _PROTOBUF_PARAMETERS.items() <= parameters.items()
        # The library copies the version into the response's `Content-Type`.
        is_text = media_type in _TEXT_FORMATS and _VERSION.fullmatch(parameters.get("version", "1"))
        with contextlib.suppress(ValueError):
            if (is_protobuf or is_text) and (weight := float(parameters.get("q", 1))) > 0:
                choices.append(_MediaRange(weight, media_type, parameters))
    return sorted(choices, key=lambda each: -each.weight)
