"""Each decision's axis, bent toward a logarithm if its best values lie near the low end.

People give an amount a generous range, and the best is then in its first tenth. There a cost such as 1/u is a
wall on one side and a gentle slope on the other, but in log u it is a bowl. So a coordinate u becomes

    w = log(1 + a·u)/log(1 + a),

which also runs from 0 to 1. With a *bend* a of 0, it is u.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Flags, Floats
from rscc.decisions.axes import FURTHEST, Axis
from rscc.decisions.grid import Grid

_LOWEST_MEAN = 0.02  # of an axis. Or a best value at the very end would leave the rest no room.


@dataclass(frozen=True, eq=False)
class Warp:
    """Below 0 it goes on straight. Its field is part of the policy format."""

    bends: Floats

    @classmethod
    def about(cls, grid: Grid, rows: Floats) -> Warp:
        """For their mean coordinate m, a = 1/m − 2. That is about log(u + m), and nothing from m = ½ up."""
        means = grid.coordinates_of(rows).mean(axis=0).clip(_LOWEST_MEAN, 1 / 2)
        return cls(np.minimum(1 / means - 2, [_logarithmic_bend(axis) for axis in grid.axes]))

    def __call__(self, u: Floats) -> Floats:
        bent, a, length = self._parts
        if not bent.any():
            return u
        below = np.maximum(a * np.minimum(u, 0), -FURTHEST * length)
        return np.where(bent, (np.log1p(a * np.maximum(u, 0)) + below) / length, u)

    def inverse(self, w: Floats) -> Floats:
        bent, a, length = self._parts
        return np.where(bent, (np.expm1(length * w.clip(0, 1 + FURTHEST)) + length * np.minimum(w, 0)) / a, w)

    def slope(self, u: Floats) -> Floats:
        bent, a, length = self._parts
        return np.where(bent, a / (1 + a * np.maximum(u, 0)) / length, 1)

    @cached_property
    def _parts(self) -> tuple[Flags, Floats, Floats]:
        """Which axes are bent; and a and log(1 + a), with stand-ins for the others."""
        a = np.where(bent := self.bends > 0, self.bends, 1)
        return bent, a, np.log1p(a)


STRAIGHT = Warp(np.zeros(1))


def _logarithmic_bend(axis: Axis) -> float:
    """That which gives the logarithm of the value plus a step. It is 0 for what is no plain amount."""
    low, high = axis.ends
    is_amount = axis.ordered and 0 <= low < high and not axis.logarithmic
    return float((high - low) / (low + axis.least_step)) if is_amount else 0.0
