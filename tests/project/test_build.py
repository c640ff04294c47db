"""What a build could lose with no wrong result to show for it. Wheels are checked by these too."""

import ctypes
import platform
import re
from pathlib import Path

import pytest
from elftools.elf.elffile import ELFFile

import scalable_counters as sc
from scalable_counters import _fast
from scalable_counters._array.cells import available_kernels
from scalable_counters._base.binding import lib
from scalable_counters._os import IS_LINUX

pytestmark = pytest.mark.skipif(not IS_LINUX, reason="is about the Linux back end")

LIBRARY = Path(_fast.__file__).with_name("lib") / "libscalable_counters.so"


def has_restartable_sequences():
    try:
        size = ctypes.c_uint.in_dll(ctypes.CDLL(None), "__rseq_size").value
    except ValueError:  # glibc before 2.35, or another C library
        return False
    return size > 0 and platform.machine() == "x86_64"


@pytest.mark.skipif(not has_restartable_sequences(), reason="needs restartable sequences")
def test_a_per_cpu_counter_adds_in_restartable_sequences():
    counter = sc.Counter(sc.PerCPU())
    for _ in range(1000):
        counter.inc()
        counter.inc(2)
    # docs/formats.md gives the layout. A processor's first word takes only restartable adds.
    lines = range(2, 2 + lib.sc_impl_processors())
    words = [ctypes.c_uint64.from_address(counter.address + 64 * line).value for line in lines]
    assert sum(words) == 3000


def test_every_vector_kernel_that_the_processor_can_run_is_offered():
    if platform.machine() == "x86_64":
        flags = set(re.search(r"^flags.*", Path("/proc/cpuinfo").read_text(), re.M)[0].split())
        needs = {"avx512": {"avx512f", "avx512bw"}, "avx2": {"avx2"}}
        expected = [kernel for kernel, needed in needs.items() if needed <= flags]
    else:
        expected = ["neon"] if platform.machine() == "aarch64" else []
    assert available_kernels() == [*expected, "portable"]


@pytest.mark.parametrize("function", ["exp", "log", "memset"])
def test_the_core_takes_its_functions_from_the_c_library(function):
    """A compiler's runtime library may have its own, which are slower or round differently.

    Those would be private to the core, so their names would be missing from its dynamic symbols.
    """
    with LIBRARY.open("rb") as file:
        symbols = ELFFile(file).get_section_by_name(".dynsym").get_symbol_by_name(function)
    assert [each["st_shndx"] for each in symbols or []] == ["SHN_UNDEF"]
