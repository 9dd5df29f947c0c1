"""The rule of TS and TS+: select the highest of p planes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.arrays import Floats, Integers
from rscc.classifiers.base import COMPILED_FROM
from rscc.jit import Compiled

_STRIP = 512  # points that stay in the processor's first cache together


@dataclass(frozen=True, eq=False)
class HighestPlane:
    """`coefficients` has a row for each system: its intercept, then its slopes."""

    coefficients: Floats

    def predict(self, points: Floats) -> Integers:
        if len(points) >= COMPILED_FROM:
            found = np.empty(len(points), np.intp)
            _highest(np.ascontiguousarray(points.T), self.coefficients, np.empty((2, _STRIP)), found)
            return found
        # Not a matrix product, whose rounding would depend on how many points are asked about together.
        heights = self.coefficients[:, 0]
        for column in range(points.shape[1]):
            heights = heights + points[:, column, None] * self.coefficients[:, column + 1]
        return np.asarray(heights.argmax(axis=1))


@Compiled
def _highest(columns: Floats, coefficients: Floats, scratch: Floats, found: Integers) -> None:
    height, best = scratch[0], scratch[1]
    for start in range(0, len(found), _STRIP):
        out = found[start : start + _STRIP]
        for i in range(len(out)):
            best[i], out[i] = -np.inf, 0
        for j in range(len(coefficients)):
            intercept = coefficients[j, 0]
            for i in range(len(out)):
                height[i] = intercept
            for c in range(len(columns)):
                strip, slope = columns[c, start : start + _STRIP], coefficients[j, c + 1]
                for i in range(len(out)):
                    height[i] += strip[i] * slope
            for i in range(len(out)):
                higher = height[i] > best[i]
                out[i] = j if higher else out[i]
                best[i] = height[i] if higher else best[i]
