"""What `tests/data/release-1.2` was given. Run on that release, with a folder, it writes them."""

import pickle
import sys
import warnings
from pathlib import Path

import scalable_counters as sc

KEYS = {"/cart": 70, "/корзина": 20, b"\xff": 6, 404: 4}


def write(folder):
    pool = sc.Pool(path=folder / "pool-v2")
    keys = pool.key_counter("paths", 16, key_bytes=32, help="Paths served.")
    keys.update(KEYS)
    limited = pool.family("limited", ["user"], max_series=2)
    with warnings.catch_warnings(action="ignore"):
        for user in "abcde":
            limited.labels(user).inc()
    snapshot = pool.snapshot()
    snapshot.save(folder / "snapshot.json")
    (folder / "values.pickle").write_bytes(pickle.dumps([keys.read(), snapshot], 5))


if __name__ == "__main__":
    write(Path(sys.argv[1]))
