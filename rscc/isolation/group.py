"""Processes that cannot outlive this one, however it ends."""

from __future__ import annotations

import os
import signal
import subprocess
import sys
from contextlib import suppress

from rscc.isolation import sweep

AVAILABLE = os.name == "posix"

# A shell waits for its input to close. Unlike a thread, it cannot be held up by a simulator that has the GIL.
_KEEPER = 'read -r members; "$2" -P "$3" $members; [ -z "$1" ] || rm -rf -- "$1"; kill -9 0'
_lifelines: set[int] = set()  # the keepers' inputs


class Group:
    """A process group that is killed, and its `folder` removed, when this process ends."""

    def __init__(self, folder: str = "") -> None:
        quiet = subprocess.DEVNULL
        command = ["/bin/sh", "-c", _KEEPER, sweep.KEEPER, folder, sys.executable, sweep.__file__]
        pipe, self._lifeline = os.pipe()
        _lifelines.add(self._lifeline)
        self._keeper = subprocess.Popen(command, stdin=pipe, stdout=quiet, stderr=quiet, process_group=0)
        os.close(pipe)
        self.id, self._members = self._keeper.pid, list[int]()

    def add(self, member: int) -> None:
        """Name a process that was started in the group, so that it is found even if it leaves."""
        self._members.append(member)
        os.write(self._lifeline, b"%d " % member)

    def kill(self, *, members_ended: bool = False) -> None:
        """Kill the group now, and those of its members' descendants that have left it."""
        sweep.sweep([] if members_ended else self._members)
        with suppress(OSError):
            os.killpg(self.id, signal.SIGKILL)
        self._keeper.wait()
        _lifelines.discard(self._lifeline)
        os.close(self._lifeline)


def describe_end(status: int) -> str:
    """Such as "status 3" or "signal SIGSEGV", from a return code as `subprocess` gives it."""
    with suppress(ValueError):
        return f"signal {signal.Signals(-status).name}"
    return f"status {status}"


def _let_go() -> None:
    """A fork that the user's code makes, as for a process pool, must not keep a lifeline open."""
    while _lifelines:
        os.close(_lifelines.pop())


if AVAILABLE:
    os.register_at_fork(after_in_child=_let_go)
