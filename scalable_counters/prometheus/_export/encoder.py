"""One of prometheus_client's encoders, and what we learn of it by giving it test metrics."""

import os
from collections.abc import Callable, Iterable
from functools import lru_cache
from typing import Any, NamedTuple

from prometheus_client.core import Metric, Sample

# Starts each text that we must find again in the encoder's output. No program's text holds it.
MARKER = f"m{os.urandom(12).hex()}"
PLACEHOLDER = Metric(MARKER, "", "gauge")

# It has each kind of number that is written differently, in no order, and a label to escape.
_CANARY_VALUES = 2.5, 999999, 1234567.5, 1e10, 1e16, -1e15, 1e-4, 1e-5, float("inf"), float("nan")
_CANARY_TEXTS = "2.5 999999.0 1.2345675e+06 {} 1e+16 -1000000000000000.0 0.0001 1e-05 +Inf NaN"


class Listed(NamedTuple):
    """Stands for a registry that holds these metrics."""

    metrics: Iterable[Metric]

    def collect(self) -> Iterable[Metric]:
        return self.metrics


class Encoder:
    """The library's own `generate_latest`, with every argument but the registry.

    Attributes:
        ending: What ends every page.
        placeholder_text: How it writes `PLACEHOLDER`.
        is_understood: Whether it writes numbers and label values just as the C does.
        long_exponents: Whether it writes 1e10 as "1e+010".
    """

    def __init__(self, generate: Callable[[Any], bytes], is_openmetrics: bool) -> None:
        self.generate, self.is_openmetrics = generate, is_openmetrics
        self.ending = generate(Listed(()))
        self.placeholder_text = self.text_of(PLACEHOLDER)

        lines = self.sample_lines("gauge", [_canary_sample(each) for each in _CANARY_VALUES])
        lines = [line.partition(b"{")[2] for line in lines]  # some releases escape even this name
        self.long_exponents = lines == _canary_lines("1e+010")
        self.is_understood = self.long_exponents or lines == _canary_lines("1e+10")

    def text_of(self, metric: Metric) -> bytes:
        return self.generate(Listed([metric])).removesuffix(self.ending)

    def sample_lines(self, type: str, samples: list[Sample]) -> list[bytes]:
        """Returns the lines of the samples of a metric `x`, without their newlines."""
        metric = Metric("x", "", type)
        metric.samples = samples
        return self.text_of(metric).split(b"\n")[2:-1]


def _canary_sample(value: float) -> Sample:
    return Sample("x", {"a": "\\\"\n\r\t\0'é"}, value)


def _canary_lines(ten_billion: str) -> list[bytes]:
    start = 'a="\\\\\\"\\n\r\t\0\'é"} '
    return [(start + text).encode() for text in _CANARY_TEXTS.format(ten_billion).split()]


def encoder_of(
    original: Callable[..., bytes], is_openmetrics: bool, /, *arguments: Any, **named: Any
) -> Encoder:
    """Returns the encoder that calls `original` with a registry and then those arguments."""
    # A setting of the library's can change the format that the same arguments stand for.
    smallest_page = original(Listed([PLACEHOLDER]), *arguments, **named)
    return _cached_encoder(original, is_openmetrics, smallest_page, *arguments, **named)


@lru_cache(maxsize=32)
def _cached_encoder(
    original: Callable[..., bytes], is_openmetrics: bool, _: bytes, /, *arguments: Any, **named: Any
) -> Encoder:
    return Encoder(lambda registry: original(registry, *arguments, **named), is_openmetrics)
