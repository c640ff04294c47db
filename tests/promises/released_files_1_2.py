"""What `tests/data/release-1.2` was given. Run on that release, with a folder, it writes them."""

import pickle
import sys
import warnings
from pathlib import Path

import released_pickles

import scalable_counters as sc

KEYS = {"/cart": 70, "/корзина": 20, b"\xff": 6, 404: 4}

# Every other way to store a key, and more keys than fit, so that some are only in the miss cells.
RARER_KEYS = {("GET", b"/", 200): 900, 2**70: 800, "long" * 20: 700, ("x" * 70, 1): 600}
CROWD = {f"/item/{number}": 1 for number in range(100)}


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


def write_crowded(folder):
    pool = sc.Pool(path=folder / "pool-v2-crowded-keys")
    keys = pool.key_counter("keys", 32, key_bytes=32)
    keys.inc("before the reset", 5)
    keys.reset()
    keys.update(RARER_KEYS | CROWD)
    pool.snapshot().save(folder / "crowded-keys.json")
    released_pickles.write_references(
        folder / "references.pickle",
        folder / "pool-v2-crowded-keys",
        lambda path: [sc.Pool(path=path).key_counter("keys")],
    )


if __name__ == "__main__":
    write(Path(sys.argv[1]))
    write_crowded(Path(sys.argv[1]))
