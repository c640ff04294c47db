"""The programs in examples/, run as their first lines say."""

import gzip
import sys

import pytest
from programs import ROOT, compile_against_header, run

EXAMPLES = ROOT / "examples"


def lines_of(example, *arguments):
    return run(sys.executable, EXAMPLES / example, *arguments).stdout.splitlines()


def test_the_thread_pool_counts_every_document():
    assert sorted(lines_of("thread_pool.py")) == [
        f"characters: {(9 + 9 + 4 + 7) * 2500}",
        "malformed: 2500",
        "parsed: 7500",
    ]


def test_the_progress_bar_reaches_its_end():
    bar, result = lines_of("progress.py", 10_000)
    assert "10000/10000" in bar
    assert result == "1229 primes below 10000"


def test_the_web_logs_give_their_busiest_clients_and_paths(tmp_path):
    def log(client, paths):
        line = '{} - - [24/Dec/2025:10:00:00 +0000] "GET {}?a=1 HTTP/1.1" 200 5\n'
        return "".join(line.format(client, path) for path in paths).encode()

    (tmp_path / "a.log").write_bytes(log("192.0.2.1", ["/", "/\x1b"] * 500) + b"\xff rubbish\n\n")
    scan = log("192.0.2.2", [f"/{number}" for number in range(30_000)] + ["/"] * 500)
    (tmp_path / "b.log.gz").write_bytes(gzip.compress(b"\xef\xbb\xbf" + scan, 1))
    lines = lines_of("web_logs.py", tmp_path / "a.log", tmp_path / "b.log.gz")
    assert lines[0] == "31,500 requests, and 1 other lines"
    assert lines[3].split() == ["30,500", "exactly", "'192.0.2.2'"]
    assert [line.split()[-1] for line in lines[7:9]] == ["'/'", "'/\\x1b'"]


def test_cpp_and_python_share_every_kind(tmp_path):
    worker = compile_against_header(EXAMPLES / "shared_with_cpp/worker.cpp", tmp_path / "worker")
    assert lines_of("shared_with_cpp/main.py", worker) == [
        "C++ sees jobs_total: 1500000",
        "C++ sees threads: 5",
        f"C++ sees job_bytes: 1500000 values, median {2 ** (71 / 8):g} to 512",
        "jobs: 1500000",
        "threads, now that the worker has gone: 1",
        "median bytes: 490",
    ]


def test_numba_threads_count_every_step():
    pytest.importorskip("numba")
    lengths = {1: 0}

    def length(number):
        if number not in lengths:
            lengths[number] = 1 + length(3 * number + 1 if number % 2 else number // 2)
        return lengths[number]

    walks = [length(start) for start in range(1, 10_000)]
    assert lines_of("numba_prange.py") == [
        f"steps: {sum(walks)}",
        f"long walks: {sum(walk > 100 for walk in walks)}",
    ]
