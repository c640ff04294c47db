"""Checks the files that .ci/macos has built. Usage: macos_symbols.py FOLDER

An extension module is linked with its missing symbols left for the interpreter to supply. So a call
of a function that macOS lacks would link, and fail only at import. This fails unless each file is
for arm64, and every symbol that it leaves to the interpreter is one of Python's.
"""

import struct
import sys
from collections.abc import Iterator
from pathlib import Path

# From Apple's <mach-o/loader.h> and <mach-o/nlist.h>.
MAGIC_64, CPU_ARM64, HEADER_BYTES = 0xFEEDFACF, 0x0100000C, 32
SYMBOL_TABLE_COMMAND = 2
UNDEFINED_EXTERNAL = 1
# A symbol's library is given by a number. For none, Apple's linker writes 0xFE and Zig's writes 0.
NO_LIBRARY = (0xFE, 0)


def symbols_left_to_interpreter(data: bytes) -> Iterator[str]:
    offset = HEADER_BYTES
    while (command := struct.unpack_from("<II", data, offset))[0] != SYMBOL_TABLE_COMMAND:
        offset += command[1]
    table, count, strings = struct.unpack_from("<III", data, offset + 8)
    for name, kind, _, details, _ in struct.iter_unpack("<IBBHQ", data[table : table + 16 * count]):
        if kind == UNDEFINED_EXTERNAL and details >> 8 in NO_LIBRARY:
            yield data[strings + name : data.index(b"\0", strings + name)].decode()


def faults(folder: Path) -> Iterator[str]:
    for file in sorted([*folder.rglob("*.dylib"), *folder.rglob("*.so")]):
        data = file.read_bytes()
        if struct.unpack_from("<II", data) != (MAGIC_64, CPU_ARM64):
            yield f"{file} is not for macOS on arm64"
            continue
        symbols = list(symbols_left_to_interpreter(data))
        if file.suffix == ".so" and not symbols:
            yield f"{file} uses nothing of Python, so its symbols have been misread"
        yield from (f"{file} needs {name}" for name in symbols if name.lstrip("_")[:2] != "Py")
        print(f"built {file.relative_to(folder)}")


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]))) or None)
