"""A reader of pool files that follows docs/formats.md, and shares only SipHash with the core."""

import struct
from typing import NamedTuple

from scalable_counters._base.binding import lib

LINE = 64
NODE = 1 << 31

# Offsets in the header.
ALLOCATION_POINTER = 64
FILE_BYTES = 72
VERSION_1_RECORDS = 80
NAMES = 88
VERSION_2_RECORDS = 96
ROOT = 128  # of the version 1 index

# The domains of records, and the phases of a version 2 record state.
NAME, DEFINITION, HELP, SERIES = (number << 32 for number in (1, 2, 3, 4))
LIVE, REMOVED, CLEARING = b"\xa1", b"\xb2", b"\xc4"


def siphash(key0, key1, data):
    return lib.sc_impl_siphash(key0, key1, bytes(data), len(data))


class Record(NamedTuple):
    slot: int  # the offset of the index slot that refers to it
    offset: int
    hash: int
    phase: bytes
    domain: int
    key: bytes
    cells_end: int

    @property
    def body(self):
        """The offset of the record's tail."""
        return self.offset + 24 + -(-len(self.key) // 8) * 8

    @property
    def line(self):
        return self.offset // LINE


def record_at(data, line, slot=0, domain=None):
    """Reads a record and checks its hash. Give no domain for version 1, which stores it."""
    offset = line * LINE
    stored, phase, parent, size, cells_end = struct.unpack_from("<Q4sIII", data, offset)
    phase, domain = (phase, parent) if domain is None else (phase[:1], domain)
    key = bytes(data[offset + 24 : offset + 24 + size])
    key0, key1 = struct.unpack_from("<QQ", data, 40)
    assert stored == siphash(key0 ^ domain, key1, key)
    return Record(slot, offset, stored, phase, domain, key, cells_end)


def indexed(data, start, domain, bits=0, path=0, used=0):
    """Yields the records in and below the 2**bits slots at offset `start`.

    The low `used` bits of their hashes must equal `path`.
    """
    for index in range(1 << bits):
        slot, here = start + 4 * index, path | index << used
        (word,) = struct.unpack_from("<I", data, slot)
        if word & NODE:
            yield from indexed(data, (word - NODE) * LINE, domain, 4, here, used + bits)
        elif word:
            record = record_at(data, word, slot, domain)
            assert record.hash % (1 << used + bits) == here
            yield record


def definitions_of(data, name):
    return indexed(data, name.body + 16, DEFINITION)


def series_of(data, definition):
    return indexed(data, definition.body + 4, SERIES + definition.line)


def records(data):
    yield from indexed(data, ROOT, None, 8)
    for name in indexed(data, NAMES, NAME):
        yield name
        yield from indexed(data, name.body + 20, HELP + name.line)
        for definition in definitions_of(data, name):
            yield definition
            yield from series_of(data, definition)


def find(data, key, domain=None):
    (record,) = (
        each for each in records(data) if each.key == key and domain in (None, each.domain)
    )
    return record


def entry_of(data, name):
    """Returns the record of a name's only definition, in either version."""
    record = find(data, name)
    (entry,) = definitions_of(data, record) if record.domain == NAME else [record]
    return entry


def texts(encoded):
    return [each.decode("utf-8", "surrogatepass") for each in encoded.split(b"\xff")[:-1]]


def whole_counts(data):
    """Returns {(name, *label values): count} for the live Exact and Adaptive counters.

    No name may have more than one definition.
    """
    assert data[:8] == b"\x89SCPOOL\n"
    assert data[56:64] == struct.pack("<Q", siphash(0, 0, data[:56]))
    return dict(_version_1_counts(data)) | dict(_version_2_counts(data))


def _version_1_counts(data):
    for series in indexed(data, ROOT, None, 8):
        if series.domain == 0 or series.phase != b"LIVE":
            continue
        entry = record_at(data, series.domain)
        checksum, scheme, _, arity, detail, help = struct.unpack_from("<Q48s4I", data, entry.body)
        covered = data[entry.body + 8 : entry.body + 80 + detail + help]
        assert checksum == siphash(entry.hash, 0, covered)
        assert len(texts(series.key)) == len(texts(covered[72 : 72 + detail])) == arity
        counter = series.offset - 2 * LINE
        assert data[counter + 8 : counter + 56] == scheme
        if entry.phase == b"LIVE" and scheme[0] in (1, 2):
            count = sum(struct.unpack_from("<3Q", data, counter + 64))
            yield (entry.key.decode(), *texts(series.key)), min(count, 2 ** scheme[1] - 1)


def _version_2_counts(data):
    for name in indexed(data, NAMES, NAME):
        (current,) = struct.unpack_from("<I", data, name.body)
        for definition in definitions_of(data, name) if current != 2**32 - 1 else []:
            scheme, name_line, kind, arity = struct.unpack_from("<48s3I", definition.key)
            assert name_line == name.line
            if definition.phase != LIVE or kind > 2 or scheme[0] > 2:
                continue
            for series in series_of(data, definition):
                assert len(texts(series.key)) == arity
                size, sign, *words = struct.unpack_from("<5Q", data, series.offset - 80)
                count = sum(words) + (-size if sign >> 63 else size)
                if series.phase == LIVE:
                    yield (name.key.decode(), *texts(series.key)), min(count, 2 ** scheme[1] - 1)
