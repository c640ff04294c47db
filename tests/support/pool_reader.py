"""A reader of pool files that follows docs/formats.md, and shares only SipHash with the core."""

import struct
from typing import NamedTuple

from scalable_counters._base.binding import lib

LINE = 64
NODE = 1 << 31
FRONTIER, FILE_BYTES, PUBLISHED, ROOT = 64, 72, 80, 128


def siphash(key0, key1, data):
    return lib.sc_impl_siphash(key0, key1, bytes(data), len(data))


class Record(NamedTuple):
    slot: int  # where the index refers to it
    offset: int
    hash: int
    status: bytes
    parent: int
    key: bytes
    cells_end: int

    @property
    def body(self):
        return self.offset + 24 + -(-len(self.key) // 8) * 8


def record_at(data, line, slot=0):
    offset = line * LINE
    stored, status, parent, size, cells_end = struct.unpack_from("<Q4sIII", data, offset)
    key = bytes(data[offset + 24 : offset + 24 + size])
    key0, key1 = struct.unpack_from("<QQ", data, 40)
    assert stored == siphash(key0 ^ parent, key1, key)
    return Record(slot, offset, stored, status, parent, key, cells_end)


def records(data, start=ROOT, bits=8, path=0, used=0):
    for index in range(1 << bits):
        slot, here = start + 4 * index, path | index << used
        (word,) = struct.unpack_from("<I", data, slot)
        if word & NODE:
            yield from records(data, (word - NODE) * LINE, 4, here, used + bits)
        elif word:
            record = record_at(data, word, slot)
            assert record.hash % (1 << used + bits) == here
            yield record


def find(data, key, parent=None):
    (record,) = (
        each for each in records(data) if each.key == key and parent in (None, each.parent)
    )
    return record


def texts(encoded):
    return [each.decode("utf-8", "surrogatepass") for each in encoded.split(b"\xff")[:-1]]


def whole_counts(data):
    """{(name, *label values): count} of the live series in Exact and Adaptive."""
    assert data[:16] == b"\x89SCPOOL\n" + struct.pack("<Q", 1)
    assert data[56:64] == struct.pack("<Q", siphash(0, 0, data[:56]))
    found = {}
    for series in records(data):
        if series.parent == 0 or series.status != b"LIVE":
            continue
        entry = record_at(data, series.parent)
        checksum, scheme, _, arity, detail, help = struct.unpack_from("<Q48s4I", data, entry.body)
        covered = data[entry.body + 8 : entry.body + 80 + detail + help]
        assert checksum == siphash(entry.hash, 0, covered)
        assert len(texts(series.key)) == len(texts(covered[72 : 72 + detail])) == arity
        counter = series.offset - 2 * LINE
        assert data[counter + 8 : counter + 56] == scheme
        if entry.status == b"LIVE" and scheme[0] in (1, 2):
            count = sum(struct.unpack_from("<3Q", data, counter + 64))
            found[entry.key.decode(), *texts(series.key)] = min(count, 2 ** scheme[1] - 1)
    return found
