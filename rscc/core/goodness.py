"""What counts as a good selection."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats


def optimality_gaps(means: Floats, minimize: bool) -> Floats:
    """How far each system is from the best, for means with a column for each system."""
    scores = -means if minimize else means
    return np.asarray(scores.max(axis=-1, keepdims=True) - scores)


def good_below(delta: float, means: Floats) -> float:
    """The gap below which a selection is good: δ, less an allowance for rounding in these means.

    A gap of exactly δ is bad, and must stay so when it is computed as 0.9999999999999999·δ.
    """
    rounding = 16 * np.finfo(float).eps * float(np.abs(means).max())
    return float(delta - min(max(1e-9 * delta, rounding), 1e-3 * delta))
