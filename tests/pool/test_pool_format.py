"""Each version of the pool file stays readable, and is what docs/formats.md says."""

import itertools
import os
import shutil
import struct
import sys

import pytest
from pool_reader import LINE, SERIES, entry_of, find, siphash, whole_counts
from pool_tools import totals
from programs import ROOT, run_python

import scalable_counters as sc

VERSION_1 = ROOT / "tests" / "data" / "pool-v1"

# Each was given 1,000 events. An estimate is a formula of the state that the file holds.
COUNTERS = {
    "exact": (sc.Exact(20), lambda x: x),
    "adaptive": (sc.Adaptive(0.02, 256), lambda x: x),
    "morris": (sc.Morris(1.1), lambda x: (1.1**x - 1) / 0.1),
    "csuros": (
        sc.Csuros(8, 1.5, 10),
        lambda x: 16 * (1.5 ** (x // 8) - 1) + x % 8 * 1.5 ** (x // 8),
    ),
    "dlm_probability": (sc.DLMProbability(50), lambda x: 50 * (1 / below_one(x) - 1)),
    "dlm_float": (sc.DLMFloat(6, 32, 16, True), lambda x: x % 64 * 2 ** (x // 64)),
    "sampled": (sc.Sampled(0.25), lambda x: x / 0.25),
}
REQUESTS = {("requests", "/корзина", "200"): 3, ("requests", '/购物车 "🛒"\n', "404"): 2} | {
    ("requests", f"/items/{number}", "200"): number for number in range(24)
}


def below_one(steps):
    return struct.unpack("<d", struct.pack("<Q", 0x3FF0000000000000 - steps))[0]


@pytest.fixture
def pool(tmp_path):
    return sc.Pool(path=shutil.copyfile(VERSION_1, tmp_path / "pool"), create=False)


def test_a_version_1_file_opens_whole(pool):
    data, estimates = VERSION_1.read_bytes(), {}
    for name, (scheme, estimate) in COUNTERS.items():
        line = find(data, name.encode()).offset // LINE
        (state,) = struct.unpack_from("<Q", data, find(data, b"", line).offset - 56)
        estimates[name,] = pytest.approx(estimate(state), rel=1e-12)
        assert abs(estimate(state) - 1000) <= 5 * scheme.stddev(1000)
        assert pool.counter(name).scheme == scheme
    assert totals(pool) == estimates | REQUESTS
    assert pool.snapshot()[-1][:3] == (
        "requests",
        {"route": "/items/23", "статус": "200"},
        "Запросы",
    )
    lifetime = {
        each.labels.get("route"): each.reading.value for each in pool._samples(lifetime=True)
    }
    assert lifetime["/корзина"] == 13


@pytest.mark.parametrize("bits", [8, 10, 16])
def test_the_arrays_in_a_version_1_file_open_and_are_packed_as_documented(pool, bits):
    name, counts = f"cells of {bits} bits", [cell * (2**bits // 15) for cell in range(15)]
    assert pool.array(name, (3, 5), sc.Exact(bits)).values().ravel().tolist() == counts

    data, per_word = VERSION_1.read_bytes(), 64 // bits
    words = struct.unpack_from("<8Q", data, (find(data, name.encode()).cells_end - 1) * LINE)
    states = [words[cell // per_word] >> cell % per_word * bits for cell in range(15)]
    assert [state % 2**bits for state in states] == counts


def test_a_version_1_file_can_be_written_to(pool, tmp_path):
    requests = pool.family("requests", ["route", "статус"])
    assert requests.labels("/removed", 410).value == 0
    assert find((tmp_path / "pool").read_bytes(), b"/removed\xff410\xff") == find(
        VERSION_1.read_bytes(), b"/removed\xff410\xff"
    )._replace(phase=b"LIVE")
    for number in range(500):
        requests.labels(f"/items/{number}", 200).inc()
    assert totals(sc.Pool(path=tmp_path / "pool"))["requests", "/items/23", "200"] == 24


def test_a_reader_written_from_the_docs_agrees(pool, tmp_path):
    assert (
        whole_counts(VERSION_1.read_bytes()) == {("exact",): 1000, ("adaptive",): 1000} | REQUESTS
    )
    for name in list(COUNTERS)[2:]:
        pool.remove(name)
    for number in range(1000):
        pool.family("new", ["ключ"], help="x" * 99).labels("é" * (number % 50)).inc(number % 3)
    assert whole_counts((tmp_path / "pool").read_bytes()) == totals(pool)


def test_a_reader_written_from_the_docs_agrees_on_version_2(tmp_path):
    pool = sc.Pool(path=tmp_path / "pool")
    family = pool.family("new", ["ключ"], help="x" * 99)
    for number in range(1000):
        family.labels("é" * (number % 50)).inc(number % 3)
    family.labels("é").reset()
    family.remove("éé")
    pool.counter("gone").inc()
    pool.remove("gone")
    assert whole_counts((tmp_path / "pool").read_bytes()) == totals(pool)


@pytest.mark.skipif(sys.hash_info.algorithm != "siphash13", reason="this Python hashes otherwise")
@pytest.mark.parametrize("seed", [0, 12345])
def test_the_hash_is_the_siphash_that_cpython_has(seed):
    # CPython's key is zero for the seed 0, and otherwise comes from this generator.
    states = itertools.accumulate(range(16), lambda x, _: x * 214013 + 2531011, initial=seed)
    key = bytes(x >> 16 & 0xFF for x in list(states)[1:]) if seed else bytes(16)
    code = "for n in range(1, 300): print(hash((bytes(range(256)) * 3)[n : 2 * n]) % 2**64)"
    theirs = run_python(code, env={**os.environ, "PYTHONHASHSEED": str(seed)}).stdout.split()
    texts = [(bytes(range(256)) * 3)[n : 2 * n] for n in range(1, 300)]
    assert [str(siphash(*struct.unpack("<QQ", key), text)) for text in texts] == theirs


def test_labels_crafted_to_collide_in_one_pool_spread_out_in_another(tmp_path):
    def root_slots(path, values):
        family = sc.Pool(path=path).family("f", ["a"])
        for value in values:
            family.labels(value)
        data = path.read_bytes()
        return {find(data, b"%d\xff" % value).hash % 256 for value in values}

    root_slots(tmp_path / "known", [])
    known = (tmp_path / "known").read_bytes()
    key0, key1 = struct.unpack_from("<QQ", known, 40)
    key0 ^= SERIES + entry_of(known, b"f").line
    colliding = (n for n in itertools.count() if siphash(key0, key1, b"%d\xff" % n) % 256 == 0)
    crafted = list(itertools.islice(colliding, 40))
    assert root_slots(tmp_path / "known", crafted) == {0}
    # 40 random slots are among some 15 with a chance under C(256, 15) (15 / 256)^40 < 1e-25.
    assert len(root_slots(tmp_path / "other", crafted)) > 15
