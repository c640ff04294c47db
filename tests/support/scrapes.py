"""Reading what the exporters write, as Prometheus would."""

import http.client
import re
import shutil
from urllib.parse import urlsplit

import pytest
from programs import TIMEOUT, run
from prometheus_client import generate_latest
from prometheus_client.openmetrics import exposition as openmetrics
from prometheus_client.openmetrics import parser as openmetrics_parser
from prometheus_client.parser import text_string_to_metric_families

ODD_VALUES = ['say "hi"', "C:\\new\\", "two\nlines", "日本語 ελληνικά 🙂", 'a",b="c', "{} # \\n"]


def get(url, **headers):
    """The status and the body. Unlike urllib, this never goes through a proxy."""
    parts = urlsplit(url)
    connection = http.client.HTTPConnection(parts.hostname, parts.port, timeout=TIMEOUT)
    try:
        connection.request("GET", f"{parts.path}?{parts.query}", headers=headers)
        response = connection.getresponse()
        return response.status, response.read().decode()
    finally:
        connection.close()


def series(name, /, **labels):
    return name, frozenset(labels.items())


def parsed(text, parser=text_string_to_metric_families):
    """The value of each series. None may appear twice."""
    samples = [sample for family in parser(text) for sample in family.samples]
    values = {series(sample.name, **sample.labels): sample.value for sample in samples}
    assert len(values) == len(samples)
    return values


def text_of(collector):
    return generate_latest(collector).decode()


def parsed_strictly(collector):
    """As OpenMetrics, whose parser refuses names that clash."""
    strict = openmetrics_parser.text_string_to_metric_families
    return parsed(openmetrics.generate_latest(collector).decode(), strict)


def scrape(collector):
    """Both formats must parse, and agree."""
    values = parsed(text_of(collector))
    assert parsed_strictly(collector) == values
    return values


def check_with_promtool(text):
    if shutil.which("promtool") is None:
        pytest.skip("promtool is not installed")
    run("promtool", "check", "metrics", input=text, encoding="utf-8")


def unescaped(name):
    """Undoes the value encoding of Prometheus's escaping schemes."""
    return re.sub("_([0-9a-f]*)_", lambda hit: chr(int(hit[1] or "5f", 16)), name[len("U__") :])
