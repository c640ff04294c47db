"""allreduce under a real MPI. Each test's checks run on every rank."""

import textwrap

import pytest
from mpi_programs import run_ranks
from programs import run_python

PRELUDE = """
import numpy as np
from mpi4py import MPI
import scalable_counters as sc
from scalable_counters.mpi import allreduce

comm = MPI.COMM_WORLD
rank, ranks = comm.Get_rank(), comm.Get_size()
"""


def on_every_rank(ranks, code):
    # `-m mpi4py` ends all the ranks when one fails.
    program = PRELUDE + textwrap.dedent(code) + "\nprint('finished', flush=True)"
    assert run_ranks(ranks, "-m", "mpi4py", "-c", program).stdout.count("finished") == ranks


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_every_rank_ends_with_the_same_sum(ranks):
    on_every_rank(
        ranks,
        """
        for bits in (8, 10, 16):
            for shape in [(0,), (), (5,), (33, 31), (900_001,)]:
                counts = np.arange(np.prod(shape)).reshape(shape) % 41
                array = sc.CounterArray.from_counts(counts * (rank + 1), sc.Exact(bits))
                allreduce(array)
                assert np.array_equal(array.values(), counts * ranks * (ranks + 1) // 2)

        for scheme in (sc.Morris(1.08), sc.Csuros(16), sc.Csuros(32, bits=10)):
            array = sc.Pool().array("own", 50_000, scheme)
            array.inc(np.arange(50_000), 1000)
            allreduce(array, comm)
            assert len(set(comm.allgather(array.states.tobytes()))) == 1
            error = array.sum() / 50_000 - 1000 * ranks
            assert abs(error) < 6 * scheme.stddev(1000 * ranks) / 50_000**0.5
        """,
    )


def test_it_is_unbiased_when_every_rank_has_the_same_seed():
    on_every_rank(
        2,
        """
        scheme, cells = sc.Morris(2), 40_000
        for counts in [(7, 15), (5, 5), (100, 11)]:
            sc.seed(1)
            array = sc.CounterArray.from_counts(np.full(cells, counts[rank]), scheme)
            allreduce(array)
            error = array.values().mean() - sum(counts)
            assert abs(error) < 5 * array.values().std() / cells**0.5
            # Each rank rounds one half. With the same draws, the halves' errors would not cancel.
            assert abs(np.corrcoef(array.values().reshape(2, -1))[0, 1]) < 5 / (cells / 2) ** 0.5
        """,
    )


def test_ranks_that_disagree_all_get_an_error_and_keep_their_arrays():
    on_every_rank(
        3,
        """
        usual = sc.CounterArray.from_counts(np.ones((2, 3)), sc.Exact(8))
        for odd, error, message in [
            (sc.CounterArray((3, 2), sc.Exact(8)), ValueError, "rank 2 has shape (3, 2)"),
            (sc.CounterArray((2, 3), sc.Morris()), ValueError, "Morris"),
            (np.ones((2, 3)), TypeError, "on rank 2"),
        ]:
            try:
                allreduce(odd if rank == 2 else usual)
            except error as raised:
                assert message in str(raised), raised
            else:
                raise AssertionError("no error")
        assert usual.sum() == 6

        allreduce(usual, comm.Split(rank // 2))
        assert usual.sum() == (12, 12, 6)[rank]
        """,
    )


def test_without_mpi4py_the_error_names_the_extra():
    code = "import sys; sys.modules['mpi4py'] = None; import scalable_counters.mpi"
    assert "scalable-counters[mpi]" in run_python(code, check=False).stderr
