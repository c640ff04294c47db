"""What the kept pickles hold. Run on a release, with a folder, it writes that release's."""

import os
import pickle
import shutil
import sys
from pathlib import Path

import scalable_counters as sc

POOL_FILE = Path(__file__).parent.parent / "data" / "pool-v1"
# A reference names its file by path and inode, which differ at each run.
PATH, INODE = b"<path>", b"<inode>"


def values():
    return [
        sc.Exact(20),
        sc.Adaptive(0.02, 256),
        sc.Morris(1.1),
        sc.Csuros(8, 1.5, 10),
        sc.DLMProbability(50),
        sc.DLMFloat(6, 32, 16, True),
        sc.Sampled(0.25),
        sc.Reading(1000.0, 30.0, False, False),
        sc.Sample("jobs", {"queue": "mail"}, "Jobs done.", sc.Reading(3, 0.0, True, False)),
        sc.Counter,
        sc.LocalCounter,
        sc.PoolFullError,
    ]


def arrays():
    return [sc.CounterArray.from_counts([[0, 1, 2], [3, 4, 7]], sc.Exact(n)) for n in (8, 10, 16)]


def references(path):
    pool = sc.Pool(path=path)
    family = pool.family("requests", ["route", "статус"])
    return [pool, pool.counter("exact"), family, family.labels("/items/7", "200")]


def write_references(output, pool_file, references_to):
    path = shutil.copyfile(pool_file, output.with_name("pool")).resolve()
    text = pickle.dumps(references_to(path), 0)
    text = text.replace(bytes(path), PATH).replace(b"%d\n" % os.stat(path).st_ino, INODE + b"\n")
    output.write_bytes(text)
    path.unlink()


def load_references(kept, pool_file, folder):
    """Loads kept references, pointed at a copy of their pool in `folder`."""
    path = shutil.copyfile(pool_file, folder / "pool")
    text = kept.read_bytes().replace(PATH, bytes(path))
    return pickle.loads(text.replace(INODE, b"%d" % path.stat().st_ino))


def write(folder):
    (folder / "values.pickle").write_bytes(pickle.dumps(values(), 5))
    (folder / "arrays.pickle").write_bytes(pickle.dumps(arrays(), 4))
    write_references(folder / "references.pickle", POOL_FILE, references)


if __name__ == "__main__":
    write(Path(sys.argv[1]))
