"""Confidence statements about the mean of independent values, most of which may be 0 and a few large."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.streams import stream

_DRAWS = 10_000  # of the weights, so that a bound's own error is about 1% of its margin
_HELD = 2**21  # numbers at once


def mean_interval(values: Floats, confidence: float, rare: float = 0.0) -> tuple[float, float, float]:
    """The mean, and Student's interval for it, widened for skewed values.

    A sample that missed its rare extremes has both a low mean and a small variance. So each end is found as
    if one more value had come up beyond it: the furthest on that side, or one at a distance of `rare`.
    """
    from scipy.special import stdtrit

    mean, n, ends = float(values.mean()), len(values) + 1, []
    for side in (-1, 1):
        more = np.append(values, mean + side * max((side * (values - mean)).max(), rare))
        ends.append(
            float(more.mean() + side * stdtrit(n - 1, (1 + confidence) / 2) * more.std(ddof=1) / n**0.5)
        )
    return mean, *ends  # type: ignore[return-value]


def upper_bound(values: Floats, top: float, confidence: float) -> float:
    """Gaffke's bound on the mean of values that are never above `top` (Learned-Miller and Thomas 2019).

    It is the quantile of Σ wᵢ·vᵢ over the values and `top`, for weights w that are uniform on the simplex.
    """
    rng, held, step = stream("Gaffke's bound"), np.append(values, top), max(1, _HELD // (len(values) + 1))
    means = [rng.dirichlet(np.ones(len(held)), min(step, _DRAWS - i)) @ held for i in range(0, _DRAWS, step)]
    return float(np.quantile(np.concatenate(means), confidence))
