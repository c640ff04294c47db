"""Saved snapshots: JSON files, as docs/formats.md describes them."""

import itertools
import json
from collections.abc import Iterable, Iterator
from typing import IO, Any

from .._base.arguments import type_error
from .._base.files import checked_path, open_without_waiting, regular_size, replacing
from . import stored
from .kinds import KINDS, kind_of
from .sample import Sample

_FORMAT = "scalable-counters snapshot"
_VERSION = 1
_MAX_BYTES = 1 << 30
_HEAD_BYTES = 4096
_SERIES_AT_ONCE = 1000

_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def save(samples: Iterable[Sample], path: Any) -> None:
    size = 0
    with replacing(checked_path(path), "a snapshot") as file:
        for piece in _pieces(samples):
            size += file.write(piece.encode("ascii"))
            if size > _MAX_BYTES:
                raise ValueError(
                    f"a saved snapshot may have at most {_MAX_BYTES:,} bytes; "
                    "save a part of this one, or its totals"
                )


def _pieces(samples: Iterable[Sample]) -> Iterator[str]:
    """Yields the file's text a little at a time, so that saving needs little memory."""
    yield f'{{"format":"{_FORMAT}","version":{_VERSION},"metrics":['
    for at, (common, run) in enumerate(itertools.groupby(samples, _common_to_metric)):
        name, help, label_names, kind, definition = common
        metric = {
            "name": stored.write_text(name),
            "kind": kind.name,
            "help": stored.write_text(help),
            "label_names": list(map(stored.write_text, label_names)),
            **kind.write_definition(definition),
        }
        yield f'{"," if at else ""}\n{_encode(metric).removesuffix("}")},"series":[\n'
        series = (
            {"labels": list(map(stored.write_text, labels.values())), **kind.write(reading)}
            for _, labels, _, reading in run
        )
        separator = ""
        while batch := list(itertools.islice(series, _SERIES_AT_ONCE)):
            # One line for each series. Inside a string the quotes would be escaped.
            yield separator + _encode(batch)[1:-1].replace(',{"labels":', ',\n{"labels":')
            separator = ",\n"
        yield "]}"
    yield "\n]}\n"


def _common_to_metric(sample: Sample) -> tuple[Any, ...]:
    """Returns what is written once for a run of neighbouring series."""
    if not isinstance(sample, Sample):
        raise type_error("each item of a snapshot", "a Sample", sample)
    name, labels, help, reading = sample
    kind = kind_of(reading)
    return name, help, tuple(labels), kind, kind.definition(reading)


def load(path: Any) -> list[Sample]:
    name = checked_path(path)
    with open_without_waiting(name) as file:
        try:
            return _samples_in(_parsed(_text_of(file)))
        except ValueError as error:
            raise ValueError(f"{name!r} cannot be loaded as a Snapshot: {error}") from None


def _text_of(file: IO[bytes]) -> str:
    """Reads the file, but refuses as early as it can one that is plainly no snapshot."""
    size = regular_size(file)
    if size > _MAX_BYTES:
        raise ValueError(f"it has {size:,} bytes, and the limit is {_MAX_BYTES:,}")
    if size == 0:
        raise ValueError("it is empty")
    head = file.read(_HEAD_BYTES)
    encoding = json.detect_encoding(head)  # an editor or a shell may have changed it
    if head.decode(encoding, "replace").lstrip()[:1] not in ("{", ""):
        raise ValueError("it is not a snapshot file, which is a JSON object")
    file.seek(0)
    try:
        text = file.read(size).decode(encoding)
    except UnicodeDecodeError as error:
        raise ValueError(f"it is not valid {error.encoding} at byte {error.start:,}") from None
    if _FORMAT not in text:
        raise ValueError(f'it is not a snapshot file, which has "format": "{_FORMAT}"')
    return text


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except RecursionError:
        raise ValueError("it is damaged: its JSON is nested too deeply") from None
    except ValueError as error:
        raise ValueError(f"it is damaged or cut short: {error}") from None


def _samples_in(document: Any) -> list[Sample]:
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError(f'it is not a snapshot file, which has "format": "{_FORMAT}"')
    version = stored.read("its version", document.get("version"), int)
    if version > _VERSION:
        raise ValueError(
            f"it has version {version!s:.20}, which is newer than this release's {_VERSION}; "
            "upgrade scalable-counters"
        )
    if version < 1:
        raise stored.wrong("its version", "at least 1", version)
    samples: list[Sample] = []
    for number, metric in enumerate(stored.read("metrics", document.get("metrics"), list), 1):
        first = len(samples)
        try:
            _add_metric(metric, samples)
        except (KeyError, ValueError) as error:
            cause = f"{error} is missing" if isinstance(error, KeyError) else error
            raise ValueError(
                f"it is damaged in metric {number}, after {len(samples) - first} series: {cause}"
            ) from None
    return samples


def _add_metric(metric: Any, samples: list[Sample]) -> None:
    stored.read("a metric", metric, dict)
    name, help = stored.read_text("name", metric["name"]), stored.read_text("help", metric["help"])
    kind = KINDS.get(stored.read_text("kind", metric["kind"]))
    if kind is None:
        raise stored.wrong("kind", f"one of {', '.join(KINDS)}", metric["kind"])
    label_names = _read_texts("label_names", metric["label_names"])
    if len(set(label_names)) < len(label_names):
        raise ValueError("label_names holds a name twice")
    definition = kind.read_definition(metric)
    for series in stored.read("series", metric["series"], list):
        values = _read_texts("labels", stored.read("a series", series, dict)["labels"])
        if len(values) != len(label_names):
            raise ValueError(f"there are {len(values)} labels for {len(label_names)} label_names")
        labels = dict(zip(label_names, values, strict=True))
        samples.append(Sample(name, labels, help, kind.read(series, definition)))


def _read_texts(name: str, value: Any) -> list[str]:
    return [
        each if type(each) is str else stored.read_text(f"each of {name}", each)
        for each in stored.read(name, value, list)
    ]
