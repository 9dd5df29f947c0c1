"""The steady state of an M/M/c queue with limited room."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats


def waiting_chances(loads: Floats, servers: int, room: int) -> Floats:
    """The chance that 0, 1, ..., `room` customers wait: a row for each offered load."""
    busy = np.minimum(np.arange(1, servers + room + 1), servers)
    weights = (loads[:, None] / busy).cumprod(axis=1)  # of 1, 2, ... customers present; that of none is 1
    weights[:, servers - 1] += 1 + weights[:, : servers - 1].sum(axis=1)
    waiting = weights[:, servers - 1 :]
    return np.asarray(waiting / waiting.sum(axis=1, keepdims=True))
