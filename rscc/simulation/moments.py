"""Running sample moments: a (4, p) array with a column for each system."""

from __future__ import annotations

from functools import cache

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.jit import Compiled

COUNT, MEAN, SQUARES, CUBES = range(4)  # the last two are sums of powers of the deviations from the mean


@cache
def no_moments(p: int) -> Floats:
    """The moments of no observations, to be copied."""
    moments = np.zeros((4, p))
    moments[MEAN] = np.nan
    return moments


def sample_variances(moments: Floats) -> Floats:
    """The variances in one set of moments, or in a stack of them; NaN below two observations."""
    freedom = moments[..., COUNT, :] - 1
    return moments[..., SQUARES, :] / np.where(freedom > 0, freedom, np.nan)


@Compiled
def absorb(moments: Floats, block: Floats, systems: Integers, used: Integers | None) -> None:
    """Add row i of `block`, or its first `used[i]` observations, to the moments of `systems[i]`."""
    for i in range(len(systems)):
        j, n = systems[i], block.shape[1] if used is None else used[i]
        if n == 0:
            continue
        # Working about the mean so far avoids cancellation, and keeps a zero variance exactly zero.
        centre = moments[MEAN, j] if moments[COUNT, j] > 0 else block[i, 0]
        total = squares = cubes = 0.0
        for r in range(n):
            deviation = block[i, r] - centre
            total += deviation
            squares += deviation * deviation
            cubes += deviation * deviation * deviation
        moments[COUNT, j] += n
        shift = total / moments[COUNT, j]
        moments[MEAN, j] = centre + shift
        moments[CUBES, j] += cubes - 3 * shift * (moments[SQUARES, j] + squares) + 2 * total * shift * shift
        if squares > total * shift:
            moments[SQUARES, j] += squares - total * shift
