"""Two hosts on one machine: network namespaces joined by a veth pair, with an MPI rank in each.

The namespaces have no names. Each is held by a process that ends when this one does, however that
is, and the kernel then removes the namespace and its interface. So nothing can be left behind.
"""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

INTERFACE = "wire"

# Left to itself, MPI sees one machine and uses shared memory.
_OVER_TCP = {
    "MPIR_CVAR_NOLOCAL": "1",
    "MPIR_CVAR_CH4_NETMOD": "ofi",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": INTERFACE,
}
_SOURCES = {
    "unshare": "util-linux",
    "nsenter": "util-linux",
    "ip": "iproute2",
    "tc": "iproute2",
    "mpiexec": "pip install mpi4py mpich",
}


class NoNetworkError(OSError):
    def __init__(self, cause: str) -> None:
        super().__init__(f"cannot make network namespaces here: {cause}")


def _program(name: str) -> str:
    folders = [str(Path(sys.executable).parent), *os.get_exec_path(), "/usr/sbin", "/sbin"]
    if found := shutil.which(name, path=os.pathsep.join(folders)):
        return found
    raise NoNetworkError(f"there is no {name}, which comes with {_SOURCES[name]}")


def _entering(pid: int, *namespaces: str) -> list[str]:
    return [_program("nsenter"), f"--target={pid}", "--preserve-credentials", *namespaces]


@contextlib.contextmanager
def _namespace(command: Sequence[str]) -> Iterator[int]:
    """Yields the id of a process that this `unshare` command has put in a new namespace."""
    pipe = subprocess.PIPE
    with subprocess.Popen(
        [*command, "sh", "-c", "echo; read _"], stdin=pipe, stdout=pipe, stderr=pipe, text=True
    ) as process:
        # Until it prints, it may still be on the machine's own network, which must not be touched.
        if not (process.stdout and process.stdout.readline()):
            raise NoNetworkError(process.communicate()[1].strip())
        yield process.pid


@dataclass(frozen=True)
class Network:
    _namespace_pids: tuple[int, int]
    _user: list[str]

    def on(self, host: int) -> list[str]:
        """Returns the words to put before a command, so that it runs on host 0 or 1."""
        return _entering(self._namespace_pids[host], "--net", *self._user)

    def _configure(self, host: int, name: str, words: str) -> str:
        command = [*self.on(host), _program(name), *words.split()]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise NoNetworkError(f"{name} {words}: {done.stderr.strip()}")
        return done.stdout

    def _wait_until_up(self) -> None:
        """The kernel may take a second to notice the link, and MPI fails if it has not."""
        deadline = time.monotonic() + 30
        show = f"link show dev {INTERFACE}"
        while not all("state UP" in self._configure(host, "ip", show) for host in (0, 1)):
            if time.monotonic() > deadline:
                raise NoNetworkError("the link did not come up")
            time.sleep(0.05)

    def run_ranks(self, *arguments: str, cwd: Path | None = None) -> str:
        """Runs `python ARGUMENTS` as one MPI rank on each host, and returns what it prints."""
        rank = [sys.executable, *arguments]
        launch = [*self.on(0), _program("mpiexec"), "-launcher", "fork", "-hosts", "127.0.0.1"]
        ranks = [
            "-n",
            "1",
            *rank,
            ":",
            "-n",
            "1",
            *_entering(self._namespace_pids[1], "--net"),
            *rank,
        ]
        with subprocess.Popen(
            launch + ranks,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            text=True,
            cwd=cwd,
            env=os.environ | _OVER_TCP,
        ) as launcher:
            try:
                output = launcher.communicate()[0]
            finally:
                launcher.terminate()
        if launcher.returncode:
            raise ChildProcessError(f"mpiexec ended with status {launcher.returncode}")
        return output


@contextlib.contextmanager
def two_hosts(megabits: int | None) -> Iterator[Network]:
    """Yields a network of two hosts, each limited to `megabits` a second unless that is `None`."""
    unshare = [_program("unshare"), "--net"]
    # Anyone but root needs a user namespace, to be root in.
    user = ["--user"] if os.geteuid() else []
    with (
        _namespace([*unshare, "--map-root-user"] if user else unshare) as first,
        _namespace([*_entering(first, "--net", *user), *unshare]) as second,
    ):
        network = Network((first, second), user)
        pair = f"link add {INTERFACE} type veth peer name {INTERFACE} netns {second}"
        network._configure(0, "ip", pair)
        for host in (0, 1):
            network._configure(host, "ip", f"address add 10.0.0.{host + 1}/24 dev {INTERFACE}")
            for interface in ("lo", INTERFACE):
                network._configure(host, "ip", f"link set {interface} up")
            if megabits is not None:
                limit = f"tbf rate {megabits}mbit burst 128kb latency 50ms"
                network._configure(host, "tc", f"qdisc add dev {INTERFACE} root {limit}")
        network._wait_until_up()
        yield network


def bytes_sent() -> int | None:
    """Returns the bytes that this host's interface has sent, or `None` outside `two_hosts`."""
    for line in Path("/proc/self/net/dev").read_text().splitlines():
        name, _, counts = line.partition(":")
        if name.strip() == INTERFACE:
            return int(counts.split()[8])
    return None
