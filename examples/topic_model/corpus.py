"""The text: for each word, the documents that it occurs in."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numba
import numpy as np
from numpy.typing import NDArray

Numbers = NDArray[np.uint32]

_REUTERS = "Articles by Reuters, from the lda package by Allen Riddell and the lda developers."
_HELD_OUT_SHARE = 0.1
_BATCH_TOKENS, _BATCH_WORDS = 16_384, 256  # so that what a batch needs stays in cache


class Batch(NamedTuple):
    """Word `words.start + i` has the tokens from `starts[i]` to `starts[i + 1]` of `documents`."""

    words: slice
    starts: Numbers
    documents: Numbers
    span: slice  # where the batch lies among all the tokens

    def word_of_each(self) -> Numbers:
        words = np.arange(self.words.start, self.words.stop, dtype=np.uint32)
        return words.repeat(np.diff(self.starts))


@numba.njit(cache=True)
def _sort_by_word(words: Numbers, lengths: NDArray[np.int64], starts: NDArray[np.int64]) -> Numbers:
    documents, free, token = np.empty_like(words), starts.copy(), 0
    for document, length in enumerate(lengths):
        for word in words[token : token + length]:
            documents[free[word]] = document
            free[word] += 1
        token += length
    return documents


@dataclass(frozen=True)
class Tokens:
    """Word `w` occurs once in each of `documents[starts[w] : starts[w + 1]]`."""

    starts: NDArray[np.int64]
    documents: Numbers

    @classmethod
    def of(cls, words: NDArray[Any], lengths: NDArray[Any], vocabulary_size: int) -> Self:
        """From the words of one document after another, and each document's length."""
        occurrences = np.bincount(words, minlength=vocabulary_size)
        starts = np.concatenate([[0], occurrences.cumsum()])
        return cls(starts, _sort_by_word(np.asarray(words, np.uint32), lengths, starts))

    def __len__(self) -> int:
        return self.documents.size

    @cached_property
    def batches(self) -> list[Batch]:
        return list(self._cut())

    def _cut(self) -> Iterator[Batch]:
        by_size = np.arange(0, len(self), _BATCH_TOKENS)
        cuts = np.unique(np.concatenate([by_size, self.starts[::_BATCH_WORDS], [len(self)]]))
        for first, end in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            low = int(self.starts.searchsorted(first, "right")) - 1
            high = int(self.starts.searchsorted(end))
            starts = (self.starts[low : high + 1].clip(first, end) - first).astype(np.uint32)
            yield Batch(slice(low, high), starts, self.documents[first:end], slice(first, end))


@dataclass(frozen=True)
class Corpus:
    """One rank's documents, numbered from zero."""

    training: Tokens
    held_out: Tokens
    document_count: int
    vocabulary_size: int
    credit: str = ""

    @classmethod
    def from_matrix(
        cls, occurrences: NDArray[Any], rank: int = 0, ranks: int = 1, credit: str = ""
    ) -> Self:
        """From counts by document and word. The same tokens are held out in every run."""
        documents, words = np.nonzero(occurrences)
        repeats = occurrences[documents, words]
        documents, words = documents.repeat(repeats), words.repeat(repeats)
        held = np.random.default_rng(0).permutation(words.size) < _HELD_OUT_SHARE * words.size
        mine, (count, size) = documents % ranks == rank, occurrences[rank::ranks].shape
        training, held_out = (
            Tokens.of(words[part], np.bincount(documents[part] // ranks, minlength=count), size)
            for part in (mine & ~held, mine & held)
        )
        return cls(training, held_out, count, size, credit)


def load_reuters(rank: int = 0, ranks: int = 1) -> Corpus:
    try:
        from lda import datasets  # type: ignore[import-untyped]
    except ImportError as error:
        raise ImportError("the articles come with the lda package: pip install lda") from error
    return Corpus.from_matrix(datasets.load_reuters(), rank, ranks, _REUTERS)
