"""The command line. Each command is a module with `add_arguments(parser)` and `run(arguments)`."""

import argparse
import importlib
import os
import signal
import sys
from collections.abc import Sequence
from typing import NoReturn

from .. import PoolError, __version__
from ._output import UsageError, printable

# Only the chosen command is imported, so that `config` waits for neither NumPy nor rich.
_COMMANDS = {
    "demo": "count from threads and processes, and show speed and error",
    "run": "run a command with prometheus_client's metrics in a pool",
    "config": "print the flags that compile and link against the C header",
    "list": "list the named pools, and those that processes have open",
    "show": "print the series of a pool, or of saved snapshots",
    "watch": "show a pool's series live, with their rates",
    "serve": "serve a pool to Prometheus",
    "usage": "show which metrics take up a pool's space",
    "drop": "remove series from a pool, even one that is in use",
    "compact": "give back the space of a pool's removed series",
    "remove": "delete a pool",
    "plan": "choose a scheme for a range, a width or an error",
    "accuracy": "print or plot a scheme's error by count",
    "bench": "measure counters under contention on this machine",
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise UsageError(f"{message} (see '{self.prog} --help')")


def _parse(words: Sequence[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="scalable-counters",
        description="Counters that stay fast under contention and say how accurate they are.",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, summary in _COMMANDS.items():
        description = f"{summary[0].upper()}{summary[1:]}."
        command = commands.add_parser(name, help=summary, description=description)
        if name in words[:1]:
            module = importlib.import_module(f"{__name__}._{name}")
            module.add_arguments(command)
            command.set_defaults(run=module.run)
    return parser.parse_args(words)


def _fail(message: object, status: int) -> int:
    print(f"scalable-counters: {printable(str(message))}", file=sys.stderr)
    return status


def _replace_closed_streams() -> None:
    """Discards output to a stream that was closed at start-up, which Python sets to None."""
    for name in "stdout", "stderr":
        if getattr(sys, name) is None:
            setattr(sys, name, open(os.devnull, "w", errors="backslashreplace"))  # noqa: SIM115


def main(words: Sequence[str] | None = None) -> int:
    """Runs one command, and returns 0, or 2 for a mistake in the call, or 1 for another failure."""
    _replace_closed_streams()
    try:
        arguments = _parse(sys.argv[1:] if words is None else words)
        status: int | None = arguments.run(arguments)
        sys.stdout.flush()
    except UsageError as error:
        return _fail(error, 2)
    except BrokenPipeError:
        # The reader has gone, as `head` does. Spare the interpreter a second failure at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except (OSError, PoolError, ImportError, ValueError, RuntimeError, MemoryError) as error:
        return _fail(str(error) or type(error).__name__, 1)
    return status or 0
