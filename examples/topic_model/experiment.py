"""Fitting each variant from several seeds, and measuring it."""

from __future__ import annotations

import contextlib
import re
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import scalable_counters as sc

from .algorithms import ALGORITHMS, Algorithm, Tally
from .corpus import Corpus
from .counts import SCHEMES, extremes, sum_over_ranks
from .network import bytes_sent

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@dataclass(frozen=True)
class Fit:
    """One run from one seed. Bytes and seconds are those of the rank that had most."""

    log_likelihoods: list[float]  # per held-out token, at the start and after each iteration
    largest_count: float
    saturated_cells: int
    counted_tokens: float  # the sum of the counts by word and topic
    count_bytes: int  # one array of those counts
    model_bytes: int
    peak_bytes: int  # resident, with the corpus, the interpreter and MPI
    wire_bytes: float | None  # sent in an exchange, by all the interfaces of `network.two_hosts`
    seconds: list[float]  # of each iteration, the exchange included
    exchange_seconds: list[float]
    recounted: float | None = None  # the log-likelihood after one more iteration, in uint32


@dataclass(frozen=True)
class Variant:
    algorithm: str
    counts: str
    fits: list[Fit] = field(default_factory=list)

    @property
    def curves(self) -> NDArray[np.float64]:
        """Log-likelihood by seed and iteration."""
        return np.array([fit.log_likelihoods for fit in self.fits])


def _forget_peak_memory() -> None:
    with contextlib.suppress(OSError):  # if this fails, the peak covers every fit so far
        Path("/proc/self/clear_refs").write_text("5")


def _peak_memory() -> int:
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])


class Experiment:
    """Fits the variants to one corpus, in one process or across MPI ranks.

    With a communicator, each rank gives its own part of the corpus. Every rank must then make the
    same calls, and all get the same results.
    """

    def __init__(
        self,
        corpus: Corpus,
        topics: int,
        iterations: int,
        comm: Intracomm | None = None,
        recount: bool = False,
    ) -> None:
        self.recount = recount
        self.corpus, self.topics, self.iterations, self.comm = corpus, topics, iterations, comm
        self.rank, self.ranks = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
        sizes = [corpus.document_count, len(corpus.training), len(corpus.held_out)]
        self.documents, self.tokens, self.held_out = map(int, self._gather(sizes).sum(0))

    def compare(
        self,
        algorithms: Sequence[str],
        counts: Sequence[str],
        seeds: int,
        after_fit: Callable[[], object] = lambda: None,
    ) -> list[Variant]:
        variants = [Variant(algorithm, name) for algorithm in algorithms for name in counts]
        # Seeds go outermost, so that a slow spell of the machine falls on every variant.
        for seed in range(seeds):
            for variant in variants:
                _forget_peak_memory()
                variant.fits.append(self.fit(self.start(variant.algorithm, variant.counts, seed)))
                after_fit()
        return variants

    def start(self, algorithm: str, counts: str, seed: int) -> Algorithm:
        # No two fits or ranks share a stream, so the fits are independent samples.
        key = [seed, self.rank, list(ALGORITHMS).index(algorithm), list(SCHEMES).index(counts)]
        rng = np.random.default_rng(key)
        sc.seed(int(rng.integers(2**63)))
        model = ALGORITHMS[algorithm](self.corpus, self.topics, SCHEMES[counts], rng)
        self._exchange(model)
        return model

    def fit(self, model: Algorithm) -> Fit:
        held_out = self.corpus.held_out
        scores = [model.tally.log_likelihood(held_out)]
        seconds, exchange_seconds, sent_before = [], [], bytes_sent()
        for _ in range(self.iterations):
            self._meet()
            started = time.perf_counter()
            model.iterate()
            exchange_seconds.append(self._exchange(model))
            seconds.append(time.perf_counter() - started)
            scores.append(model.tally.log_likelihood(held_out))
        self._meet()
        peak, sent_after, wire_bytes = _peak_memory(), bytes_sent(), None
        if self.comm is not None:
            sent = self._gather((sent_after or 0) - (sent_before or 0)).sum()
            wire_bytes = float(sent) / self.iterations or None

        by_word = model.tally.by_word
        return Fit(
            (self._gather(scores).sum(0) / self.held_out).tolist(),
            *extremes(by_word),
            counted_tokens=float(by_word.sum(0).sum()),
            count_bytes=by_word.nbytes,
            model_bytes=int(self._gather(model.nbytes).max()),
            peak_bytes=int(self._gather(peak).max()),
            wire_bytes=wire_bytes,
            seconds=self._gather(seconds).max(0).tolist(),
            exchange_seconds=self._gather(exchange_seconds).max(0).tolist(),
            recounted=self._recounted(model) if self.recount else None,
        )

    def _recounted(self, model: Algorithm) -> float:
        """Returns the log-likelihood after one more iteration that counts in uint32.

        A loss that remains comes from worse topics, and not from the rounding of the last counts.
        """
        exact = Tally(self.corpus, self.topics, None)
        model.redraw_into(exact)
        if self.comm is not None:
            sum_over_ranks(exact.by_word, self.comm)
        return float(self._gather(exact.log_likelihood(self.corpus.held_out)).sum() / self.held_out)

    def _meet(self) -> None:
        if self.comm is not None:
            self.comm.Barrier()

    def _exchange(self, model: Algorithm) -> float:
        """Gives every rank the counts of all, and returns the seconds that it took."""
        if self.comm is None:
            return 0.0
        self._meet()  # waiting for a slower rank is no part of the exchange's time
        started = time.perf_counter()
        sum_over_ranks(model.tally.by_word, self.comm)
        return time.perf_counter() - started

    def _gather(self, mine: float | Sequence[float]) -> NDArray[np.float64]:
        return np.array([mine] if self.comm is None else self.comm.allgather(mine), np.float64)
