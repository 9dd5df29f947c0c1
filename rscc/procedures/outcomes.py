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
    """A row with the winner and whether the stream was used; then moments: its own, slacks', and paired."""
    moments, paired = sampler.moments, sampler.paired(winner)
    sets = [moments, *sampler.slack_moments] + ([] if paired is None else [paired])
    rows = np.concatenate([moments[:1], *sets])
    rows[0] = winner
    rows[0, 1] = (paired is None and any(moments[SQUARES].tolist())) or sampler.is_random
    return rows


@dataclass(frozen=True, eq=False)
class Outcomes:
    """Those of all m design points.

    Attributes:
        winners: (m,) the system selected at each.
        moments: (m, 4, p) the systems' moments.
        paired: Under common random numbers, those of each system less the winner.
        random: Whether the simulator is known to have used its random stream.
        slacks: With constraints, (c, m, 4, p) the moments of each one's slack.
    """

    winners: Integers
    moments: Floats
    paired: Floats | None = None
    random: bool = False
    slacks: Floats | None = None

    @classmethod
    def of(cls, outcomes: Iterable[Floats], constraints: int) -> Outcomes:
        listed = list(outcomes)
        height = min(len(rows) for rows in listed)
        stacked = np.array([rows[:height] for rows in listed])
        sets = stacked[:, 1:].reshape(len(listed), -1, _ROWS, stacked.shape[2])
        return cls(
            winners=stacked[:, 0, 0].astype(np.intp),
            moments=sets[:, 0],
            paired=sets[:, -1] if sets.shape[1] > 1 + constraints else None,
            random=bool(stacked[:, 0, 1].any()),
            slacks=sets[:, 1 : 1 + constraints].swapaxes(0, 1) if constraints else None,
        )
