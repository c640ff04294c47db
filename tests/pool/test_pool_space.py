"""How much space a pool takes, and what happens when there is none."""

import os
import resource
import shlex
import shutil
import sys
import textwrap

import pytest
from pool_tools import fill, in_child, totals
from programs import ROOT, run, run_python

import scalable_counters as sc

pytestmark = pytest.mark.filterwarnings("ignore:.*multi-threaded.*fork:DeprecationWarning")

PRELUDE = f"""
import os, sys
sys.path.append({str(ROOT / "tests" / "support")!r})
import scalable_counters as sc
from pool_tools import *
os.chdir(sys.argv[1])
"""


def file_status(pool):
    return os.fstat(pool._mapping.descriptor)


@pytest.mark.parametrize("is_named", [False, True])
def test_a_small_pool_takes_little_real_memory(pool_name, is_named):
    pool = sc.Pool(pool_name if is_named else None, max_bytes=2**37)
    for key in range(10):
        pool.family("f", ["a"]).labels(key).inc()
    assert file_status(pool).st_blocks * 512 <= 8192


def test_a_series_with_short_labels_takes_at_most_256_bytes():
    pool = sc.Pool()
    family = pool.family("requests", ["route", "status"])
    for key in range(20_000):
        family.labels(f"/items/{key}", 200)
    assert pool.used_bytes <= file_status(pool).st_blocks * 512 <= 256 * 20_000


@pytest.mark.parametrize("max_bytes", [4096, 5001, 100_000])
def test_a_full_pool_refuses_new_series_and_keeps_the_rest_working(tmp_path, max_bytes):
    pool = sc.Pool(path=tmp_path / "pool", max_bytes=max_bytes)
    family = pool.family("f", ["a"])
    made = fill(family)
    assert made >= (max_bytes - 2048) // 256
    with pytest.raises(sc.PoolFullError, match="max_bytes"):
        pool.counter("too large", help="x" * 300)
    family.remove(0)
    family.labels(0).inc()
    again = sc.Pool(path=tmp_path / "pool", max_bytes=1 << 30)
    assert fill(again.family("f", ["a"])) == made
    assert totals(pool) == {("f", str(key)): 2 for key in range(made)}
    assert file_status(pool).st_size <= max_bytes


def test_a_limit_on_file_size_is_a_full_pool_until_it_is_lifted(tmp_path):
    def work():
        before = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, before[1]))
        try:
            with pytest.raises(sc.PoolFullError, match="file system"):
                sc.Pool(path=tmp_path / "pool")
            assert os.listdir(tmp_path) == []
            resource.setrlimit(resource.RLIMIT_FSIZE, (65536, before[1]))
            family = sc.Pool(path=tmp_path / "pool").family("f", ["a"])
            made = fill(family)
            assert made > 200
            assert fill(family) == made
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
        family.labels(made).inc(2)

    in_child(work)
    assert set(totals(sc.Pool(path=tmp_path / "pool")).values()) == {2}


def run_on_small_file_system(code, folder, **options):
    """Mounts 256 KiB of tmpfs on the folder, where only that program sees it."""
    script = 'mount -t tmpfs -o size=256k none "$0" && exec "$@"'
    private = ["unshare", "--user", "--map-root-user", "--mount", "sh", "-c", script, folder]
    if not shutil.which("unshare") or run(*private, "true", check=False).returncode:
        pytest.skip("needs a private mount namespace")
    return run(*private, sys.executable, "-c", PRELUDE + textwrap.dedent(code), folder, **options)


@pytest.fixture(scope="module", params=[[], ["-DNO_LINKS"]], ids=["links", "no links"])
def plain_file_system(request, tmp_path_factory):
    """The environment for a program, and the calls that it should see refused."""
    library = tmp_path_factory.mktemp("preload") / "plain.so"
    compiler = shlex.split(os.environ.get("CC", "cc"))
    source = ROOT / "tests" / "support" / "plain_file_system.c"
    run(*compiler, "-shared", "-fPIC", *request.param, source, "-o", library)
    refused = {"fallocate", "O_TMPFILE", *(["linkat"] if request.param else [])}
    return {**os.environ, "LD_PRELOAD": str(library)}, refused


FILL_THE_FILE_SYSTEM = """
    with open("ballast", "wb") as ballast:
        ballast.write(bytes(100_000))
    family = sc.Pool(path="pool").family("f", ["a"])
    made = fill(family)
    assert made > 500
    with open("ballast", "ab", buffering=0) as ballast:  # The pool has left some space for others.
        assert 0 < ballast.write(bytes(100_000)) < 25_000
    assert fill(family) == made
    try:
        sc.Pool(path="another")
    except sc.PoolFullError:
        assert sorted(os.listdir()) == ["ballast", "pool"]
    else:
        raise AssertionError("made a pool with no space")
    assert totals(sc.Pool(path="pool")) == {("f", str(key)): 2 for key in range(made)}
    os.remove("ballast")
    assert fill(family) > made
    """


def test_a_full_file_system_is_an_error_and_never_a_bus_error(tmp_path):
    run_on_small_file_system(FILL_THE_FILE_SYSTEM, tmp_path)


@pytest.mark.linux("a way to allocate space ahead")
def test_a_full_file_system_is_an_error_without_fallocate_too(tmp_path, plain_file_system):
    environment, refused = plain_file_system
    done = run_on_small_file_system(FILL_THE_FILE_SYSTEM, tmp_path, env=environment)
    assert set(done.stdout.split()) == refused


@pytest.mark.linux("a way to allocate space ahead")
def test_the_holes_of_a_sparse_copy_are_filled_on_opening(tmp_path):
    code = """
        sc.Pool(path="pool").family("f", ["a"])
        os.truncate("pool", 65536)
        with open("pool", "r+b") as file:
            file.seek(72)
            file.write((65536).to_bytes(8, "little"))
        family = sc.Pool(path="pool").family("f", ["a"])
        with open("ballast", "wb", buffering=0) as ballast:
            assert ballast.write(bytes(1 << 20)) < 1 << 20
        assert fill(family) > 200
        """
    run_on_small_file_system(code, tmp_path)


@pytest.mark.linux("a way to allocate space ahead")
def test_processes_share_a_pool_without_fallocate_or_nameless_files(tmp_path, plain_file_system):
    environment, refused = plain_file_system
    code = """
        def work():
            family = sc.Pool(path="pool").family("f", ["a"], sc.Exact())
            for key in range(2000):
                family.labels(key).inc()

        all_at_once(work, 4)
        """
    done = run_python(PRELUDE + textwrap.dedent(code), tmp_path, env=environment)
    assert set(done.stdout.split()) == refused
    assert os.listdir(tmp_path) == ["pool"]
    assert totals(sc.Pool(path=tmp_path / "pool")) == {("f", str(key)): 4 for key in range(2000)}
