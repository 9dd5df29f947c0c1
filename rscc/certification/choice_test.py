"""The sequential test, at one context, that a chosen system is less than δ worse than every rival.

Against each rival it is a two-system KN run: the choice, shifted up by δ − ε/2, with indifference zone
ε/2 and error β. If the rival is better by δ or more, the choice wins that run with probability at most β.
The choice must win them all, the run against the true best included, so β needs no multiplicity correction.
"""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats
from rscc.selectors.kn import kn_h_squared
from rscc.simulation.problem import Problem
from rscc.simulation.sampler import Sampler, block_size

BETA = 0.1
PASSED, FAILED, OUT_OF_BUDGET = range(3)
_ZONE = 1 / 8  # ε/2, as a share of δ


def judge_choice(
    problem: Problem, key: tuple[int | str, ...], n0: int, cap: int, item: tuple[int, Floats, int]
) -> Floats:
    """The verdict on the choice at one context, and the replications used: at most `cap`."""
    index, x, choice = item
    sampler = Sampler(problem, x, (*key, index), max_replications=2**62)  # `cap` is kept below
    zone = _ZONE * problem.delta
    rivals = np.delete(np.arange(sampler.p), choice)

    def leads(block: Floats) -> Floats:
        """The shifted choice less each rival, with a row for each rival."""
        return np.asarray(block.T[-1] - block.T[:-1] + (problem.delta - zone))

    first = leads(sampler.draw(n0, np.append(rivals, choice)))
    reach = kn_h_squared(2, n0, BETA) * first.var(axis=1, ddof=1)[:, None] / (2 * zone)
    sums, stage = first.sum(axis=1, keepdims=True), n0 - 1
    used = stage * sampler.p  # the loop counts the first stage's last replication
    while True:
        # `sums` has a column for each of the stages after `stage`. Each run ends at its first exit.
        n = sums.shape[1]
        width = np.maximum(0, reach - zone / 2 * np.arange(stage + 1, stage + n + 1))
        won, lost = sums > width, sums <= -width
        exits = won | lost
        ended = exits.any(axis=1)
        lengths = np.where(ended, exits.argmax(axis=1) + 1, n)
        defeats = lengths[lost[np.arange(len(rivals)), lengths - 1]]
        last = defeats.min() if len(defeats) else lengths.max()
        used += int(np.minimum(lengths, last).sum() + last)
        if len(defeats) or ended.all():
            return np.array([FAILED if len(defeats) else PASSED, used], dtype=float)
        rivals, reach, stage = rivals[~ended], reach[~ended], stage + n
        affordable = (cap - used) // (len(rivals) + 1)
        if affordable < 1:
            return np.array([OUT_OF_BUDGET, used], dtype=float)
        n = 1 if problem.simulate else block_size(4 * stage, len(rivals) + 1, affordable)
        sums = sums[~ended, -1:] + leads(sampler.draw(n, np.append(rivals, choice))).cumsum(axis=1)
