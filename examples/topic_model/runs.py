"""The runs that the speed-up's experiment is made of, each by a program of its own."""

import hashlib
import json
import math
import statistics
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from .experiment import Fit
from .network import two_hosts

Link = Literal["limited", "unlimited", "none"]  # with none, there is one process

_ROOT = Path(__file__).resolve().parents[2]


class Result(NamedTuple):
    link: Link
    tokens: int
    counts: str
    fit: Fit
    finals: list[float]  # each seed's last log-likelihood

    @property
    def seconds(self) -> float:
        return statistics.median(self.fit.seconds)

    @property
    def exchange_seconds(self) -> float:
        return statistics.median(self.fit.exchange_seconds)


def baseline(result: Result, results: list[Result]) -> Result:
    """The same run with `uint32`."""
    return next(each for each in results if each[:3] == (result.link, result.tokens, "uint32"))


def speed_up(result: Result, results: list[Result]) -> float:
    """Returns the median ratio of an iteration's time in `uint32` to its time here."""
    pairs = zip(baseline(result, results).fit.seconds, result.fit.seconds, strict=True)
    return statistics.median(exact / ours for exact, ours in pairs)


def ends_of(fit: Fit) -> tuple[float, float]:
    """Returns the final log-likelihood from the fit's own counts, and from a recount in uint32."""
    return fit.log_likelihoods[-1], math.nan if fit.recounted is None else fit.recounted


def shares_of_gain(result: Result, results: list[Result]) -> list[float]:
    exact = baseline(result, results).fit
    start, pairs = exact.log_likelihoods[0], zip(ends_of(result.fit), ends_of(exact), strict=True)
    return [(ours - start) / (best - start) if best > start else math.nan for ours, best in pairs]


def _combined(fits: list[dict[str, Any]]) -> Fit:
    """Returns the first fit, with the times of all the fits and the mean of their likelihoods."""
    curves = zip(*(fit["log_likelihoods"] for fit in fits), strict=True)
    means: dict[str, Any] = {"log_likelihoods": [statistics.mean(each) for each in curves]}
    if fits[0].get("recounted") is not None:
        means["recounted"] = statistics.mean(fit["recounted"] for fit in fits)
    times: dict[str, Any] = {
        part: [each for fit in fits for each in fit[part]]
        for part in ("seconds", "exchange_seconds")
    }
    return Fit(**fits[0] | times | means)


@dataclass(frozen=True)
class Runner:
    words: int
    topics: int
    megabits: int
    keep: Path | None  # a folder of the runs so far

    def run(
        self,
        link: Link,
        tokens: int,
        counts: list[str],
        iterations: int,
        rounds: int,
        *options: str,
    ) -> list[Result]:
        """In each round, fits the automaton once for each kind of counts."""
        arguments = ["-m", "examples.topic_model", "--json", "--algorithms=automaton"]
        arguments += [f"--words={self.words}", f"--topics={self.topics}", f"--synthetic={tokens}"]
        arguments += [f"--iterations={iterations}", f"--seeds={rounds}", "--counts", *counts]
        arguments += options
        variants = json.loads(self._kept_output(link, arguments))["variants"]
        results = [
            Result(
                link,
                tokens,
                variant["counts"],
                _combined(variant["fits"]),
                [fit["log_likelihoods"][-1] for fit in variant["fits"]],
            )
            for variant in variants
        ]
        fits = [each.fit for each in results]
        if link != "none" and any((fit.wire_bytes or 0) < fit.count_bytes for fit in fits):
            raise ChildProcessError("MPI did not send the counts over the link; use PyPI's mpich")
        return results

    def _kept_output(self, link: Link, arguments: list[str]) -> str:
        if self.keep is None:
            return self._output(link, arguments)
        digest = hashlib.sha256(repr([self.megabits, arguments]).encode()).hexdigest()
        path = self.keep / f"{link}-{digest[:16]}.json"
        if not path.exists():
            self.keep.mkdir(parents=True, exist_ok=True)
            path.with_suffix(".part").write_text(self._output(link, arguments))
            path.with_suffix(".part").replace(path)
        return path.read_text()

    def _output(self, link: Link, arguments: list[str]) -> str:
        if link != "none":
            with two_hosts(self.megabits if link == "limited" else None) as network:
                return network.run_ranks(*arguments, "--mpi", cwd=_ROOT)
        command = [sys.executable, *arguments]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True, cwd=_ROOT)
        if done.returncode:
            raise ChildProcessError(f"the fit ended with status {done.returncode}")
        return done.stdout
