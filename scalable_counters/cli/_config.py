"""`config`: the flags for C and C++ programs."""

import argparse
import shlex
from pathlib import Path

from .. import _fast


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--cflags", action="store_true", help="only the compiler's flags")
    parser.add_argument("--libs", action="store_true", help="only the linker's flags")


def run(arguments: argparse.Namespace) -> None:
    # The headers and the library are beside the extension module. In an editable install, that is
    # not where the Python files are.
    installed = Path(_fast.__file__).resolve().parent
    flags = []
    if arguments.cflags or not arguments.libs:
        flags += [f"-I{installed / 'include'}"]
    if arguments.libs or not arguments.cflags:
        library = installed / "lib"
        flags += [f"-L{library}", f"-Wl,-rpath,{library}", "-lscalable_counters", "-pthread"]
    print(shlex.join(flags))
