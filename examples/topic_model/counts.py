"""Counts by word and topic. This is all that differs between `uint32` and one byte."""

from __future__ import annotations

from typing import TYPE_CHECKING, Literal

import numpy as np

import scalable_counters as sc

from . import sampler
from .corpus import Numbers

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

SCHEMES: dict[str, sc.Scheme | None] = {
    "uint32": None,
    "Morris(1.1)": sc.Morris(1.1),
    "Morris(1.08)": sc.Morris(1.08),
    "Csuros(16)": sc.Csuros(16),
    "Csuros(32)": sc.Csuros(32),
    "Morris(2)": sc.Morris(2),
}


class IntegerArray:
    """Plain counts, with the methods of `CounterArray` that the algorithms call."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.cells = np.zeros(shape, np.uint32)
        self.nbytes = self.cells.nbytes

    def inc(self, indices: tuple[Numbers, sampler.Topics]) -> None:
        sampler.add_ones(self.cells, *indices)

    def reset(self) -> None:
        self.cells.fill(0)

    def sum(self, axis: Literal[0]) -> Numbers:
        return sampler.column_sums(self.cells)

    def __getitem__(self, rows: slice) -> Numbers:
        return self.cells[rows]


Counts = IntegerArray | sc.CounterArray


def zeros(shape: tuple[int, int], scheme: sc.Scheme | None) -> Counts:
    return IntegerArray(shape) if scheme is None else sc.CounterArray(shape, scheme)


def sum_over_ranks(counts: Counts, comm: Intracomm) -> None:
    from mpi4py import MPI

    from scalable_counters.mpi import allreduce

    if isinstance(counts, IntegerArray):
        comm.Allreduce(MPI.IN_PLACE, counts.cells)
    else:
        allreduce(counts, comm)


def extremes(counts: Counts) -> tuple[float, int]:
    """The largest count, and how many cells can count no further."""
    if isinstance(counts, IntegerArray):
        return float(counts.cells.max()), 0
    return float(counts.scheme.estimate(counts.states.max())), int(counts.saturated().sum())
