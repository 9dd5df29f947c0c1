"""Killing a family of processes, whichever groups they have moved to.

A keeper runs this as a script, with the process ids of its members. So it imports nothing of rscc's.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Iterable
from contextlib import suppress

import psutil

KEEPER = "rscc-keeper"  # among a keeper's arguments


def sweep(roots: Iterable[int]) -> list[psutil.Process]:
    """Kill these processes and their descendants, except keepers. Those tidy up and end, and are returned."""
    family, keepers = [], []
    for root in roots:
        with suppress(psutil.Error):
            family += [process := psutil.Process(root), *process.children(recursive=True)]
    for process in family:
        with suppress(psutil.Error):
            if KEEPER in process.cmdline():
                keepers.append(process)
    for process in family:
        with suppress(psutil.Error):
            if process not in keepers and process.parent() not in keepers:
                process.kill()
    return keepers


def await_end(processes: list[psutil.Process], seconds: float) -> None:
    """Wait a while for processes that are not this one's children."""
    deadline = time.monotonic() + seconds
    for process in processes:
        with suppress(psutil.Error):
            while process.status() != psutil.STATUS_ZOMBIE and time.monotonic() < deadline:
                time.sleep(0.01)


if __name__ == "__main__":
    sweep(map(int, sys.argv[1:]))
