"""Recognising an output that has no noise and is linear, such as a fixed cost."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats

_SPARE = 2  # more points than coefficients, so that a plane through them is no coincidence
_ROUNDING = 1e-10  # of the largest value: a residual up to this is exact


def exact_plane(columns: Floats, values: Floats) -> tuple[float, Floats] | None:
    """The intercept and slopes that give every one of the values, if there are such."""
    if len(values) > _SPARE and np.ptp(values) == 0:
        return float(values[0]), np.zeros(columns.shape[1])
    if len(values) <= _SPARE:
        return None
    centre, widths = columns.mean(axis=0), np.ptp(columns, axis=0)
    widths[widths == 0] = 1
    standard = (columns - centre) / widths
    slopes, _, rank, _ = np.linalg.lstsq(standard, values - values.mean())
    misfit = np.abs(values - values.mean() - standard @ slopes).max()
    if len(values) < 1 + rank + _SPARE or misfit > _ROUNDING * np.abs(values).max():
        return None
    return float(values.mean() - centre @ (slopes / widths)), slopes / widths
