"""What a selector found at each design point. One point's is a plain array, which a checkpoint keeps."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.simulation.moments import SQUARES
from rscc.simulation.sampler import Sampler

_ROWS = 4  # of one set of moments


def outcome(sampler: Sampler, winner: int) -> Floats:
    """A row with the winner and whether the stream was used; the moments; and any paired ones."""
    moments, paired = sampler.moments, sampler.paired(winner)
    rows = np.empty((1 + _ROWS * (1 if paired is None else 2), sampler.p))
    rows[0], rows[1 : 1 + _ROWS] = winner, moments
    rows[0, 1] = (paired is None and moments.item(SQUARES, winner) > 0) or sampler.is_random
    if paired is not None:
        rows[1 + _ROWS :] = paired
    return rows


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Those of all m design points.

    Attributes:
        winners: (m,) the system selected at each.
        moments: (m, 4, p) the systems' moments.
        paired: Under common random numbers, those of each system less the winner.
        random: Whether the simulator is known to have used its random stream.
    """

    winners: Integers
    moments: Floats
    paired: Floats | None = None
    random: bool = False

    @classmethod
    def of(cls, outcomes: Iterable[Floats]) -> Outcomes:
        listed = list(outcomes)
        height = min(len(rows) for rows in listed)
        stacked = np.array([rows[:height] for rows in listed])
        paired = stacked[:, 1 + _ROWS :] if height > 1 + _ROWS else None
        return cls(
            stacked[:, 0, 0].astype(np.intp), stacked[:, 1 : 1 + _ROWS], paired, bool(stacked[:, 0, 1].any())
        )
