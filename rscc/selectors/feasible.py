"""KN with constraints, after Andradóttir and Kim (2010): feasibility and comparison are tested together.

Every test is KN's triangle on a sum of r replications. It ends once |sum| ≥ max(0, h²·S²/(2ε) − r·ε/2), where
ε is δ for a difference of two systems, and one tolerance for a slack. α is shared equally among the p·c tests
of feasibility and the p − 1 comparisons with the best.
"""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Flags, Floats
from rscc.core.goodness import best_feasible
from rscc.simulation.sampler import Sampler


def select_feasible(sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
    """The best system that is not unacceptable; or if all are found infeasible, the closest."""
    p, first = sampler.p, sampler.draw_all(n0)
    beta = alpha / (p * sampler.constraints + p - 1)
    h_squared = (n0 - 1) * (max(2 * beta, 1e-150) ** (-2 / (n0 - 1)) - 1)
    apart = np.array([(first[0] - first[0][:, [i]]).var(axis=0, ddof=1) for i in range(p)])
    reach, slack_reach = h_squared * apart / (2 * delta), h_squared * first[1:].var(axis=1, ddof=1) / 2

    sums, r, alive = first.sum(axis=1), n0, np.ones(p, bool)
    met, beats, compared = np.zeros(slack_reach.shape, bool), np.zeros((p, p), bool), np.eye(p, dtype=bool)
    while True:
        decided = ~met & _has_left(sums[1:], slack_reach - r / 2)
        alive &= ~(decided & (sums[1:] < 0)).any(axis=0)
        met |= decided & alive
        leads = sums[0][:, None] - sums[0]
        decided = ~compared & np.outer(alive, alive) & _has_left(leads, reach - r * delta / 2)
        beats |= decided & ((leads > 0) | ((leads == 0) & np.tri(p, dtype=bool).T))
        compared |= decided
        feasible = alive & met.all(axis=0)
        alive &= ~beats[feasible].any(axis=0)  # only a feasible system can put out another
        if not alive.any():
            return int(best_feasible(sampler.means, sampler.slacks.min(axis=0)))
        if alive.sum() == 1 and feasible[alive].all():
            return int(alive.argmax())
        # A feasible system whose comparisons are all over waits for the verdict on those that beat it.
        needed = (alive & ~(feasible & compared[:, alive].all(axis=1))).nonzero()[0]
        n = sampler.worthwhile(r)
        sums[:, needed] += sampler.draw_all(n, needed).sum(axis=1)
        r += n


def _has_left(sums: Floats, half_width: Floats) -> Flags:
    return np.asarray(np.abs(sums) >= half_width)
