"""Scoring policies at a problem's test points."""

from __future__ import annotations

from typing import Any

import numpy as np

from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.goodness import judged
from rscc.core.jit import Compiled
from rscc.policy.policy import Policy
from rscc.simulation.problem import Problem
from rscc.study.tiles import Tiles


class Scorer:
    """Holds the test points and the gap of every system there, arranged for scoring many policies."""

    def __init__(self, problem: Problem, points: Floats, means: Floats, slack: Floats | None = None) -> None:
        self._tiles = Tiles(points, problem.covariates.scale)
        self._coding = problem.covariates.coding
        tables: tuple[Any, Any] = judged(means, problem.minimize, problem.delta, slack)
        self._gaps, self._good = (np.ascontiguousarray(each[self._tiles.order].T) for each in tables)

    def score(self, policy: Any) -> tuple[float, float, Integers]:
        """The policy's PGS, its mean optimality gap, and its selection at each test point."""
        if type(policy) is Policy:
            tiled = self._tiles.select(policy.rule, len(self._gaps))
        else:  # a user's own, which takes labels and not their codes
            tiled = self._tiles.select(policy, len(self._gaps), self._coding.contexts)
        chosen = np.empty_like(tiled)
        good, loss = _tally(tiled, self._gaps, self._good, self._tiles.order.view(np.uintp), chosen)
        return good / len(chosen), loss / len(chosen), chosen


@Compiled
def _tally(
    tiled: Integers, gaps: Floats, is_good: Flags, order: Integers, chosen: Integers
) -> tuple[int, float]:
    """Count the good selections and sum the gaps, while putting the selections in the points' own order."""
    good, loss = 0, 0.0
    for i in range(len(tiled)):
        j = np.uintp(tiled[i])  # an unsigned index needs no check for wrapping round
        good += is_good[j, i]
        loss += gaps[j, i]
        chosen[order[i]] = tiled[i]
    return good, loss
