"""Running `watch` on a clock of its own, and commands in a terminal."""

import contextlib
import json
import os
import pty
import re
import subprocess
import sys
import termios
from types import SimpleNamespace

from programs import TIMEOUT

from scalable_counters.cli import _watch, main


def frames_of(path, capsys, monkeypatch, *actions, status=0, start=0.0, flags=()):
    """Runs `watch` on a fake clock, and returns its frames. One action runs between each two."""
    clock, pending = SimpleNamespace(now=start), [lambda: None, *actions]

    def sleep(seconds):
        clock.now += seconds
        pending.pop(0)()

    fake = SimpleNamespace(sleep=sleep, monotonic=lambda: clock.now, time=lambda: clock.now)
    monkeypatch.setattr(_watch, "time", fake)
    words = ["watch", str(path), "--json", "--interval", "2", "--frames", str(len(pending))]
    assert main([*words, *flags]) == status
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def screen_of(rows, columns, *words):
    """The lines that a command leaves on a terminal of that size."""
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (rows, columns))
    environment = {key: os.environ[key] for key in os.environ.keys() - {"LINES", "COLUMNS"}}
    command = [sys.executable, "-m", "scalable_counters", *map(str, words)]
    options = {"stdin": terminal, "stdout": terminal, "env": {**environment, "TERM": "xterm"}}
    with subprocess.Popen(command, **options) as process, open(screen, "rb", 0) as file:
        os.close(terminal)
        written = b""
        with contextlib.suppress(OSError):  # how a terminal says that its writer has gone
            while chunk := file.read(4096):
                written += chunk
        assert process.wait(TIMEOUT) == 0
    last_frame = written.decode().rpartition("\x1b[?1049l")[2]
    return re.sub(r"\x1b\[[0-9;?]*[a-zA-Z]", "", last_frame).splitlines()
