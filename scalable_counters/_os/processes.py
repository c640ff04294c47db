"""Looking at running processes, through /proc. POSIX has no way to, so there none are listed."""

import contextlib
import dataclasses
import os
import stat
from collections.abc import Iterator

from . import IS_LINUX

CAN_LOOK = IS_LINUX
# What stands for the path of an anonymous pool among a process's files.
ANONYMOUS_TARGET = "/memfd:scalable_counters (deleted)"


@dataclasses.dataclass
class HeldFile:
    """A file that a process has open or mapped, which may or may not be a pool."""

    target: str
    device: int
    inode: int
    descriptors: list[int] = dataclasses.field(default_factory=list)
    address_range: str | None = None


def process_ids() -> list[int]:
    """Returns the numbers of the running processes, lowest first."""
    names = os.listdir("/proc") if CAN_LOOK and os.path.isdir("/proc") else []
    return sorted(int(name) for name in names if name.isdigit())


def command_of(pid: int) -> str:
    """Returns a process's command line, or an empty string if it has ended."""
    with contextlib.suppress(OSError), open(f"/proc/{pid}/cmdline", "rb") as file:
        return os.fsdecode(file.read().replace(b"\0", b" ")).strip()
    return ""


def descriptors_of(pid: int) -> Iterator[tuple[int, str]]:
    """Yields the number and the target of each descriptor that refers to something with a path."""
    for number in os.listdir(f"/proc/{pid}/fd"):
        with contextlib.suppress(FileNotFoundError):  # It has just been closed.
            link = descriptor_path(pid, int(number))
            target = os.readlink(link)
            # A link's mode is that of its descriptor, and a pool's can always be read.
            if target.startswith("/") and os.lstat(link).st_mode & stat.S_IRUSR:
                yield int(number), target


def memory_map_of(pid: int) -> bytes:
    """Returns the text that lists a process's mappings."""
    with open(f"/proc/{pid}/maps", "rb") as file:
        return file.read()


def shared_mappings(maps: bytes) -> Iterator[HeldFile]:
    """Yields the files that a memory map shows as shared from their start."""
    for line in maps.split(b"\n"):
        fields = line.split(maxsplit=5)
        if len(fields) == 6 and fields[1].endswith(b"s") and int(fields[2], 16) == 0:
            start, end = (int(each, 16) for each in fields[0].split(b"-"))
            device = os.makedev(*(int(each, 16) for each in fields[3].split(b":")))
            target = os.fsdecode(fields[5].replace(rb"\012", b"\n"))
            yield HeldFile(target, device, int(fields[4]), address_range=f"{start:x}-{end:x}")


def descriptor_path(pid: int, number: int) -> str:
    return f"/proc/{pid}/fd/{number}"


def paths_through(pid: int, file: HeldFile) -> Iterator[str]:
    """Yields the paths that may lead to a file through the process that holds it.

    They are its descriptors; its own path as the process sees it, which may be in a container; and
    its mapping, which needs CAP_SYS_ADMIN or CAP_CHECKPOINT_RESTORE.
    """
    yield from (descriptor_path(pid, number) for number in file.descriptors)
    yield f"/proc/{pid}/root{file.target}"
    if file.address_range is not None:
        yield f"/proc/{pid}/map_files/{file.address_range}"


def is_through_a_process(path: str) -> bool:
    return path.startswith("/proc/")


def initial_environment() -> dict[str, str] | None:
    """Returns the environment that this process was started with, or None if that is unknown."""
    if IS_LINUX:
        with contextlib.suppress(OSError), open("/proc/self/environ", "rb") as file:
            return dict(os.fsdecode(each).partition("=")[::2] for each in file.read().split(b"\0"))
    return None
