"""Processes that cannot outlive this one, however it ends."""

from __future__ import annotations

import os
import signal
import subprocess
from contextlib import suppress
from typing import Any

import psutil

AVAILABLE = os.name == "posix"

# A shell waits for its input to close. Unlike a thread, it cannot be held up by a simulator that has the GIL.
_KEEPER = 'read _; [ -z "$1" ] || rm -rf -- "$1"; kill -9 0'
private: set[int] = set()  # descriptors that a fork must not hold open, because their closing is a signal


class Group:
    """A process group that is killed, and its `folder` removed, when this process ends."""

    def __init__(self, folder: str = "") -> None:
        reader, self._lifeline = os.pipe()
        private.add(self._lifeline)
        quiet = subprocess.DEVNULL
        command = ["/bin/sh", "-c", _KEEPER, "rscc-keeper", folder]
        self._keeper = subprocess.Popen(command, stdin=reader, stdout=quiet, stderr=quiet, process_group=0)
        os.close(reader)
        self.id = self._keeper.pid

    def kill(self, member: int | None = None) -> None:
        """Kill the group now, and any descendants of `member` that have left it."""
        strays: list[Any] = []
        with suppress(psutil.Error):
            strays = psutil.Process(member).children(recursive=True) if member else []
        with suppress(OSError):
            os.killpg(self.id, signal.SIGKILL)
        for stray in strays:
            with suppress(psutil.Error):
                stray.kill()
        self._keeper.wait()
        private.discard(self._lifeline)
        os.close(self._lifeline)


def describe_end(status: int) -> str:
    """Such as "status 3" or "signal SIGSEGV", from a return code as `subprocess` gives it."""
    with suppress(ValueError):
        return f"signal {signal.Signals(-status).name}"
    return f"status {status}"


def _drop_private() -> None:
    with open(os.devnull, "rb") as nothing:  # noqa: PTH123
        while private:
            os.dup2(nothing.fileno(), private.pop(), inheritable=False)


if AVAILABLE:
    os.register_at_fork(after_in_child=_drop_private)
