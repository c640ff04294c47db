"""Fits a topic model to Reuters articles or a synthetic corpus, with counts in uint32 or a byte."""

from __future__ import annotations

import argparse
import sys
import traceback
from typing import TYPE_CHECKING

from rich.console import Console
from rich.progress import Progress

from . import report
from .algorithms import ALGORITHMS
from .corpus import load_reuters
from .counts import SCHEMES
from .experiment import Experiment
from .options import MOST_TOKENS, PAPERS_WORDS, from_one_to, plot_path
from .synthetic import draw_corpus

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def _parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m examples.topic_model", description=__doc__)
    add = parser.add_argument
    add("--algorithms", nargs="+", choices=ALGORITHMS, default=ALGORITHMS, help="default: both")
    add("--counts", nargs="+", choices=SCHEMES, default=SCHEMES, help="default: all")
    add("--topics", type=from_one_to(1000), default=20, help="default: %(default)s")
    add("--iterations", type=from_one_to(100_000), default=75, help="default: %(default)s")
    add("--seeds", type=from_one_to(1000), default=3, help="fits a variant; default: %(default)s")
    add(
        "--synthetic",
        type=from_one_to(MOST_TOKENS),
        metavar="TOKENS",
        help="draw a corpus of this size, in place of the articles",
    )
    add(
        "--words", type=from_one_to(10**7), default=PAPERS_WORDS, help="of it; default: %(default)s"
    )
    add("--recount", action="store_true", help="for --json, end with an iteration in uint32")
    add("--mpi", action="store_true", help="share the documents among the ranks of mpiexec")
    add("--plot", type=plot_path, metavar="FILE", help="plot log-likelihood by iteration")
    add("--json", action="store_true", help="print JSON instead of a table")
    return parser.parse_args()


def _world() -> Intracomm:
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError) as error:  # mpi4py raises the latter with no MPI
        raise ImportError("--mpi needs mpi4py and an MPI: pip install mpi4py mpich") from error
    return MPI.COMM_WORLD


def _run(arguments: argparse.Namespace, comm: Intracomm | None) -> None:
    share = (0, 1) if comm is None else (comm.Get_rank(), comm.Get_size())
    if arguments.synthetic:
        corpus = draw_corpus(arguments.synthetic, arguments.words, arguments.topics, *share)
    else:
        corpus = load_reuters(*share)
    experiment = Experiment(corpus, arguments.topics, arguments.iterations, comm, arguments.recount)
    algorithms = list(dict.fromkeys(arguments.algorithms))
    counts = list(dict.fromkeys(arguments.counts))
    quiet = experiment.rank != 0 or not sys.stderr.isatty()
    # Drawn between fits only: a refreshing thread would disturb their times.
    with Progress(
        console=Console(stderr=True), auto_refresh=False, transient=True, disable=quiet
    ) as progress:
        task = progress.add_task("Fitting", total=len(algorithms) * len(counts) * arguments.seeds)
        variants = experiment.compare(
            algorithms,
            counts,
            arguments.seeds,
            after_fit=lambda: progress.update(task, advance=1, refresh=True),
        )
    if experiment.rank != 0:
        return
    (report.print_json if arguments.json else report.print_table)(experiment, variants)
    sys.stdout.flush()
    if arguments.plot:
        from .plot import save_plot

        save_plot(variants, report.describe(experiment, arguments.seeds), arguments.plot)


def main() -> int:
    arguments, comm = _parse(), None
    try:
        comm = _world() if arguments.mpi else None
        _run(arguments, comm)
        return 0
    except (ImportError, OSError) as error:
        print(f"topic_model: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    except Exception:
        traceback.print_exc()
    if comm is not None:
        comm.Abort(1)  # or the other ranks would wait for this one for ever
    return 1


if __name__ == "__main__":
    sys.exit(main())
