"""Saving and loading arrays."""

import io
import json
import os
import random
import signal
import tracemalloc
import zipfile

import numpy as np
import pytest
from arrays import ONE_OF_EACH_WIDTH
from programs import ROOT, run_python

import scalable_counters as sc

MORRIS = json.dumps({"name": "Morris", "q": 1.5, "bits": 6})


@pytest.fixture
def path(tmp_path):
    return tmp_path / "array.npz"


def write(path, **changes):
    members = {"version": 1, "scheme": MORRIS, "states": np.arange(6, dtype=np.uint8), **changes}
    np.savez(path, **{name: value for name, value in members.items() if value is not None})


@pytest.mark.parametrize("shape", [(), (0, 3), (7, 11), (600_001,)])
@pytest.mark.parametrize(
    "scheme", [*ONE_OF_EACH_WIDTH, sc.DLMFloat(4, 8, 9, True), sc.Sampled(0.1, 8)], ids=repr
)
def test_an_array_comes_back_as_it_was_saved(path, scheme, shape):
    array = sc.CounterArray.from_counts(np.random.default_rng(1).exponential(900, shape), scheme)
    array.save(path)
    loaded = sc.CounterArray.load(path)
    assert (loaded.scheme, loaded.shape) == (scheme, shape)
    assert np.array_equal(loaded.states, array.states)
    with np.load(path, allow_pickle=False) as plain:
        assert np.array_equal(plain["states"], array.states)
    assert os.listdir(path.parent) == [path.name]


@pytest.mark.parametrize(
    ("name", "scheme", "states"),
    [
        ("array-v1-8bit.npz", sc.Morris(1.08), [[0, 1, 2], [100, 200, 255]]),
        ("array-v1-10bit.npz", sc.Csuros(32, bits=10), [0, 1, 31, 32, 500, 1000, 1023]),
        ("array-v1-16bit.npz", sc.DLMFloat(12, 2048, 16), [0, 2047, 5120, 65535]),
    ],
)
def test_version_1_files_keep_opening(name, scheme, states):
    array = sc.CounterArray.load(ROOT / "tests" / "data" / name)
    assert (array.scheme, array.states.tolist()) == (scheme, states)


def test_a_file_that_numpy_wrote_again_compressed_loads(path):
    np.savez_compressed(path, version=1, scheme=MORRIS, states=np.ones(1_000_000, np.uint8))
    assert sc.CounterArray.load(path).sum() == 1_000_000


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"version": 2}, "version 2, not 1; upgrade"),
        ({"version": None}, "no version"),
        ({"version": [1, 1]}, "version is"),
        ({"scheme": "{"}, "Expecting"),
        ({"scheme": "[" * 1000}, "cannot be loaded"),
        ({"scheme": '{"name": "Adaptive"}'}, "scheme is not one"),
        ({"scheme": '{"name": ["Morris"]}'}, "cannot be loaded"),
        ({"scheme": '{"name": "Morris", "q": 1.5}'}, "scheme is not one"),
        ({"scheme": '{"name": "Morris", "q": 3, "bits": 8}'}, "q must be"),
        ({"scheme": '{"name": "Exact", "bits": 32}'}, "at most 16 bits"),
        ({"states": np.array([0, 64], np.uint8)}, "cell 1 holds 64"),
        ({"states": np.array([0, 1], np.int8)}, "int8"),
        ({"states": np.array([0, 1], np.uint16)}, "uint16"),
        ({"states": np.array([print], object)}, "cannot be loaded"),
        ({"states": np.zeros((2, 3), np.uint8, order="F")}, "Fortran"),
        ({"states": None}, "no states"),
        (
            {
                "scheme": json.dumps(
                    {
                        "name": "DLMFloat",
                        "mantissa_bits": 4,
                        "threshold": 8,
                        "bits": 8,
                        "on_contention": False,
                    }
                ),
                "states": np.array([7, 14], np.uint8),
            },
            "cell 1 holds 14",
        ),
    ],
)
def test_a_file_with_a_wrong_part_is_refused(path, changes, message):
    write(path, **changes)
    with pytest.raises(ValueError, match=message):
        sc.CounterArray.load(path)


@pytest.mark.parametrize("member", ["version", "scheme", "states"])
@pytest.mark.parametrize(
    "descr",
    ["()", "('u1',)", "[()]", "[('a',)]", "{}", "None", "[1]", "('u1', ())", "-" * 5000],
    ids=lambda descr: descr[:12],
)
def test_a_header_that_describes_no_type_is_refused(path, member, descr):
    write(path, **{member: None})
    header = f"{{'descr': {descr}, 'fortran_order': False, 'shape': (3,)}}\n".encode()
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr(
            f"{member}.npy", b"\x93NUMPY\1\0" + len(header).to_bytes(2, "little") + header
        )
    with pytest.raises(ValueError, match=f"its {member} "):
        sc.CounterArray.load(path)


@pytest.mark.parametrize("directory_lies_too", [False, True])
def test_an_absurd_size_is_refused_before_anything_is_allocated(path, directory_lies_too):
    write(path, states=None)
    header = io.BytesIO()
    claim = {"descr": "|u1", "fortran_order": False, "shape": (2**31,)}
    np.lib.format.write_array_header_1_0(header, claim)
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("states.npy", header.getvalue())
        archive.getinfo("states.npy").file_size += 2**31 * directory_lies_too
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=r"outside the file|wrong size"):
            sc.CounterArray.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10 << 20
    finally:
        tracemalloc.stop()


@pytest.mark.filterwarnings("ignore")  # NumPy warns of some headers that it then reads
def test_a_cut_or_damaged_file_is_refused_or_reads_the_same(path):
    array = sc.CounterArray.from_counts(np.arange(50), sc.Morris(1.08))
    array.save(path)
    whole, chooser = path.read_bytes(), random.Random(1)
    for at in range(len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="cannot be loaded"):
            sc.CounterArray.load(path)
        path.write_bytes(
            whole[:at] + bytes([whole[at] ^ chooser.randrange(1, 256)]) + whole[at + 1 :]
        )
        try:
            loaded = sc.CounterArray.load(path)
        except ValueError:
            continue
        assert (loaded.scheme, loaded.states.tolist()) == (array.scheme, array.states.tolist())


def test_a_path_that_is_no_file_is_named_in_the_error(path):
    array = sc.CounterArray(1, sc.Morris())
    with pytest.raises(FileNotFoundError):
        sc.CounterArray.load(path)
    with pytest.raises(FileNotFoundError, match="no-folder/array"):
        array.save(path.parent / "no-folder" / "array")
    with pytest.raises(IsADirectoryError):
        array.save(path.parent)
    os.mkfifo(path)
    with pytest.raises(ValueError, match="not a regular file"):
        sc.CounterArray.load(path)
    with pytest.raises(FileExistsError, match="not a regular file"):
        array.save(path)


def test_saving_keeps_the_name_the_permissions_and_a_link(tmp_path):
    target, link = tmp_path / "counts", tmp_path / "latest"
    target.touch(0o600)
    link.symlink_to(target)
    sc.CounterArray(4, sc.Morris()).save(link)
    assert link.is_symlink()
    assert target.stat().st_mode & 0o777 == 0o600
    assert sc.CounterArray.load(target).shape == (4,)


@pytest.mark.parametrize("dies", [False, True])
def test_a_save_that_stops_halfway_leaves_the_old_file_whole(path, dies):
    sc.CounterArray.from_counts([1, 2, 3], sc.Exact(8)).save(path)
    code = """
        import resource, signal, sys, scalable_counters as sc
        array = sc.CounterArray(5_000_000, sc.Morris())
        if sys.argv[2] == "True":
            signal.signal(signal.SIGXFSZ, signal.SIG_DFL)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_FSIZE, (1_000_000, 1_000_000))
        array.save(sys.argv[1])
    """
    done = run_python(code, path, dies, check=False)
    assert done.returncode == (-signal.SIGXFSZ if dies else 1)
    assert sc.CounterArray.load(path).values().tolist() == [1, 2, 3]
    assert dies or os.listdir(path.parent) == [path.name]
