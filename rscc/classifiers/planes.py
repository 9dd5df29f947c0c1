"""The rule of TS and TS+: select the highest of p planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.classifiers.base import in_parts
from rscc.core.arrays import Floats, Integers


@dataclass(frozen=True, eq=False)
class HighestPlane:
    """`coefficients` has a row for each system: its intercept, then its slopes."""

    coefficients: Floats

    def predict(self, points: Floats) -> Integers:
        return in_parts(self._highest, points, len(self.coefficients))

    def _highest(self, points: Floats) -> Integers:
        # Not a matrix product, whose rounding would depend on how many points are asked about together.
        heights = self.coefficients[:, 0]
        for column in range(points.shape[1]):
            heights = heights + points[:, column, None] * self.coefficients[:, column + 1]
        return np.asarray(heights.argmax(axis=1))
