"""Fails if C code uses a layer above its own, or if its files form a circle.

Usage: c_layers.py [NATIVE]. It checks the core, and the Python binding as one layer above it.
One file uses another if it includes it, or links to a symbol that the other defines. A .c and
its .h count as one file.
"""

import graphlib
import itertools
import os
import re
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

NATIVE = Path(__file__).resolve().parents[1] / "native"
LAYERS = [
    "base.h",
    "os",
    "base",
    "schemes",
    "instruments",
    "array",
    "pool",
    "export",
    "the whole header",
    "python",
]
# The public headers that are not instruments'.
PUBLIC = {
    "base.h": "base.h",
    "thread.h": "base",
    "scheme.h": "schemes",
    "pool.h": "pool",
    "snapshot.h": "pool",
    "scalable_counters.h": "the whole header",
}


class Use(NamedTuple):
    user: Path
    used: Path
    how: str

    def __str__(self) -> str:
        return f"{self.user} {self.how} {self.used}"


def layer(file: Path) -> str:
    if file.parts[0] == "python":
        return "python"
    return PUBLIC.get(file.name, "instruments") if file.parts[0] == "include" else file.parts[1]


def includes(file: Path) -> Iterator[Use]:
    for name in re.findall(r'^\s*#\s*include\s*["<](.+?)[">]', file.read_text(), re.MULTILINE):
        folders = (file.parent, "include", "src", "python")
        paths = [Path(os.path.normpath(Path(folder, name))) for folder in folders]
        if found := next(filter(Path.is_file, paths), None):
            yield Use(file, found, "includes")


def symbols(source: Path, generated: str) -> dict[str, bool]:
    """Each global symbol that the file names, and whether it defines it."""
    with tempfile.TemporaryDirectory() as scratch:
        built = f"{scratch}/built.o"
        flags = ["-std=c11", "-D_GNU_SOURCE", "-Iinclude", "-Isrc", "-Ipython"]
        flags += [f"-I{sysconfig.get_path('include')}", f"-I{generated}"]
        subprocess.run(["cc", *flags, "-c", source, "-o", built], check=True)
        listing = subprocess.check_output(
            ["nm", "--extern-only", "--portability", built], text=True
        )
    return {name: kind not in "Uw" for name, kind, *_ in map(str.split, listing.splitlines())}


def links(sources: list[Path]) -> Iterator[Use]:
    with tempfile.TemporaryDirectory() as generated, ThreadPoolExecutor(os.cpu_count()) as threads:
        generator = NATIVE / "python" / "build_docstrings.py"
        subprocess.run([sys.executable, generator, f"{generated}/docstrings.h"], check=True)
        found = threads.map(symbols, sources, itertools.repeat(generated))
        tables = dict(zip(sources, found, strict=True))
    homes = {name: file for file, table in tables.items() for name in table if table[name]}
    for file, table in tables.items():
        for name, defined in table.items():
            if not defined and name in homes:
                yield Use(file, homes[name], f"uses {name} of")


def circles(uses: list[Use]) -> Iterator[list[Use]]:
    edges = {(use.user.with_suffix(""), use.used.with_suffix("")): use for use in uses}
    while True:
        sorter: graphlib.TopologicalSorter[Path] = graphlib.TopologicalSorter()
        for user, used in edges:
            if user != used:
                sorter.add(used, user)
        try:
            sorter.prepare()
            return
        except graphlib.CycleError as error:
            yield [edges.pop(pair) for pair in itertools.pairwise(error.args[1])]


def faults() -> list[str]:
    files = sorted(
        file for folder in ("include", "src", "python") for file in Path(folder).rglob("*.[ch]")
    )
    if strays := [file for file in files if layer(file) not in LAYERS]:
        return [f"In no layer: {file}" for file in strays]
    uses = [use for file in files for use in includes(file)]
    # The back ends define the same symbols, and each is in the lowest layer, so one is enough.
    uses += links([file for file in files if file.suffix == ".c" and "posix" not in file.parts])
    upward = [use for use in uses if LAYERS.index(layer(use.used)) > LAYERS.index(layer(use.user))]
    return [
        *(f"Up a layer: {use}" for use in upward),
        *(f"A circle: {'; '.join(map(str, circle))}" for circle in circles(uses)),
    ]


if __name__ == "__main__":
    os.chdir(sys.argv[1] if sys.argv[1:] else NATIVE)
    sys.exit("\n".join(faults()) or None)
