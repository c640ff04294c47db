"""The loops over tokens. Numba compiles the same ones for every kind of counts."""

from typing import Any, NamedTuple

import numba
import numpy as np
from numba import uint64
from numpy.typing import NDArray

from .corpus import Numbers

Floats = NDArray[np.float32]
Topics = NDArray[np.uint16]

_LANES = 8  # running sums, which fill a vector

# Indices are unsigned, or each would be tested for wrapping, and no loop would become vector code.
_compiled = numba.njit(cache=True, fastmath=True, error_model="numpy")


class Weights(NamedTuple):
    """Topic `k` has the weight `(by_word[w, k] + beta) * scale[k] * (by_document[d, k] + alpha)`.

    `by_word` has the rows of one batch.
    """

    by_word: NDArray[Any]
    beta: np.float32
    scale: Floats
    by_document: NDArray[Any]
    alpha: np.float32


@_compiled
def draw(
    by_word: NDArray[Any],
    beta: np.float32,
    scale: Floats,
    by_document: NDArray[Any],
    alpha: np.float32,
    starts: Numbers,
    documents: Numbers,
    uniforms: Floats,
) -> Topics:
    """A topic for each token, with a chance in proportion to its weight."""
    count, lanes, one = uint64(scale.size), uint64(_LANES), uint64(1)
    topics = np.empty(documents.size, np.uint16)
    phi, running = np.empty(count, np.float32), np.zeros(count + lanes, np.float32)
    for row in range(uint64(len(by_word))):
        if starts[row] == starts[row + one]:
            continue
        for k in range(count):
            phi[k] = (np.float32(by_word[row, k]) + beta) * scale[k]
        for token in range(uint64(starts[row]), uint64(starts[row + one])):
            document = documents[token]
            for k in range(count):
                weight = phi[k] * (np.float32(by_document[document, k]) + alpha)
                running[k + lanes] = running[k] + weight
            # Choose a lane by the totals, and then a topic within it. Neither search branches.
            total = np.float32(0)
            for lane in range(lanes):
                total += running[count + lane]
            goal, below, passed = uniforms[token] * total, np.float32(0), np.float32(0)
            last = count - lanes
            for lane in range(lanes - one):
                below += running[count + lane]
                passed = below if below <= goal else passed
                last += uint64(below <= goal)
            steps_back = uint64(0)
            for step in range(count // lanes):
                steps_back += uint64(running[last - step * lanes] > goal - passed)
            topics[token] = min(last - steps_back * lanes, count - one)
    return topics


@_compiled
def log_likelihood(
    by_word: NDArray[Any],
    beta: np.float32,
    scale: Floats,
    by_document: NDArray[Any],
    alpha: np.float32,
    starts: Numbers,
    documents: Numbers,
) -> float:
    total = 0.0
    for row in range(len(by_word)):
        for document in documents[starts[row] : starts[row + 1]]:
            chance = length = np.float32(0)
            for k in range(uint64(scale.size)):
                theta = np.float32(by_document[document, k]) + alpha
                chance += (np.float32(by_word[row, k]) + beta) * scale[k] * theta
                length += theta
            total += np.log(chance / length)
    return total


@_compiled
def add_ones(cells: NDArray[Any], rows: Numbers, columns: Topics) -> None:
    for token in range(uint64(rows.size)):
        cells[rows[token], columns[token]] += 1


@_compiled
def column_sums(cells: Numbers) -> Numbers:
    sums = np.zeros(cells.shape[1], np.uint32)
    for row in range(uint64(len(cells))):
        for k in range(uint64(sums.size)):
            sums[k] += cells[row, k]
    return sums
