"""Fails if code outside the two folders for the system uses what differs between systems.

Usage: system_calls.py [ROOT]. The folders are native/src/os and scalable_counters/_os. Comments and
docstrings may mention anything. This knows the usual names; `make macos` finds any other in C.
"""

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
C_FOLDERS = ("native/include", "native/src", "native/python", "native/contention")
SYSTEM_FOLDERS = ("native/src/os", "scalable_counters/_os")

# Each is matched against a whole identifier, in C or in Python.
NAMES = re.compile(
    r"""syscall | SYS_\w+ | __linux__ | __APPLE__ | __rseq_\w+ | \w+_np
      | prctl | PR_[GS]ET_\w+ | pidfd_\w+ | gettid | unshare | setns | getauxval
      | sched_getcpu | sched_[gs]etaffinity | get_nprocs\w* | getrandom | getentropy
      | memfd_create | MFD_\w+ | F_(ADD|GET)_SEALS | F_[GS]ETLEASE | F_[GS]ETSIG
      | O_TMPFILE | O_PATH | O_DIRECT | O_NOATIME | AT_EMPTY_PATH | statx | f?statfs
      | (posix_)?fallocate | posix_fadvise | fdatasync | renameat2 | p(read|write)v2 | dup3 | pipe2
      | accept4 | close_range | copy_file_range | [fl]?(get|set|list|remove)xattr
      | madvise | MADV_\w+ | mremap | MAP_(POPULATE|HUGETLB|FIXED_NOREPLACE)
      | mempcpy | memrchr | strchrnul | exp10 | sincos | qsort_r | malloc_usable_size
      | pthread_(spin|barrier)_\w+ | sem_init | timer_create | sigtimedwait | sigwaitinfo
      | epoll\w* | eventfd\w* | signalfd | timerfd_\w+ | inotify_\w+ | [gs]etres[ug]id
      | CLOCK_(BOOTTIME|TAI|\w+_COARSE|\w+_RAW) | SIGRT(MIN|MAX) | SIGPWR
      | AF_UNIX | SO_PEERCRED | SO_PASSCRED | MSG_CMSG_CLOEXEC""",
    re.VERBOSE,
)
PATHS = re.compile(r"(?<![\w.])/(proc|sys|dev/shm|dev/fd)(?![\w.-])|/memfd:")
HEADERS = re.compile(r"<(linux/\w+|mach/\w+|sys/(syscall|prctl|random|vfs|sysmacros|xattr))\.h>")
C_TOKEN = re.compile(
    r"""/\*.*?\*/|//[^\n]*|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|<[\w/.]+>|\w+""", re.S
)


def uses_in_c(text: str) -> Iterator[tuple[int, str]]:
    for found in C_TOKEN.finditer(text):
        token = found[0]
        is_path = token.startswith('"') and PATHS.search(token)
        if is_path or NAMES.fullmatch(token) or HEADERS.fullmatch(token):
            yield text.count("\n", 0, found.start()) + 1, token


def uses_in_python(text: str) -> Iterator[tuple[int, str]]:
    nodes = list(ast.walk(ast.parse(text)))
    docstrings = {node.value for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        match node:
            case ast.Attribute(value=ast.Name(id="sys"), attr="platform"):
                yield node.lineno, "sys.platform"
            case ast.Attribute(attr=name) | ast.alias(name=name) if NAMES.fullmatch(name):
                yield node.lineno, name
            case ast.Constant(value=str(string)) if node not in docstrings and PATHS.search(string):
                yield node.lineno, repr(string)


def faults(root: Path) -> Iterator[str]:
    files = [file for folder in C_FOLDERS for file in (root / folder).rglob("*.[ch]")]
    for file in sorted([*files, *(root / "scalable_counters").rglob("*.py")]):
        name = file.relative_to(root)
        if not any(name.is_relative_to(folder) for folder in SYSTEM_FOLDERS):
            find = uses_in_python if file.suffix == ".py" else uses_in_c
            for line, what in find(file.read_text(encoding="utf-8")):
                yield f"{name}:{line}: {what} belongs in {SYSTEM_FOLDERS[file.suffix == '.py']}"


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]) if sys.argv[1:] else ROOT)) or None)
