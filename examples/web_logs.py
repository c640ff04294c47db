"""The busiest clients and paths in web server logs: python examples/web_logs.py LOG...

The logs are in the common or combined format of Apache and nginx, and may be gzipped. Several
processes read them, and count into the same two key counters. Those take 2 MB in all, however many
clients and paths there are.
"""

import gzip
import io
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import scalable_counters as sc

REQUEST = re.compile(r'(?P<client>\S+) \S+ \S+ \[[^]]*] "\S+ (?P<path>[^ ?"]+)')


def count_log(path: str, clients: sc.KeyCounter, paths: sc.KeyCounter) -> int:
    """Counts the requests in one log, and returns how many of its lines were not requests."""
    skipped = 0
    opener = gzip.open if path.endswith(".gz") else open
    with opener(path, "rt", encoding="utf-8-sig", errors="backslashreplace") as lines:
        for line in lines:
            if request := REQUEST.match(line):
                clients.inc(request["client"])
                paths.inc(request["path"])
            elif line.strip():
                skipped += 1
    return skipped


def main(logs: list[str]) -> None:
    # A pool's key counter pickles as a reference to itself, so the workers share it.
    pool = sc.Pool()
    clients, paths = pool.key_counter("clients"), pool.key_counter("paths")
    with ProcessPoolExecutor() as executor:
        skipped = sum(executor.map(partial(count_log, clients=clients, paths=paths), logs))

    print(f"{clients.total():,} requests, and {skipped:,} other lines")
    for title, counter in [("clients", clients), ("paths", paths)]:
        print(f"\nThe busiest {title}:")
        for key, estimate, low, high in counter.read().ranking(10):
            certainty = "exactly" if low == high else f"{low:,} to {high:,}"
            # Strangers wrote these keys, and `!r` keeps their control characters off the terminal.
            print(f"{estimate:>12,}  {certainty:<24}  {key!r}")


if __name__ == "__main__":
    if isinstance(sys.stdout, io.TextIOWrapper):  # The terminal's encoding may lack a character.
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        main(sys.argv[1:] or sys.exit(__doc__))
    except (OSError, EOFError) as error:
        sys.exit(f"web_logs.py: {error}")
