"""Saved arrays: `.npz` files, as docs/formats.md describes them."""

import contextlib
import json
import math
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from .._base.files import checked_path, open_without_waiting, regular_size, replacing
from .._schemes import Csuros, DLMFloat, Exact, Morris, Sampled, StateTable
from .cells import CHUNK, Cells, checked_array_scheme
from .indexing import checked_shape

_VERSION = 1
_SCHEMES = {kind.__name__: kind for kind in (Exact, Morris, Csuros, DLMFloat, Sampled)}
_LARGEST_FIELD = 4096  # bytes, of the version and of the scheme
_BEST_DEFLATION = 1032  # the highest compression ratio that deflate can reach

# What zipfile, json and NumPy raise for bytes that they cannot read.
_UNREADABLE = (
    *(ValueError, TypeError, EOFError, OverflowError, RuntimeError),
    *(zipfile.BadZipFile, zlib.error),
)


def save(path: Any, cells: Cells, shape: tuple[int, ...]) -> None:
    scheme = cells.scheme
    parameters = dict(zip(scheme.__match_args__, scheme._fields(), strict=True))
    name = next(name for name, kind in _SCHEMES.items() if isinstance(scheme, kind))
    fields = {"version": _VERSION, "scheme": json.dumps({"name": name, **parameters})}
    header = {"descr": cells.dtype.str, "fortran_order": False, "shape": shape}
    with replacing(checked_path(path), "an array") as file, zipfile.ZipFile(file, "w") as archive:
        for field, value in fields.items():
            with archive.open(f"{field}.npy", "w") as member:
                npy.write_array(member, np.asarray(value), allow_pickle=False)
        with archive.open("states.npy", "w", force_zip64=True) as member:
            npy.write_array_header_1_0(member, header)
            for _, states in cells.state_chunks():
                # This makes a copy, so that the states cannot change between the checksum and the
                # write. It clamps them to the top, as every read of a pool's cells does.
                member.write(np.minimum(states, scheme._core.top).tobytes())


def load(path: Any) -> tuple[Cells, tuple[int, ...]]:
    name = checked_path(path)
    with open_without_waiting(name) as file:
        try:
            size = regular_size(file)
            with zipfile.ZipFile(file) as archive:
                return _Reader(archive, size).read()
        except _UNREADABLE as error:
            cause = str(error) or "it ends too soon"
            raise ValueError(f"{name!r} cannot be loaded as a CounterArray: {cause}") from error


class _Reader:
    """Reads a saved array, and trusts nothing in the file until it has been checked."""

    def __init__(self, archive: zipfile.ZipFile, file_size: int) -> None:
        self._archive = archive
        self._file_size = file_size

    def read(self) -> tuple[Cells, tuple[int, ...]]:
        version = self._field("version", "iu")
        if version != _VERSION:
            advice = "; upgrade scalable_counters" if version > _VERSION else ""
            raise ValueError(f"its format is version {version}, not {_VERSION}{advice}")
        scheme = _scheme_from(json.loads(self._field("scheme", "U")))

        with self._member("states") as (member, shape, dtype):
            if dtype.kind != "u" or dtype.itemsize != (1 if scheme.bits <= 8 else 2):
                raise ValueError(f"its states are {dtype}, which does not suit {scheme!r}")
            cells = Cells.zeros(scheme, math.prod(shape))
            for first in range(0, cells.count, 4 * CHUNK):
                count = min(4 * CHUNK, cells.count - first)
                data = member.read(count * dtype.itemsize)
                cells.set_states(first, np.frombuffer(data, dtype, count))
        return cells, shape

    def _field(self, name: str, kinds: str) -> Any:
        with self._member(name) as (member, shape, dtype):
            if shape != () or dtype.kind not in kinds or dtype.itemsize > _LARGEST_FIELD:
                raise ValueError(f"its {name} is {dtype} of shape {shape}")
            data = member.read(dtype.itemsize)
        if dtype.kind == "U":  # NumPy does not check that these are characters
            return data.decode("utf-32-be" if dtype.byteorder == ">" else "utf-32-le").rstrip("\0")
        return np.frombuffer(data, dtype, 1).item()

    @contextlib.contextmanager
    def _member(self, name: str) -> Iterator[tuple[IO[bytes], tuple[int, ...], np.dtype[Any]]]:
        """Opens a member at its data, after checking its stated size against the file's size."""
        if f"{name}.npy" not in self._archive.namelist():
            raise ValueError(f"it has no {name}")
        info = self._archive.getinfo(f"{name}.npy")
        ratios = {zipfile.ZIP_STORED: 1, zipfile.ZIP_DEFLATED: _BEST_DEFLATION}
        if info.compress_type not in ratios:
            raise ValueError(f"its {name} member is compressed in a way that NumPy does not use")
        if not 0 <= info.header_offset < self._file_size or (
            info.file_size > ratios[info.compress_type] * self._file_size
        ):
            raise ValueError(f"its {name} member claims to lie outside the file")

        with self._archive.open(info) as member:
            claimed, fortran_order, dtype = _read_header(name, member)
            shape = checked_shape(claimed)
            if fortran_order:
                raise ValueError(f"its {name} member is in Fortran order")
            if math.prod(shape) * dtype.itemsize != info.file_size - member.tell():
                raise ValueError(f"its {name} member is the wrong size for shape {shape}")
            yield member, shape, dtype


def _read_header(name: str, member: IO[bytes]) -> tuple[Any, bool, np.dtype[Any]]:
    if npy.read_magic(member) != (1, 0):
        raise ValueError(f"its {name} member is not in version 1.0 of NumPy's format")
    try:
        return npy.read_array_header_1_0(member)
    except OSError:
        raise
    except Exception as error:  # the header is a Python literal, and NumPy trusts its structure
        raise ValueError(f"its {name} member has a bad header: {error}") from error


def _scheme_from(description: Any) -> StateTable:
    kind = _SCHEMES.get(description.pop("name", None)) if isinstance(description, dict) else None
    if kind is None or description.keys() != set(kind.__match_args__):
        raise ValueError("its scheme is not one that an array can have")
    return checked_array_scheme(kind(**description))
