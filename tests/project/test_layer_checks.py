"""The checks of layers that `make lint` runs can fail."""

import sys

import pytest
from programs import ROOT, run

VALID = {
    "include/scalable_counters/pool.h": "",
    "src/base/low.h": "int low(void);",
    "src/base/low.c": '#include "base/low.h"\nint low(void) { return 1; }',
    "src/pool/high.h": '#include "base/low.h"',
    "src/pool/high.c": '#include "pool/high.h"\nint high(void) { return low(); }',
    "src/pool/top.h": "",
    "src/pool/top.c": "int high(void); int top(void) { return high(); }",
    "python/gauge/gauge.h": '#include "tracker.h"',
    "python/gauge/tracker.h": '#include "pool/top.h"',
}


@pytest.mark.parametrize(
    ("file", "added", "complaint"),
    [
        ("src/base/low.c", "", ""),
        ("src/base/new.h", '#include "pool/top.h"', "Up a layer: src/base/new.h includes src/pool"),
        ("src/base/new.h", '#include "../pool/top.h"', "Up a layer: src/base/new.h includes"),
        ("src/base/low.h", "#include <scalable_counters/pool.h>", "Up a layer: src/base/low.h"),
        ("src/base/new.c", "extern int top(); int new() { return top(); }", "Up a layer"),
        ("src/pool/high.c", '#include "top.h"', "A circle"),
        ("src/pool/high.c", "int top(void); int again(void) { return top(); }", "A circle"),
        ("python/gauge/tracker.c", '#include "gauge/gauge.h"', "A circle"),
        ("src/pool/new.h", '#include "gauge/tracker.h"', "Up a layer"),
        ("src/other/new.h", "", "In no layer: src/other/new.h"),
    ],
)
def test_the_core_is_checked_by_include_and_by_symbol(file, added, complaint, tmp_path):
    for name, text in (VALID | {file: f"{VALID.get(file, '')}\n{added}"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    done = run(sys.executable, ROOT / ".ci" / "c_layers.py", tmp_path, check=False)
    assert done.stderr.startswith(complaint)
    assert done.returncode == len(done.stderr.splitlines()) == bool(complaint)


@pytest.mark.parametrize(
    ("file", "text", "complaint"),
    [
        ("native/src/pool/a.c", "/* memfd_create, /proc */ int pool;", ""),
        ("native/src/os/linux/a.c", 'int a = memfd_create("/proc");', ""),
        ("native/src/pool/a.c", '\nint a = memfd_create("", 0);', "a.c:2: memfd_create belongs"),
        ("native/python/a.c", 'char *a = "/proc/self";', '"/proc/self" belongs'),
        ("native/src/base/a.h", "#include <sys/prctl.h>", "<sys/prctl.h> belongs"),
        ("scalable_counters/a.py", '"""See /proc."""\nurl = "a/proc"  # os.O_PATH', ""),
        ("scalable_counters/_os/a.py", "os.O_PATH", ""),
        ("scalable_counters/cli/a.py", "os.pidfd_open(1)", "a.py:1: pidfd_open belongs"),
        ("scalable_counters/a.py", "from os import sched_getaffinity", "sched_getaffinity belongs"),
        ("scalable_counters/a.py", 'open(f"/proc/{pid}/stat")', "'/proc/' belongs"),
        ("scalable_counters/a.py", 'sys.platform == "darwin"', "sys.platform belongs"),
    ],
)
def test_only_the_system_folders_use_what_differs_between_systems(file, text, complaint, tmp_path):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text(text)
    done = run(sys.executable, ROOT / ".ci" / "system_calls.py", tmp_path, check=False)
    assert complaint in done.stderr
    assert done.returncode == len(done.stderr.splitlines()) == bool(complaint)
