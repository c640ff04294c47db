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

# A round's words stay in cache, and its counts stay far below MPI's limit of 2**31.
_WORDS_PER_SLICE = 1 << 15


def allreduce(array: CounterArray, comm: MPI.Intracomm | None = None) -> None:
    """Replaces each rank's array with the approximate sum of all of them.

    Every rank ends with the same states. Sum only what the ranks counted apart: whatever they
    already had in common is counted once for each. If any rank's array is unusable, or they
    differ in shape or scheme, every rank raises and no array changes.
    """
    comm = MPI.COMM_WORLD if comm is None else comm
    if not isinstance(comm, MPI.Intracomm) or comm == MPI.COMM_NULL:
        raise type_error("comm", "an MPI intracommunicator", comm)
    cells = _agreed_cells(array, comm)
    ranks = comm.Get_size()
    if ranks == 1:
        return

    # A random operation inside MPI's own Allreduce would leave the ranks with different results.
    # So each rank merges one slice for everyone, and the slices are then gathered.
    width = max(1, min(_WORDS_PER_SLICE, -(-cells.word_count // ranks)))
    outgoing, incoming = np.zeros((2, ranks, width), np.uint64)
    total, *others = (
        Cells.over(cells.scheme, width * cells_per_word(cells.scheme), words) for words in incoming
    )
    # Ranks with one seed must not round with the draws that made each other's states.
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
    """Every rank learns what the others have, so that all raise and none is left waiting."""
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
