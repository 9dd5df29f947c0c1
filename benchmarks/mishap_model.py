"""The simulator of mishaps.py. It imports little, because every fault starts a new process that loads it."""

import os
import signal
import time
from contextlib import suppress


def simulate(folder, x, system, rng):
    """A call that finds an order in `folder` takes it, and obeys it halfway through its random numbers."""
    output = rng.normal(system * (x[0] - 0.5), 0.3)
    with suppress(FileNotFoundError):
        order = (folder / "order").rename(folder / f"taken by {os.getpid()}").read_text()
        if order == "simulator hung":
            time.sleep(1e6)
        os.kill(os.getppid() if order == "child killed" else os.getpid(), signal.SIGKILL)
    time.sleep(0.002)
    return output + rng.normal(0, 0.1)


def mean(points):
    return (points - 0.5) * [-1, 1]
