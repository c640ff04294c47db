"""Counting by key: which of the most common keys are found in a given memory, and how fast."""

import collections
import ctypes
import gc
import gzip
import importlib
import importlib.util
import itertools
import os
import re
import shlex
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from rows import COST, Row, Target, interleaved

import scalable_counters as sc

GROUPS = ["keys-recall", "keys"]

KEY_BYTES = 24
DISTINCT = 1_000_000
EVENTS_BETWEEN_MEMORY_SAMPLES = 997  # a prime, so as not to keep step with a peer's purges
TEXT = Path("/usr/share/dictd/gcide.dict.dz")  # from Debian's dict-gcide
RECALL_TARGETS = {100: Target(0.98, 1.0), 1000: Target(0.80, 0.90)}


# Streams


@cache
def _zipf(exponent: float, events: int) -> Any:
    weights = np.arange(1, DISTINCT + 1) ** -exponent
    return np.random.default_rng(1).choice(DISTINCT, events, p=weights / weights.sum())


def _drifting(events: int) -> Any:
    """Zipf's law, but each tenth of the stream has keys of its own."""
    return _zipf(1.0, events) + np.arange(events) * 10 // events * DISTINCT


def _bursts(events: int) -> Any:
    """Zipf's law, but each key's events come all together, in a random order of keys."""
    ranks, counts = np.unique(_zipf(1.0, events), return_counts=True)
    order = np.random.default_rng(2).permutation(len(ranks))
    return np.repeat(ranks[order], counts[order])


def _keys_of(numbers: Any) -> list[str]:
    distinct = np.flatnonzero(np.bincount(numbers))
    texts = np.empty(distinct[-1] + 1, object)
    texts[distinct] = [f"{number:0{KEY_BYTES}}" for number in distinct.tolist()]
    keys: list[str] = texts[numbers].tolist()
    return keys


def _word_pairs(events: int) -> list[str] | str:
    if not TEXT.exists():
        return "needs Debian's dict-gcide"
    with gzip.open(TEXT, "rt", encoding="latin-1") as file:
        words = re.findall("[a-z]+", file.read(10 * events).lower())
    return [f"{one} {other}"[:KEY_BYTES] for one, other in itertools.pairwise(words)][:events]


def _streams(events: int) -> Iterator[tuple[str, list[str] | str]]:
    for exponent in (0.8, 1.0, 1.2):
        yield f"Zipf {exponent}", _keys_of(_zipf(exponent, events))
    yield "drifting", _keys_of(_drifting(events))
    yield "bursts", _keys_of(_bursts(events))
    yield "word pairs", _word_pairs(events)


# Peers


class _KeyPeer(NamedTuple):
    module: str
    make: Callable[[Any, int], Any]  # from the module, and the logarithm of the table's size
    inc: str  # the name of its method
    total: Callable[[Any], int]
    counts: Callable[[Any, Any], Any]  # from the module and the counter: (key, estimate, ...)
    unrelated_bytes: int = 0  # the part of its memory that does a job which ours does not

    def missing(self) -> str | None:
        return None if importlib.util.find_spec(self.module) else f"{self.module} is not installed"


PEERS = {
    "DataSketches": _KeyPeer(
        "datasketches",
        lambda module, bits: module.frequent_strings_sketch(bits),
        "update",
        lambda sketch: sketch.total_weight,
        lambda module, sketch: sketch.get_frequent_items(
            module.frequent_items_error_type.NO_FALSE_NEGATIVES
        ),
    ),
    "bounter": _KeyPeer(
        "bounter",
        lambda module, bits: module.HashTable(buckets=1 << bits),
        "increment",
        lambda table: table.total(),
        lambda _, table: table.items(),
        unrelated_bytes=1 << 16,  # It also estimates the number of distinct keys.
    ),
}


# Recall


class _MallocInfo(ctypes.Structure):
    _fields_ = (("fields", ctypes.c_size_t * 10),)


@cache
def _mallinfo2() -> Any:
    """Returns glibc's function, or None. Finding it allocates, so it is done before measuring."""
    function = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if function is not None:
        function.restype = _MallocInfo
    return function


def _allocated_bytes() -> int:
    """Returns how much memory glibc's malloc has handed out, with its overhead."""
    fields = _mallinfo2()().fields
    return int(fields[4] + fields[7])  # in mapped regions, and in the heap


def _true_tops(keys: list[str]) -> dict[int, set[str]]:
    """Returns the keys that belong in the top 100, and in the top 1,000. Ties all belong."""
    truth = collections.Counter(keys)
    ranked = truth.most_common(max(RECALL_TARGETS))
    least = {n: ranked[:n][-1][1] for n in RECALL_TARGETS}
    return {n: {key for key, count in truth.items() if count >= least[n]} for n in least}


def _recall(listed: list[str], tops: dict[int, set[str]], n: int) -> float:
    """Returns the share of the first `n` listed keys that belong there."""
    return len(tops[n].intersection(listed[:n])) / n


def _our_listing(keys: list[str], nbytes: int) -> list[str]:
    capacity = nbytes // (KEY_BYTES + 26) // 16 * 16
    while (counter := sc.KeyCounter(capacity, key_bytes=KEY_BYTES)).nbytes > nbytes:
        capacity -= 16
    counter.update(keys)
    return [str(key) for key, _ in counter.most_common(1000)]


def _peers_listing(peer: _KeyPeer, keys: list[str], bits: int) -> tuple[list[str], int]:
    """Returns its keys in order, and the most memory that it was seen to hold."""
    module = importlib.import_module(peer.module)
    gc.collect()  # Otherwise memory that is freed meanwhile would hide some of the peer's.
    remaining = iter(keys)
    before, most = _allocated_bytes(), 0
    counter = peer.make(module, bits)
    inc = getattr(counter, peer.inc)
    for _ in range(0, len(keys), EVENTS_BETWEEN_MEMORY_SAMPLES):
        for key in itertools.islice(remaining, EVENTS_BETWEEN_MEMORY_SAMPLES):
            inc(key)
        most = max(most, _allocated_bytes() - before)
    if peer.total(counter) != len(keys):
        raise RuntimeError(f"{peer.module} counted {peer.total(counter)} of {len(keys)}")
    counts = sorted(peer.counts(module, counter), key=lambda found: -found[1])
    return [found[0] for found in counts], most


def _beside_peer(stream: str, keys: list[str], tops: Any, name: str) -> Iterator[Row]:
    """Runs the peer with 1,024 slots, and then gives ours all the memory that it really took."""
    if why := PEERS[name].missing() or (None if _mallinfo2() else "needs glibc 2.33"):
        yield Row(f"{stream}, equal memory", name, "", why)
        return
    theirs, nbytes = _peers_listing(PEERS[name], keys, 10)

    def missed_row(work: str, our_bytes: int) -> Row:
        listings = _our_listing(keys, our_bytes), theirs
        missed = [[round(1000 * (1 - _recall(each, tops, 1000)))] for each in listings]
        return Row(f"{work}: of the top 1,000", name, "keys missed", missed[0], missed[1], COST)

    work = f"{stream}, {nbytes / 1024:.0f} KiB each"
    yield missed_row(work, nbytes)
    yield Row(f"{work}: {name} alone, top 100", "", "recall", [_recall(theirs, tops, 100)])
    if unrelated := PEERS[name].unrelated_bytes:
        table_bytes = nbytes - unrelated
        yield missed_row(f"{stream}, {table_bytes / 1024:.0f} KiB, tables alone", table_bytes)


def keys_recall(quick: bool) -> Iterator[Row]:
    sc.seed(1)
    for stream, keys in _streams(20_000 if quick else 10_000_000):
        if isinstance(keys, str):
            yield Row(stream, "", "recall", keys)
            continue
        tops, listed = _true_tops(keys), _our_listing(keys, 1 << 16)
        for n, target in RECALL_TARGETS.items():
            judged = target if stream.startswith("Zipf") else Target()
            recall = [_recall(listed, tops, n)]
            yield Row(f"{stream}, 64 KiB: top {n:,}", "", "recall", recall, target=judged)
        for name in PEERS:
            yield from _beside_peer(stream, keys, tops, name)


# Speed


def _ns_per_event(make: Any, statement: str, total: Any, keys: list[str]) -> float:
    counter = make()
    seconds = timeit.timeit(
        statement, "c, keys = given", globals={"given": (counter, keys)}, number=1
    )
    if total(counter) != len(keys):
        raise RuntimeError(f"{type(counter).__name__} counted {total(counter)} of {len(keys)}")
    return 1e9 * seconds / len(keys)


def _peers_side(peer: _KeyPeer, statement: str, keys: list[str]) -> Callable[[], float] | str:
    """Its table has 2**14 places, and so holds about as many keys as our default does."""
    if why := peer.missing():
        return why
    make = partial(peer.make, importlib.import_module(peer.module), 14)
    return partial(_ns_per_event, make, statement, peer.total, keys)


def _threads_row(events: int, repeats: int) -> Row:
    def run(*command: object) -> str:
        return subprocess.check_output(list(map(str, command)), text=True)

    with tempfile.TemporaryDirectory() as folder:
        program, source = f"{folder}/key_threads", Path(__file__).with_name("key_threads.c")
        flags = shlex.split(run(sys.executable, "-m", "scalable_counters", "config"))
        compiler = shlex.split(os.environ.get("CC", "cc"))
        run(*compiler, "-O2", source, "-o", program, *flags, "-lm", "-pthread")

        def measure(with_mutex: int) -> float:
            return float(run(program, events, with_mutex))

        found = interleaved({each: partial(measure, each) for each in (0, 1)}, repeats)
    return Row(
        "two C threads", "the same, with a mutex", "ns/event", found[0], found[1], Target(2.5, 7)
    )


def keys(quick: bool) -> Iterator[Row]:
    events, repeats = (5000, 1) if quick else (5_000_000, 5)

    def row(work: str, peer: str, target: Target, ours: str, theirs: Any, keys: list[str]) -> Row:
        our_side = partial(_ns_per_event, sc.KeyCounter, ours, sc.KeyCounter.total, keys)
        found = interleaved({"ours": our_side, "theirs": theirs}, repeats)
        return Row(work, peer, "ns/event", found["ours"], found["theirs"], target)

    inc, stream = "for key in keys: c.{}(key)", _keys_of(_zipf(1.0, events))
    for name, peer in PEERS.items():
        theirs = _peers_side(peer, inc.format(peer.inc), stream)
        yield row("inc, Zipf 1.0", name, Target(1.5, 2.5), inc.format("inc"), theirs, stream)
    theirs = _peers_side(PEERS["bounter"], "c.update(keys)", stream)
    yield row("update, Zipf 1.0", "bounter", Target(1.5, 2.2), "c.update(keys)", theirs, stream)

    for distinct, target in [(DISTINCT, Target(3, 7)), (100, Target())]:
        stream = _keys_of(np.random.default_rng(1).permutation(events) % distinct)
        counting = collections.Counter, "for key in keys: c[key] += 1", collections.Counter.total
        theirs = partial(_ns_per_event, *counting, stream)
        work = f"inc, {distinct:,} distinct keys"
        yield row(work, "collections.Counter", target, inc.format("inc"), theirs, stream)
    yield _threads_row(events, repeats)
