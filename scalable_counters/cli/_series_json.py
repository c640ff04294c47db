"""Series as the JSON of `show` and `watch`."""

import json
from collections.abc import Sequence
from typing import Any

from .._fast import counts_json
from .._snapshot.kinds import kind_of
from .._snapshot.sample import Sample
from ._output import finite

_SERIES_AT_ONCE = 100

# These two texts cannot occur inside a JSON string, where their quotes would be escaped.
_START_OF_SERIES = '{"name": '
_NO_BUCKETS = '"counts": null, "bounds": null'

_encode = json.JSONEncoder(allow_nan=False, check_circular=False).encode


def as_json(sample: Sample) -> dict[str, Any]:
    """Every kind has a counter's keys, for the sake of programs that know no other kind."""
    kind = kind_of(sample.reading)
    return {
        "name": sample.name,
        "labels": sample.labels,
        "help": sample.help,
        "kind": kind.name,
        "value": kind.value(sample.reading),
        "stddev": 0.0,
        "exact": True,
        "saturated": False,
        **kind.json_figures(sample.reading),
    }


def print_list(samples: Sequence[Sample]) -> None:
    """Prints a JSON array with one series on each line, a little at a time to save memory."""
    print("[", end="")
    bounds_texts: dict[int, str] = {}
    for start in range(0, len(samples), _SERIES_AT_ONCE):
        lines = _lines(samples[start : start + _SERIES_AT_ONCE], bounds_texts)
        print("," if start else "", "\n  ", lines, sep="", end="")
    print("\n]" if samples else "]")


def _lines(samples: Sequence[Sample], bounds_texts: dict[int, str]) -> str:
    """Encodes series. `bounds_texts` caches the text of each tuple of bounds, by its `id`.

    Nearly all of a histogram's text is its buckets, which the json module is slow to write. So they
    are written apart, and the bounds just once for each family.
    """
    series = list(map(as_json, samples))
    buckets = []
    for each in series:
        if bounds := each.get("bounds"):
            if id(bounds) not in bounds_texts:
                bounds_texts[id(bounds)] = json.dumps(finite(bounds), separators=(",", ":"))
            counts = counts_json(each["counts"])
            buckets.append(f'"counts": {counts}, "bounds": {bounds_texts[id(bounds)]}')
            each["counts"] = each["bounds"] = None
    try:
        text = _encode(series)
    except ValueError:
        text = _encode(finite(series))
    text = text[1:-1].replace(f", {_START_OF_SERIES}", f",\n  {_START_OF_SERIES}")
    pairs = zip(text.split(_NO_BUCKETS), [*buckets, ""], strict=True)
    return "".join([piece for pair in pairs for piece in pair])
