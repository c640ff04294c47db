"""Counts rows and times tasks on a Dask cluster, and prints one report for all its machines.

    pip install distributed
    python examples/dask_cluster.py                       # starts a cluster on this machine
    python examples/dask_cluster.py tcp://scheduler:8786  # uses a cluster that is running

A pool belongs to one machine. Every worker opens a pool of the same name, so the workers of a
machine share one, and each machine has its own. At the end, the client merges their snapshots.
"""

import argparse
import random
import uuid
from collections.abc import Iterable

from distributed import Client

import scalable_counters as sc


def process_batch(pool_name: str, batch: int, size: int) -> None:
    """Runs on a worker. It stands for real work, which finds that one row in fifty is bad."""
    pool = sc.Pool(pool_name)
    rows = pool.family("rows", ["outcome"], sc.PerCPU())
    with pool.histogram("task_seconds").time():
        for row in range(batch * size, (batch + 1) * size):
            random.Random(row).random()
            rows.labels("bad" if row % 50 == 0 else "ok").inc()


def snapshot_of_machine(pool_name: str) -> tuple[str, sc.Snapshot]:
    """Runs on every worker. Returns an identifier of its pool, and the pool's snapshot.

    A host name would not do as the identifier: containers can share a name and not a pool, or a
    pool and not a name. So each worker adds a random one to the pool, and all use the oldest.
    """
    pool = sc.Pool(pool_name)
    identifiers = pool.family("pool_identifiers", ["id"])
    identifiers.labels(uuid.uuid4())
    oldest = identifiers.snapshot()[0].labels["id"]
    return oldest, sc.Snapshot(each for each in pool.snapshot() if each.name != "pool_identifiers")


def delete_pool(pool_name: str) -> None:
    """Runs on every worker. A named pool would otherwise stay until the machine restarts."""
    sc.Pool(pool_name).unlink()


def one_of_each_pool(answers: Iterable[tuple[str, sc.Snapshot]]) -> list[sc.Snapshot]:
    """Workers that share a pool send the same counts, which must be added only once."""
    return list(dict(answers).values())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("scheduler", nargs="?", help="its address (default: start a local cluster)")
    parser.add_argument("--tasks", type=int, default=40, help="how many tasks (default: 40)")
    parser.add_argument("--rows", type=int, default=5000, help="rows in each task (default: 5000)")
    arguments = parser.parse_args()

    pool_name = f"dask-example-{uuid.uuid4()}"  # a new name, so that each run starts from zero
    local = {} if arguments.scheduler else {"n_workers": 2, "dashboard_address": "127.0.0.1:0"}
    with Client(arguments.scheduler, **local) as client:
        try:
            tasks = [
                client.submit(process_batch, pool_name, batch, arguments.rows)
                for batch in range(arguments.tasks)
            ]
            client.gather(tasks)
            answers = client.run(snapshot_of_machine, pool_name)
        finally:
            client.run(delete_pool, pool_name)

    snapshots = one_of_each_pool(answers.values())
    print(f"workers: {len(answers)}, pools: {len(snapshots)}\n")
    print(sc.Snapshot.merge(snapshots).table())


if __name__ == "__main__":
    main()
