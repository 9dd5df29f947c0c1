"""A list's surrogate, on a grid that was fitted as a list. It knows each system by its number."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Floats
from rscc.decisions.grid import Grid
from rscc.surrogates.doubting import OF_LISTS
from rscc.surrogates.posterior import Doubt, Posterior
from rscc.surrogates.surrogate import Surrogate


@dataclass(frozen=True, eq=False)
class Numbered(Surrogate):
    """The `listed` surrogate, taking and giving the grid's rows."""

    listed: Surrogate
    grid: Grid

    def choose(self, points: Floats) -> Floats:
        return self.grid.rows(self.listed.predict(points))

    def contenders(self, points: Floats) -> Floats:
        rows = self.grid.rows(np.arange(self.systems))
        return np.broadcast_to(rows, (len(points), *rows.shape))


def in_rows_of(grid: Grid | None, surrogate: Surrogate) -> Surrogate:
    """The same surrogate, unless it is a list's and there is a grid."""
    if grid is None or type(surrogate) not in OF_LISTS:
        return surrogate
    objective, *slacks = (_ByNumber(each, grid) for each in (surrogate.objective, *surrogate.slacks))
    return Numbered(
        surrogate.delta, objective, tuple(slacks), surrogate.ceilings, surrogate.systems, surrogate, grid
    )


class _ByNumber:
    """A `Posterior`."""

    def __init__(self, listed: Posterior, grid: Grid) -> None:
        self._listed, self._grid = listed, grid
        self.compression, self.free_levels, self.size = listed.compression, listed.free_levels, listed.size

    def means(self, points: Floats, systems: Floats) -> Floats:
        return self._listed.means(points, self._numbers(systems))

    def doubt(self, points: Floats, systems: Floats) -> Doubt:
        return self._listed.doubt(points, self._numbers(systems))

    def noise(self, points: Floats, systems: Floats) -> Floats:
        return self._listed.noise(points, self._numbers(systems))

    def _numbers(self, rows: Floats) -> Floats:
        return self._grid.numbers(rows)[..., None].astype(float)
