"""The best trees on a coarse grid of two covariates, found exactly by dynamic programming over rectangles."""

from __future__ import annotations

from typing import Any

import numpy as np

from rscc.core.arrays import Floats


def best_partitions(losses: Floats, leaves: int) -> list[Any]:
    """The trees with at most 1, 2, ... leaves, given each system's loss in each cell of the grid.

    A tree is a system, or else (axis, cut, first, second), where cells below `cut` take the first branch.
    """
    width, height, _ = losses.shape
    sums = np.pad(losses.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0), (0, 0)))
    # By a rectangle's size, the least loss for each corner and number of cuts.
    least: dict[tuple[int, int], Floats] = {}

    def totals(w: int, h: int) -> Floats:
        return np.asarray(sums[w:, h:] - sums[:-w, h:] - sums[w:, :-h] + sums[:-w, :-h])

    for w, h in np.ndindex(width + 1, height + 1):
        if w and h:
            table = least[w, h] = totals(w, h).min(axis=2, keepdims=True).repeat(leaves, axis=2)
            nx, ny, _ = table.shape
            halves = [(least[s, h][:nx], least[w - s, h][s:]) for s in range(1, w)]
            halves += [(least[w, s][:, :ny], least[w, h - s][:, s:]) for s in range(1, h)]
            first, second = map(np.array, zip(*halves, strict=True)) if halves else (table, table)
            for k in range(1, leaves if halves else 0):
                cut = (first[..., k - 1, None] + second[..., :-k]).min(axis=0)
                table[..., k:] = np.minimum(table[..., k:], cut)

    def tree(x: int, y: int, w: int, h: int, cuts: int) -> Any:
        wanted = least[w, h][x, y, cuts]
        options = [(0, x + s, (x, y, s, h), (x + s, y, w - s, h)) for s in range(1, w)]
        options += [(1, y + s, (x, y, w, s), (x, y + s, w, h - s)) for s in range(1, h)]
        for axis, cut, one, other in options if wanted < least[w, h][x, y, 0] else ():
            both = least[one[2:]][one[:2]][:cuts] + least[other[2:]][other[:2]][:cuts][::-1]
            if both.min() <= wanted:
                k = int(both.argmin())
                return axis, cut, tree(*one, k), tree(*other, cuts - 1 - k)
        return int(totals(w, h)[x, y].argmin())

    return [tree(0, 0, width, height, cuts) for cuts in range(leaves)]
