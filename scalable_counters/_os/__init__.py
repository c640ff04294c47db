"""Everything that differs between operating systems, as native/src/os is for the core.

    files.py        reaching an anonymous pool, and replacing a pool's file
    processes.py    what other processes have open
    processors.py   the machine's processors, for benchmarks
    keeper.py       holding a pool open for `run`, with a back end for each system

The rest of the package uses only what both Linux and macOS have, and .ci/system_calls.py checks
that. The choice follows the core's back end, and not `sys.platform`, so that a core that is built
for POSIX on Linux runs the same Python as it would on a Mac.
"""

import sys

from .._base.binding import ffi, lib

IS_LINUX: bool = ffi.string(lib.sc_impl_os_name()) == b"linux"

# The flags that make the linker report a shared library's missing functions. Apple's always does.
REQUIRE_SYMBOLS = ("-Wl,-z,defs",) if sys.platform == "linux" else ()
