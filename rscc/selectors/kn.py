"""The fully sequential procedure of Kim and Nelson (2001), with c = 1.

In terms of the sums of r replications, system i is dropped when some l has

    sumₗ − sumᵢ > max(0, reachᵢₗ − r·δ/2),   where reachᵢₗ = h²·S²ᵢₗ/(2δ).

That is the usual rule on means, times r. A compiled loop applies it stage by stage to a block of
observations, so drawing ahead changes neither the winner nor any count.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rscc.arrays import Floats, Integers
from rscc.jit import Compiled
from rscc.problems.moments import absorb
from rscc.problems.sampler import MAX_BLOCK, Sampler

# The rows of the loops' integer workspace.
_ALIVE, _USED, _ROWS = range(3)


@dataclass(frozen=True)
class KN:
    """Sample every surviving system once more, and drop those clearly behind, until one is left.

    It screens once before any further sampling. It also stops when the continuation region has closed
    for every surviving pair, so exact ties finish, in favour of the first of the tied systems.
    """

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        p = sampler.p
        if sampler._allowance < n0 * p:
            sampler._stop()
        systems, stage = np.arange(p), 0
        reach, sums, work = np.empty((p, p)), np.zeros((2, p)), np.empty((3, p), np.intp)
        block = sampler._observe(systems, n0)
        _first_stage(block, kn_h_squared(p, n0, alpha) / 2 / delta, reach, sums)
        while True:
            left, sampler._allowance, horizon = _screen(
                block, systems, stage, delta, sampler._allowance, reach, sums, work, sampler._moments
            )
            if left == 1:
                return int(work[_ALIVE, 0])
            if sampler._allowance < left:
                sampler._stop()
            stage += block.shape[1]
            if left < len(systems):
                systems = work[_ALIVE, :left].copy()
            block = sampler._observe(systems, sampler._look_ahead(stage, left, horizon))


@lru_cache(maxsize=256)
def kn_h_squared(p: int, n0: int, alpha: float) -> float:
    """h² = (n0 − 1)·((2α/(p − 1))^(−2/(n0 − 1)) − 1).

    >>> round(kn_h_squared(2, 3, 0.05), 6)
    18.0
    """
    exponent = -2 / (n0 - 1)
    return float((n0 - 1) * (max(2 * alpha / (p - 1), 1e-150) ** exponent - 1))


@Compiled
def _first_stage(block: Floats, factor: float, reach: Floats, sums: Floats) -> None:
    """Fill in `reach`, and in `sums[1]` each system's smallest reach to any other."""
    p, n0 = block.shape
    for i in range(p):
        sums[1, i] = np.inf
    for i in range(p):
        for k in range(i):
            first = block[i, 0] - block[k, 0]
            total = squares = 0.0
            for r in range(n0):
                difference = block[i, r] - block[k, r] - first
                total += difference
                squares += difference * difference
            variance = (squares - total * total / n0) / (n0 - 1)
            reach[i, k] = reach[k, i] = value = factor * variance if variance > 0 else 0.0
            if value < sums[1, i]:
                sums[1, i] = value
            if value < sums[1, k]:
                sums[1, k] = value


@Compiled
def _screen(
    block: Floats,
    systems: Integers,
    stage: int,
    delta: float,
    allowance: int,
    reach: Floats,
    sums: Floats,
    work: Integers,
    moments: Floats,
) -> tuple[int, int, int]:
    """Run on from `stage` through `block`, whose rows belong to `systems`, and count what is used.

    Returns how many systems are left (`work[_ALIVE]` lists them), the allowance of replications left,
    and a guess at the most stages still to come.
    """
    alive, used, rows, total, nearest = work[_ALIVE], work[_USED], work[_ROWS], sums[0], sums[1]
    left, n = len(systems), block.shape[1]
    for i in range(left):
        alive[i], used[i], rows[i] = systems[i], 0, i
    closing = 0.0
    for r in range(n):
        if left == 1 or allowance < left:
            break
        allowance -= left
        leader = alive[0]
        for i in range(left):
            total[alive[i]] += block[rows[i], r]
            used[rows[i]] += 1
            if total[alive[i]] > total[leader]:
                leader = alive[i]
        if stage == 0 and r < n - 1:
            continue
        closing = (stage + r + 1) * delta / 2

        dropped = False
        for i in range(left):
            j = alive[i]
            if total[leader] - total[j] > nearest[j] - closing:  # otherwise no rival can be far enough ahead
                for k in range(left):
                    lead = total[alive[k]] - total[j]
                    if lead > 0 and lead > reach[j, alive[k]] - closing:
                        rows[i], dropped = -1, True
                        break
        if dropped:
            kept = 0
            for i in range(left):
                if rows[i] >= 0:
                    alive[kept], rows[kept] = alive[i], rows[i]
                    kept += 1
            left = kept

        still_open = False
        for i in range(left):
            for k in range(i):
                still_open |= reach[alive[i], alive[k]] > closing
            if still_open:
                break
        if not still_open:
            alive[0], left = leader, 1

    absorb(moments, block, systems, used)
    widest = 0.0
    for i in range(left):
        if alive[i] != alive[0] and reach[alive[0], alive[i]] > widest:
            widest = reach[alive[0], alive[i]]
    horizon = (widest - closing) * 2 / delta + 1
    return left, allowance, int(horizon) if horizon < MAX_BLOCK else MAX_BLOCK
