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
from rscc.problems.sampler import MAX_BLOCK, Sampler, all_systems

# The rows of the loops' two workspaces. Most keep the surviving systems in their first columns, but `used`
# is indexed by the block's rows, and `reach` by system.
_ALIVE, _USED, _ROWS = range(3)
_TOTAL, _NEAREST, _REACH = range(3)  # `reach` takes up the last p rows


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
        systems, stage = all_systems(p), 0
        numbers, work = np.empty((_REACH + p, p)), np.empty((3, p), np.intp)
        block = sampler._observe(systems, n0)
        _first_stage(block, kn_h_squared(p, n0, alpha) / 2 / delta, numbers)
        while True:
            left, sampler._allowance, horizon = _screen(
                block, systems, stage, delta, sampler._allowance, numbers, work, sampler._moments
            )
            if left == 1:
                return work.item(_ALIVE, 0)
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
def _first_stage(block: Floats, factor: float, numbers: Floats) -> None:
    """Start the totals, and fill in `reach` and each system's smallest reach to any other."""
    p, n0 = block.shape
    nearest, reach = numbers[_NEAREST], numbers[_REACH:]
    for i in range(p):
        numbers[_TOTAL, i], nearest[i] = 0.0, np.inf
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
            nearest[i] = value if value < nearest[i] else nearest[i]
            nearest[k] = value if value < nearest[k] else nearest[k]


@Compiled
def _screen(
    block: Floats,
    systems: Integers,
    stage: int,
    delta: float,
    allowance: int,
    numbers: Floats,
    work: Integers,
    moments: Floats,
) -> tuple[int, int, int]:
    """Run on from `stage` through `block`, whose rows belong to `systems`, and count what is used.

    Returns how many systems are left (`work[_ALIVE]` lists them), the allowance of replications left,
    and a guess at the most stages still to come.
    """
    alive, used, rows = work[_ALIVE], work[_USED], work[_ROWS]
    total, nearest, reach = numbers[_TOTAL], numbers[_NEAREST], numbers[_REACH:]
    left, n = len(systems), block.shape[1]
    for i in range(left):
        alive[i], rows[i] = systems[i], i
    r, closing = 0, 0.0
    open_until = 0.0  # the reach of some surviving pair, which keeps the region open
    while r < n and 1 < left <= allowance:
        allowance -= left
        top = -np.inf
        for i in range(left):
            total[i] += block[np.uintp(rows[i]), np.uintp(r)]  # unsigned indices need no check for wrapping
            top = total[i] if total[i] > top else top
        r += 1
        if stage == 0 and r < n:
            continue
        closing = (stage + r) * delta / 2

        dropped = False
        for i in range(left):
            if top - total[i] > nearest[i] - closing:  # otherwise no rival can be far enough ahead
                for k in range(left):
                    lead = total[k] - total[i]
                    if lead > 0 and lead > reach[np.uintp(alive[i]), np.uintp(alive[k])] - closing:
                        used[rows[i]], rows[i], dropped = r, -1, True
                        break
        if open_until > closing and not dropped:
            continue

        kept, open_until = 0, 0.0
        for i in range(left):
            if rows[i] >= 0:
                alive[kept], rows[kept], total[kept], nearest[kept] = alive[i], rows[i], total[i], nearest[i]
                for k in range(0 if open_until > closing else kept):
                    if reach[alive[kept], alive[k]] > open_until:
                        open_until = reach[alive[kept], alive[k]]
                kept += 1
        left = kept
        if not open_until > closing:
            break

    widest, leader = 0.0, 0
    for i in range(left):
        used[rows[i]] = r
        leader = i if total[i] > total[leader] else leader
        widest = reach[alive[0], alive[i]] if i and reach[alive[0], alive[i]] > widest else widest
    if not open_until > closing:  # the region has closed, or one system is left
        alive[0], left = alive[leader], 1
    absorb(moments, block, systems, used)
    horizon = (widest - closing) * 2 / delta + 1
    return left, allowance, int(horizon) if horizon < MAX_BLOCK else MAX_BLOCK
