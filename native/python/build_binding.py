"""Writes the C source of the cffi binding: `build_binding.py OUTPUT FOLDER...`.

The declarations come from the headers themselves, so the two cannot drift apart. cffi gets the
numeric constants, the typedefs and the exported functions of each header in those folders that
has any; a struct that is defined apart from its typedef stays opaque.
"""

import re
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import cffi

DECLARATION = re.compile(
    r"""^\#define\ SC_(?!IMPL)\w+\ (?:0x)?[0-9a-f]+\b(?=\ *$)
      | ^typedef\ (?:struct|enum)\ sc_\w+\ (?:\{.*?^\}\ )?sc_\w+;
      | ^SC_API\ [^;]*\);""",
    re.MULTILINE | re.DOTALL | re.VERBOSE,
)


def code_of(header: Path) -> str:
    return re.sub(r"/\*.*?\*/", "", header.read_text(encoding="utf-8"), flags=re.DOTALL)


def exporting_headers(folders: list[Path]) -> list[Path]:
    """Returns the headers that export something, each after the ones that it includes."""

    def included_by(header: Path) -> list[Path]:
        names = re.findall(r'^#include "(.*)"', code_of(header), re.MULTILINE)
        paths = [folder / name for name in names for folder in (header.parent, *folders)]
        return [path for path in paths if path.exists()]

    headers = sorted(header for folder in folders for header in folder.rglob("*.h"))
    ordered = TopologicalSorter({header: included_by(header) for header in headers}).static_order()
    return [header for header in ordered if DECLARATION.search(code_of(header))]


def main(output: str, *folders: str) -> None:
    headers = exporting_headers([Path(folder) for folder in folders])
    found = [each for header in headers for each in DECLARATION.findall(code_of(header))]
    builder = cffi.FFI()
    builder.cdef("\n".join(each.removeprefix("SC_API ") for each in found))
    includes = "".join(f'#include "{header}"\n' for header in headers)
    builder.set_source("scalable_counters._binding", includes)
    builder.emit_c_code(output)


if __name__ == "__main__":
    main(*sys.argv[1:])
