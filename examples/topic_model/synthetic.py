"""A corpus of any size, drawn from a seeded topic model whose words obey Zipf's law."""

import numba
import numpy as np
from numpy.typing import NDArray

from .corpus import Corpus, Numbers, Tokens

DOCUMENT_LENGTH, _HELD_OUT_LENGTH = 500, 10
_ALPHA = 0.1  # of a document's mixture, for a topic of average size
_CREDIT = "A synthetic corpus, drawn from a topic model with Zipf's word frequencies."

Chances = NDArray[np.float64]


def _topics(vocabulary_size: int, count: int) -> list[tuple[Numbers, Chances]]:
    """Each topic's words, and the chance that a token is that word in that topic.

    The word of rank `r` has a frequency of `1/r`, which it shares at random among `count/√r`
    topics, and at least two: common words are at home anywhere, and rare ones are specific.
    """
    rng = np.random.default_rng(0)
    ranks = np.arange(1, vocabulary_size + 1)
    homes = np.ceil(count / np.sqrt(ranks)).clip(2).astype(int)
    words = np.arange(vocabulary_size).repeat(homes)
    topics, shares = rng.integers(count, size=words.size), rng.exponential(size=words.size)
    chances = shares / np.bincount(words, shares)[words] / ranks[words] / (1 / ranks).sum()
    # Words are numbered in no order, as they would be by the alphabet.
    names = rng.permutation(vocabulary_size).astype(np.uint32)[words]
    order, ends = topics.argsort(kind="stable"), np.bincount(topics, minlength=count).cumsum()
    return [(names[part], chances[part]) for part in np.split(order, ends[:-1]) if part.size]


@numba.njit(cache=True)
def _deal(piles: Numbers, wanted: NDArray[np.int64]) -> Numbers:
    """Each document in turn takes the words that it wants from each topic's pile."""
    sizes = wanted.sum(0)
    words, tops, token = np.empty_like(piles), sizes.cumsum() - sizes, 0
    for document in range(len(wanted)):
        for topic, number in enumerate(wanted[document]):
            for _ in range(number):
                words[token] = piles[tops[topic]]
                token += 1
                tops[topic] += 1
    return words


def draw_corpus(
    tokens: int, vocabulary_size: int, topic_count: int, rank: int = 0, ranks: int = 1
) -> Corpus:
    """One rank's share of about this many tokens to fit."""
    topics = _topics(vocabulary_size, topic_count)
    sizes = np.array([chances.sum() for _, chances in topics])
    rng = np.random.default_rng([1, rank])
    documents = max(1, len(range(rank, tokens // DOCUMENT_LENGTH, ranks)))
    mixtures = rng.dirichlet(_ALPHA * sizes / sizes.mean(), documents)

    def draw(length: int) -> Tokens:
        wanted = rng.multinomial(length, mixtures)
        piles = [
            rng.permutation(words.repeat(rng.multinomial(number, chances / size)))
            for (words, chances), size, number in zip(topics, sizes, wanted.sum(0), strict=True)
        ]
        return Tokens.of(_deal(np.concatenate(piles), wanted), wanted.sum(1), vocabulary_size)

    return Corpus(
        draw(DOCUMENT_LENGTH), draw(_HELD_OUT_LENGTH), documents, vocabulary_size, _CREDIT
    )
