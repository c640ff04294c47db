import codecs
import collections
import json
import math
import os
import sys
import tracemalloc
import unicodedata

import numpy as np
import pytest
from programs import ROOT, run

import scalable_counters as sc

sys.path.append(str(ROOT / "examples"))

import word_pairs
from text_files import NotTextError, read_text, words_of

TEXT = "“Café crème,” l’œuvre said.\nCafé CRÈME — 5 € at the Straße!\n"
WORDS = ["café", "crème", "l'œuvre", "said", "café", "crème", "5", "at", "the", "strasse"]
PNG = b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0\0 \0\0\0 \x08\x06\0\0\0szz\xf4\0"


def program(*arguments, **options):
    return run(sys.executable, ROOT / "examples/word_pairs.py", *arguments, **options)


@pytest.fixture
def saved(tmp_path):
    def save(data, name="text.txt"):
        (tmp_path / name).write_bytes(data)
        return str(tmp_path / name)

    return save


def words_and_notes(path, encoding=None):
    notes = []
    return list(words_of(read_text(path, encoding, notes.append))), notes


def compared(counter, cells, scheme):
    return word_pairs.compare(
        counter, word_pairs.count_hashed(counter.elements(), cells, scheme), 3
    )


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("form", ["NFC", "NFD"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_a_marked_file_gives_the_same_words_whatever_the_option(saved, encoding, form, newline):
    text = "\N{BYTE ORDER MARK}" + unicodedata.normalize(form, TEXT).replace("\n", newline)
    path = saved(text.encode(encoding))
    assert words_and_notes(path) == words_and_notes(path, "koi8-r") == (WORDS, [])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be", "windows-1252"])
def test_a_guess_gives_the_same_words_and_is_announced(saved, encoding):
    path = saved(TEXT.encode(encoding))
    words, (note,) = words_and_notes(path)
    assert words == WORDS
    assert f"read as {encoding}" in note
    assert words_and_notes(path, encoding) == (WORDS, [])


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
@pytest.mark.parametrize("text", ["два слова", "一 言 一"])
def test_byte_order_is_found_beyond_latin_text(saved, text, encoding):
    assert words_and_notes(saved(text.encode(encoding)))[0] == text.split()


def test_windows_1252_that_is_partly_valid_utf8_is_still_read(saved):
    path = saved("„Für süße Grüße: weiß“".encode("windows-1252"))
    assert words_and_notes(path)[0] == ["für", "süsse", "grüsse", "weiss"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (TEXT.encode() + b"caf\xe9", "not valid utf-8: line 3 has the byte 0xe9"),
        (codecs.BOM_UTF16_LE + TEXT.encode("utf-16-le")[:-1], "not valid utf-16-le: line 2"),
        ("příliš žluťoučký".encode("windows-1250"), "name its --encoding"),
        (PNG, "binary"),
        (b"two words\0", "byte 9 is NUL"),
        (codecs.BOM_UTF8 + b"two\0words", "binary"),
        (np.arange(1, 100, dtype="<u2").tobytes(), "binary"),
        (np.random.default_rng(1).integers(1, 256, 500, np.uint8).tobytes(), "binary"),
    ],
    ids=["mixed", "cut", "other code page", "image", "NUL", "marked", "integers", "noise"],
)
def test_what_cannot_be_read_is_refused_with_its_cause(saved, data, cause):
    with pytest.raises(NotTextError, match=cause):
        words_and_notes(saved(data))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("हिन्दी भाषा", ["हिन्दी", "भाषा"]),
        ("\x1b[1;31mred\x1b[0m alert", ["red", "alert"]),
        ("'don't' don’t", ["don't", "don't"]),
        ("hy\N{SOFT HYPHEN}phen well-known", ["hyphen", "well", "known"]),
        ("a\N{NO-BREAK SPACE}b\N{ZERO WIDTH SPACE}c_d", ["a", "b", "c", "d"]),
        ("red \N{HEAVY BLACK HEART}\N{VARIATION SELECTOR-16} heart", ["red", "heart"]),
    ],
)
def test_words_are_what_a_reader_sees(text, words):
    assert list(words_of(text)) == words


def test_pairs_span_lines_but_not_files():
    assert list(word_pairs.pairs_of(["a b\nc", "d", "e f"])) == ["a b", "b c", "e f"]


def test_with_exact_cells_all_error_is_from_collisions():
    report = compared(collections.Counter({"a b": 1, "b c": 4, "c d": 20}), 1, sc.Exact(8))
    assert [list(band.values()) for band in report["errors"]] == [
        [[1, 9], 2, 1, (24 / 1 + 21 / 4) / 2, 0, (24 / 1 + 21 / 4) / 2],
        [[10, 99], 1, 1, 5 / 20, 0, 5 / 20],
    ]


def test_without_collisions_all_error_is_from_the_scheme():
    counter = collections.Counter({f"word {number}": 500 for number in range(300)})
    scheme = sc.Morris(1.08)
    (band,) = compared(counter, 1 << 24, scheme)["errors"]
    assert band["collided"] == band["collision_error"] == 0
    assert band["scheme_error"] == band["total_error"]
    # The mean and spread of the absolute value of an error that is close to normal.
    relative = scheme.stddev(500) / 500
    mean, spread = relative * math.sqrt(2 / math.pi), relative * math.sqrt(1 - 2 / math.pi)
    assert band["scheme_error"] == pytest.approx(mean, abs=5 * spread / math.sqrt(300))


def test_pairs_collide_as_often_as_under_a_random_hash():
    pairs, cells = 100_000, 800_000  # more than one batch
    counter = collections.Counter(f"word {number}" for number in range(pairs))
    (band,) = compared(counter, cells, sc.Exact(8))["errors"]
    expected = 1 - math.exp(-pairs / cells)
    # Pairs collide two at a time, which doubles the variance.
    assert band["collided"] == pytest.approx(expected, abs=5 * math.sqrt(2 * expected / pairs))
    assert band["scheme_error"] == 0


def test_saturated_cells_are_reported():
    report = compared(collections.Counter({"a b": 300, "b c": 3}), 1 << 16, sc.Exact(8))
    assert report["saturated_cells"] == 1
    assert report["commonest"][0] == {
        "pair": "a b",
        "count": 300,
        "cell_count": 300,
        "estimate": 255,
    }


def test_the_counters_size_is_what_python_allocated():
    tracemalloc.start()
    try:
        counter = collections.Counter(f"word {number}" for number in range(20_000))
        allocated, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert word_pairs.size_of(counter) == pytest.approx(allocated, rel=0.05)


def test_the_report_is_the_same_in_every_run_and_encoding(saved):
    runs = [
        program(
            saved((TEXT * 100).encode(encoding)),
            "--json",
            "--cells=7",
            env={**os.environ, "PYTHONHASHSEED": str(number)},
        )
        for number, encoding in enumerate(["utf-8", "utf-16", "windows-1252"])
    ]
    assert len({done.stdout for done in runs}) == 1
    assert [len(done.stderr.splitlines()) for done in runs] == [0, 0, 1]
    report = json.loads(runs[0].stdout)
    assert (report["pairs"], report["distinct_pairs"], report["array_bytes"]) == (999, 9, 7)
    assert (report["commonest"][0]["pair"], report["commonest"][0]["count"]) == ("café crème", 200)


def test_tables_print_on_a_terminal_that_has_only_ascii(saved):
    path = saved(TEXT.encode())
    done = program(path, path, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert done.stdout.startswith("18 pairs, 8 distinct\n")
    assert r"caf\xe9 cr\xe8me" in done.stdout


@pytest.mark.parametrize(
    ("data", "options", "status", "cause"),
    [
        (None, [], 1, r"absent\n.txt: No such file"),
        (b"", [], 1, "text.txt is empty"),
        (" \r\n".encode("utf-16-le"), [], 1, "text.txt has no words"),
        (b"alone", [], 1, "no pairs"),
        (PNG, [], 1, "text.txt is binary"),
        (b"two words", ["--encoding=hex"], 2, "'hex' is no encoding"),
        (b"two words", ["--cells=0"], 2, "must be from 1"),
    ],
    ids=["missing", "empty", "blank", "one word", "binary", "encoding", "cells"],
)
def test_bad_input_gets_one_line(saved, tmp_path, data, options, status, cause):
    path = tmp_path / "absent\n.txt" if data is None else saved(data)
    done = program(path, *options, check=False)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (status, "")
    assert cause in line
