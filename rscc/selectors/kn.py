"""The fully sequential procedure of Kim and Nelson (2001), with c = 1.

Their rule on means, times r, is a rule on the sums of r replications: system i is dropped when some l has

    sumₗ − sumᵢ > r·Wᵢₗ(r) = max(0, reachᵢₗ − r·δ/2),   where reachᵢₗ = h²·S²ᵢₗ/(2δ).

It is applied stage by stage within each block, so drawing ahead changes neither the winner nor any count.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import ClassVar

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.jit import Compiled
from rscc.selectors.feasible import select_feasible
from rscc.simulation.sampler import MAX_BLOCK, Sampler


@dataclass(frozen=True)
class KN:
    """Sample every surviving system once more, and drop those clearly behind, until one is left.

    It screens once before any further sampling. It also stops when the continuation region has closed
    for every surviving pair, so exact ties finish, in favour of the first of the tied systems.

    With constraints it also tests each system's feasibility, and only a feasible one can drop another.
    """

    checks_feasibility: ClassVar[bool] = True

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        if sampler.constraints:
            return select_feasible(sampler, delta=delta, alpha=alpha, n0=n0)
        p = sampler.p
        alive, used, sums, reach = np.arange(p), np.empty(p, np.intp), np.zeros(p), np.empty((p + 1, p))
        first, r = sampler.draw(n0), n0
        _fill_reach(reach, first, kn_h_squared(p, n0, alpha) / 2 / delta)
        left, most = _screen(first, 0, delta, reach, sums, alive, used)
        while left > 1:
            alive, used = alive[:left], used[:left]
            block = sampler.peek(alive, most)
            left, most = _screen(block, r, delta, reach, sums, alive, used)
            sampler.keep(used)
            r += len(block)
        return alive.item(0)


@lru_cache(maxsize=256)
def kn_h_squared(p: int, n0: int, alpha: float) -> float:
    """h² = (n0 − 1)·((2α/(p − 1))^(−2/(n0 − 1)) − 1).

    >>> round(kn_h_squared(2, 3, 0.05), 6)
    18.0
    """
    exponent = -2 / (n0 - 1)
    return float((n0 - 1) * (max(2 * alpha / (p - 1), 1e-150) ** exponent - 1))


@Compiled
def _is_beaten(deficit: float, reach: float, closing: float) -> bool:
    """KN's rule, for a sum that trails another by `deficit`. `closing` is r·δ/2."""
    return deficit > 0 and deficit > reach - closing


@Compiled
def _fill_reach(reach: Floats, first: Floats, factor: float) -> None:
    """reachᵢₗ = factor·S²ᵢₗ from the first stage. A last row holds each system's smallest reach."""
    (n, p), nearest = first.shape, reach[-1]
    for i in range(p):
        reach[i, i], nearest[i] = 0.0, np.inf
        for k in range(i):
            total = squares = 0.0
            for r in range(n):  # about the first difference, so that equal ones give exactly zero
                difference = first[r, i] - first[r, k] - (first[0, i] - first[0, k])
                total += difference
                squares += difference * difference
            reach[i, k] = reach[k, i] = factor * max(0.0, (squares - total * total / n) / (n - 1))
            nearest[i], nearest[k] = min(nearest[i], reach[i, k]), min(nearest[k], reach[i, k])


@Compiled
def _screen(
    block: Floats, r: int, delta: float, reach: Floats, sums: Floats, alive: Integers, used: Integers
) -> tuple[int, int]:
    """Add the rows of `block` to the sums of r stages, and apply the rule after each, from stage n0 on.

    The columns, `sums` and `used` follow `alive`. A dropped system's sum becomes −∞.
    `used` gets how many rows of each column count, and the survivors move to the front of `alive`. Returns
    their number, and the stages until the first one's region has closed against all the others.
    """
    (n, k), nearest = block.shape, reach[-1]
    widest, closing, row = 0.0, 0.0, 0
    used[:] = n
    while row < n:
        top = -np.inf
        for i in range(k):
            sums[i] += block[np.uintp(row), i]  # an unsigned index needs no check for wrapping round
            top = sums[i] if sums[i] > top else top
        row += 1
        closing = (r + row) * delta / 2
        if r == 0 and row < n:
            continue
        for i in range(k):
            if sums[i] > -np.inf and top - sums[i] > nearest[i] - closing:  # or no rival can be so far ahead
                for rival in range(k):
                    if _is_beaten(sums[rival] - sums[i], reach[alive[i], alive[rival]], closing):
                        used[i], widest = -row, 0.0
                        break
        if not widest > closing:  # drop the beaten together, and look for a pair whose region is still open
            for i in range(k):
                if used[i] < 0:
                    used[i], sums[i] = row, -np.inf
                for rival in range(i if sums[i] > -np.inf and not widest > closing else 0):
                    widest = max(widest, reach[alive[i], alive[rival]] if sums[rival] > -np.inf else 0.0)
            if not widest > closing:
                best = 0  # not by argmax, for which each process would import much of numba and SciPy
                for i in range(k):
                    used[i] = min(used[i], row)
                    best = i if sums[i] > sums[best] else best
                alive[0] = alive[best]
                return 1, 0
    left, widest = 0, 0.0
    for i in range(k):
        if sums[i] > -np.inf:
            alive[left], sums[left], nearest[left] = alive[i], sums[i], nearest[i]
            left, widest = left + 1, max(widest, reach[alive[0], alive[i]])
    return left, int(min(MAX_BLOCK, (widest - closing) * 2 / delta + 1))
