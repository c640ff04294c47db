"""The paper's two ways to fit a topic model.

In an iteration of either, every token draws a topic `k` with probability proportional to

    (n[document, k] + ALPHA) * (n[word, k] + BETA) / (n[k] + BETA * vocabulary size)

where each `n` is a count from the iteration before. No count is ever decremented, which is what
lets approximate counters in. The two are the same Markov chain, and differ in what they store.
"""

from abc import ABC, abstractmethod

import numpy as np

import scalable_counters as sc

from . import sampler
from .corpus import Batch, Corpus, Tokens
from .counts import zeros
from .sampler import Floats, Topics, Weights

ALPHA = BETA = np.float32(0.1)  # the paper's priors


class Tally:
    """One iteration's counts. A document belongs to one rank, so only `by_word` is exchanged."""

    def __init__(self, corpus: Corpus, topics: int, scheme: sc.Scheme | None) -> None:
        self.by_word = zeros((corpus.vocabulary_size, topics), scheme)
        self.by_document = np.zeros((corpus.document_count, topics), np.uint16)
        self.nbytes = self.by_word.nbytes + self.by_document.nbytes
        self._vocabulary_size = corpus.vocabulary_size
        self.clear()  # so that no iteration is the first to touch this memory

    def clear(self) -> None:
        self.by_word.reset()
        self.by_document.fill(0)

    def count(self, batch: Batch, topics: Topics) -> None:
        self.by_word.inc((batch.word_of_each(), topics))
        sampler.add_ones(self.by_document, batch.documents, topics)

    def topic_scales(self) -> Floats:
        """Summed from the estimates, so that each topic's word probabilities add up to 1."""
        return np.asarray(1 / (self.by_word.sum(0) + BETA * self._vocabulary_size), np.float32)

    def word_probabilities(self, words: slice, scales: Floats) -> Floats:
        phi: Floats = self.by_word[words].astype(np.float32)
        phi += BETA
        phi *= scales
        return phi

    def log_likelihood(self, tokens: Tokens) -> float:
        """The sum over these tokens of `log p(word | document)`."""
        scales = self.topic_scales()
        return sum(
            sampler.log_likelihood(
                *Weights(self.by_word[batch.words], BETA, scales, self.by_document, ALPHA),
                batch.starts,
                batch.documents,
            )
            for batch in tokens.batches
        )


class Algorithm(ABC):
    """Starts from topics drawn uniformly. `tally` holds the latest counts."""

    def __init__(
        self, corpus: Corpus, topics: int, scheme: sc.Scheme | None, rng: np.random.Generator
    ) -> None:
        self.tokens, self.rng = corpus.training, rng
        self.tally = Tally(corpus, topics, scheme)
        for batch in self.tokens.batches:
            self.tally.count(batch, rng.integers(topics, size=batch.documents.size, dtype="u2"))
        self._allocate(corpus, topics, scheme)

    def _draw(self, batch: Batch, weights: Weights) -> Topics:
        uniforms = self.rng.random(batch.documents.size, np.float32)
        return sampler.draw(*weights, batch.starts, batch.documents, uniforms)

    def redraw_into(self, new: Tally) -> None:
        """Draws every token's topic from `tally`, and counts it in `new` at once."""
        old, scales = self.tally, self.tally.topic_scales()
        for batch in self.tokens.batches:
            weights = Weights(old.by_word[batch.words], BETA, scales, old.by_document, ALPHA)
            new.count(batch, self._draw(batch, weights))

    @abstractmethod
    def _allocate(self, corpus: Corpus, topics: int, scheme: sc.Scheme | None) -> None: ...

    @abstractmethod
    def iterate(self) -> None:
        """Replaces `tally` with the counts of new topics for this rank's tokens."""

    @property
    @abstractmethod
    def nbytes(self) -> int:
        """What the algorithm stores, beside the corpus and one batch's scratch space."""


class Gibbs(Algorithm):
    """Mean-for-Mode Gibbs sampling: estimate the parameters, draw all topics, clear, recount.

    It has one tally, and stores the parameters and every token's topic.
    """

    def _allocate(self, corpus: Corpus, topics: int, scheme: sc.Scheme | None) -> None:
        self.phi = np.empty((corpus.vocabulary_size, topics), np.float32)
        self.theta = np.empty((corpus.document_count, topics), np.float32)
        self.topics = np.empty(len(self.tokens), np.uint16)

    def iterate(self) -> None:
        # Posterior means, where a plain Gibbs sampler would draw from Dirichlet distributions.
        # The rows of theta are left unscaled, which changes no draw.
        scales, zero = self.tally.topic_scales(), np.float32(0)
        for batch in self.tokens.batches:
            self.phi[batch.words] = self.tally.word_probabilities(batch.words, scales)
        np.add(self.tally.by_document, ALPHA, out=self.theta)
        for batch in self.tokens.batches:
            weights = Weights(self.phi[batch.words], zero, np.ones_like(scales), self.theta, zero)
            self.topics[batch.span] = self._draw(batch, weights)
        self.tally.clear()
        for batch in self.tokens.batches:
            self.tally.count(batch, self.topics[batch.span])

    @property
    def nbytes(self) -> int:
        return self.tally.nbytes + self.phi.nbytes + self.theta.nbytes + self.topics.nbytes


class Automaton(Algorithm):
    """The stochastic cellular automaton: read one tally, write the other, swap them.

    It stores nothing else. A topic is counted as soon as it is drawn, and then forgotten.
    """

    def _allocate(self, corpus: Corpus, topics: int, scheme: sc.Scheme | None) -> None:
        self.spare = Tally(corpus, topics, scheme)

    def iterate(self) -> None:
        self.spare.clear()
        self.redraw_into(self.spare)
        self.tally, self.spare = self.spare, self.tally

    @property
    def nbytes(self) -> int:
        return self.tally.nbytes + self.spare.nbytes


ALGORITHMS: dict[str, type[Algorithm]] = {"gibbs": Gibbs, "automaton": Automaton}
