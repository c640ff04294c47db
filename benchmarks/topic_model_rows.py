"""The topic model on two hosts at 1 Gbit/s, with one byte for a count beside `uint32`."""

import json
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from rows import Row, Target

GROUPS = ["topic-model", "topic-likelihood"]

SCHEMES = ["Morris(1.08)", "Csuros(16)"]


def _experiment(part: str, quick: bool, *options: str) -> list[Any] | str:
    """That part's results, or why there are none."""
    if quick:
        return "a quick run makes no network namespaces"
    program = [sys.executable, "-m", "examples.topic_model.speed_up", "--json", f"--only={part}"]
    command = [*program, *options, "--counts", *SCHEMES]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[1])
    if done.returncode == 0:
        return list(json.loads(done.stdout)[part])
    if "cannot make network namespaces" in done.stderr or "pip install" in done.stderr:
        return done.stderr.splitlines()[-1]
    raise RuntimeError(done.stderr)


def rows_of_times(results: list[Any]) -> Iterator[Row]:
    fits = {(each["link"], each["counts"]): each["fit"] for each in results}
    for work, link, part, target in [
        ("an iteration, 2 ranks at 1 Gbit/s", "limited", "seconds", Target(1.65, 2)),
        ("an iteration, 2 ranks with no limit", "unlimited", "seconds", Target()),
        ("an iteration, one process", "none", "seconds", Target(0.9, 1.2)),
        ("allreduce at 1 Gbit/s", "limited", "exchange_seconds", Target(3.3, 3.9)),
    ]:
        peers = fits[link, "uint32"][part]
        for name in SCHEMES:
            yield Row(f"{work}, {name}", "uint32", "s", fits[link, name][part], peers, target)
    exchange, whole = (fits["limited", "uint32"][part] for part in ("exchange_seconds", "seconds"))
    most = Target(2 / 3, at_most=True)
    yield Row("uint32's exchange at 1 Gbit/s", "its iteration", "s", exchange, whole, most)


def rows_of_fits(results: list[Any]) -> Iterator[Row]:
    shares = {each["counts"]: each["shares_of_gain"] for each in results}
    for name in SCHEMES:
        for how, share in zip(["", ", recounted"], shares[name], strict=True):
            yield Row(f"share of uint32's gain{how}, {name}", "", "", [share], target=Target(0.98))


def topic_model(quick: bool) -> Iterator[Row]:
    results = _experiment("times", quick, "--other-sizes")
    if isinstance(results, str):
        return iter([Row("an iteration", "uint32", "", results)])
    return rows_of_times(results)


def topic_likelihood(quick: bool) -> Iterator[Row]:
    results = _experiment("fits", quick)
    if isinstance(results, str):
        return iter([Row("share of uint32's gain", "", "", results)])
    return rows_of_fits(results)
