"""Summing arrays across MPI ranks."""

from typing import Any

import numpy as np

from ._array.array import CounterArray
from ._array.cells import Cells, cells_per_word
from ._base.arguments import type_error
from ._base.errors import PoolError, missing_extra

try:
    from mpi4py import MPI
except ImportError as _cause:
    raise missing_extra("mpi", "scalable_counters.mpi") from _cause

__all__ = ["allreduce"]

# How many words each rank merges in one round. So few stay in cache, and keep the size of a message
# far below MPI's limit of 2**31 items.
_WORDS_PER_SLICE = 1 << 15


def allreduce(array: CounterArray, comm: MPI.Intracomm | None = None) -> None:
    """Replaces each rank's array with the approximate sum of all the ranks' arrays.

    Every rank must call it, and every rank ends with the same states. Sum only what the ranks
    counted separately: anything that they already had in common is counted once for each rank. Do
    not count on the array during the call, which overwrites its cells.

    If one rank's array is refused, every rank raises the error and no array changes.

    Args:
        array: This rank's array. All must have the same shape and scheme.
        comm: The communicator, by default `MPI.COMM_WORLD`.

    Raises:
        TypeError: If a rank's `array` is not a `CounterArray`. Also, on this rank alone, if `comm`
            is not an intracommunicator.
        ValueError: If the arrays differ in shape or scheme.
        PoolError: If a rank's array is in a pool that is open read-only.

    Example:
        >>> import scalable_counters as sc
        >>> from mpi4py import MPI
        >>> from scalable_counters.mpi import allreduce
        >>> array = sc.CounterArray(4, sc.Exact(16))
        >>> array.inc([2])
        >>> allreduce(array)
        >>> int(array[2]) == MPI.COMM_WORLD.Get_size()
        True
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise type_error("comm", "an MPI intracommunicator", comm)
    cells = _agreed_cells(array, comm)
    ranks = comm.Get_size()
    if ranks == 1:
        return

    # A merge rounds at random, so using it as the operation of MPI's own Allreduce would leave the
    # ranks with different results. Instead each rank merges one slice of all the arrays, and the
    # merged slices are then gathered by every rank.
    width = max(1, min(_WORDS_PER_SLICE, -(-cells.word_count // ranks)))
    outgoing, incoming = np.zeros((2, ranks, width), np.uint64)
    total, *others = (
        Cells.over(cells.scheme, width * cells_per_word(cells.scheme), words) for words in incoming
    )
    # Ranks may have the same seed. Each takes its own stream of random numbers, so that it does not
    # round with the very numbers that produced another rank's states.
    stream = comm.Get_rank() + 1
    for first in range(0, cells.word_count, outgoing.size):
        words = outgoing.reshape(-1)[: cells.word_count - first]
        cells.get_words(first, words)
        comm.Alltoall(outgoing, incoming)
        for other in others:
            total.merge(other, stream)
        comm.Allgather(incoming[0], outgoing)
        cells.set_words(first, words)


def _agreed_cells(array: Any, comm: MPI.Intracomm) -> Cells:
    """Returns this rank's cells, once every rank is known to have a matching array.

    The ranks exchange their errors too, so that they all raise and none is left waiting.
    """
    mine: object
    try:
        if not isinstance(array, CounterArray):
            raise type_error("array", "a CounterArray", array)
        cells = array._writable_cells()
        mine = f"shape {array.shape} in {array.scheme!r}"
    except (TypeError, PoolError) as error:
        mine = error
    everyone = comm.allgather(mine)
    for rank, theirs in enumerate(everyone):
        if isinstance(theirs, Exception):
            raise type(theirs)(f"on rank {rank}, {theirs}")
    for rank, theirs in enumerate(everyone):
        if theirs != everyone[0]:
            raise ValueError(f"rank 0 has {everyone[0]}, but rank {rank} has {theirs}")
    return cells
