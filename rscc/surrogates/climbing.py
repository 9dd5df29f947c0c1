"""Selecting on a grid without listing it: climb from what was best at near contexts."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.decisions import moves
from rscc.decisions.grid import Grid
from rscc.surrogates.joint import ExactPlane, JointPosterior, coordinates_of
from rscc.surrogates.joint_kernel import matern
from rscc.surrogates.surrogate import Surrogate

CONTENDERS = 16  # the selection and its closest rivals
CAUTION = 1.5  # times the posterior's standard deviations, as a grid's is too sure; tuned
_NEAR, _ELSEWHERE = 10, 8  # starts: from so many anchors, and from all over the grid; tuned
_STEPS = (1, 2, 4)
_FINE = 60  # levels, beyond which a decision also takes long strides
_LONG_STEPS = (1, 2, 4, 16, 64)
_MOST_MOVES = 100
_UNRELATED, _MANY_LEVELS = 0.35, 5  # a correlation. Of fewer levels, neighbours may well differ that much.


@dataclass(frozen=True, eq=False)
class GridSurrogate(Surrogate):
    """Its selection is the best that a climb finds, and no neighbour of that is better.

    Attributes:
        anchors: Contexts at which a good system is known.
        starts: That system, for each.
        shear: (w, k): how the best levels' coordinates move with the contexts' features.
    """

    objective: JointPosterior | ExactPlane
    slacks: tuple[JointPosterior | ExactPlane, ...]
    grid: Grid
    anchors: Floats
    starts: Integers
    shear: Floats

    def predict(self, points: Floats) -> Integers:
        distinct, places = np.unique(points, axis=0, return_inverse=True)
        return np.array([self.climb(x)[0] for x in distinct], np.int64)[places]

    def contenders(self, points: Floats) -> Integers:
        """The selection first, and then those of the systems met on the way that come closest to it."""
        found = np.empty((len(points), min(CONTENDERS, len(self.grid.spread))), np.int64)
        for row, x in zip(found, points, strict=True):
            row[:] = self.climb(x, least=len(row))[: len(row)]
        return found

    def safest(self, points: Floats) -> Integers:
        """The safest that a climb meets. The contenders would not do, as they all lie close to the limits."""
        found = np.empty((len(points), 1), np.int64)
        for row, x in zip(found, points, strict=True):
            met = self.climb(x, least=1)
            row[:] = met[self.least_room(self.means(x[None], met[None]))[0].argmax()]
        return found

    def climb(self, point: Floats, least: int = 0, more_starts: Integers | None = None) -> Integers:
        """The selection; and if `least` is given, so many systems or more, with the closest rivals first."""
        grid, posteriors = self.grid, [posterior.at(point) for posterior in (self.objective, *self.slacks)]
        met, values = np.empty(0, np.int64), np.empty((len(posteriors), 0))

        def best_with(systems: Integers) -> int:
            nonlocal met, values
            if len(new := moves.distinct(np.append(met, systems))[len(met) :]):
                positions = grid.positions(new)
                met, values = (
                    np.append(met, new),
                    np.hstack([values, [means(positions) for means in posteriors]]),
                )
            return int(met[self.select(values)])

        best = best_with(
            np.append(self._starts_at(point), [] if more_starts is None else more_starts).astype(np.int64)
        )
        fine = max(grid.shape) > _FINE
        for _ in range(_MOST_MOVES):
            here, axial = best, moves.along(grid, best, _LONG_STEPS if fine else _STEPS, every_label=True)
            if (best := best_with(axial)) == here:
                best = best_with(moves.diagonal(grid, here, uneven=bool(self.slacks)))
            elif not self.slacks:
                best = best_with(moves.all_at_once(grid, here, met, values[0]))
            if best == here:
                break
            if fine:  # or it would creep along the edge of `where` or of a limit, one level at a time
                best = best_with(moves.onward(grid, here, best))
        if not least:
            return np.array([best])
        if len(met) < least:  # on a tiny or a sparse grid. What is met now must not change the selection.
            return moves.distinct(np.concatenate([[best], met, grid.spread]))
        behind = -self.natural_scores(values) / self.delta
        behind -= behind[met == best]
        if self.slacks:  # a rival is as close as the further of its objective and its limit
            behind = np.maximum(behind, -self.least_room(values))
        return moves.distinct(np.append(best, met[np.argsort(behind, kind="stable")]))

    @property
    def levels_seem_unrelated(self) -> bool:
        """Whether in some output, a step along any numeric decision of many levels leads to a stranger."""
        many = self.grid.ordered & np.greater(self.grid.shape, _MANY_LEVELS)
        steps = 1 / (np.array(self.grid.shape)[many] - 1)
        kernels = [
            posterior.prior.kernel
            for posterior in (self.objective, *self.slacks)
            if isinstance(posterior, JointPosterior)
        ]
        return any(
            many.any() and (matern((steps / k.decision_lengths[many]) ** 2) < _UNRELATED).all()
            for k in kernels
        )

    def _starts_at(self, point: Floats) -> Integers:
        """The nearest anchors' systems, moved as the best levels move with the context; and some others."""
        offsets = self.objective.scaling.features(point[None]) - self._anchor_features
        near = np.argsort((offsets**2).sum(axis=1), kind="stable")[:_NEAR]
        wanted = coordinates_of(self.grid, self.starts[near]) + np.einsum(
            "nw,wk->nk", offsets[near], self.shear
        )
        nearest = [
            np.abs(at[:, None] - each).argmin(axis=1)
            for at, each in zip(wanted.T, self.grid.coordinates, strict=True)
        ]
        moved = self.grid.indices(np.column_stack(nearest))
        others = self.grid.spread[
            : CONTENDERS if len(self.grid) < 4 * CONTENDERS or self.grid.where else _ELSEWHERE
        ]
        return np.append(np.where(moved >= 0, moved, self.starts[near]), others)

    @cached_property
    def _anchor_features(self) -> Floats:
        return self.objective.scaling.features(self.anchors)
