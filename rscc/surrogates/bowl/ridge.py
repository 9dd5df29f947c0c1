"""The ridge: a smooth policy, from which the surrogate measures each decision."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rscc.core.arrays import Flags, Floats, Integers
from rscc.covariates.coding import Sizes, owners
from rscc.covariates.scaling import Scaling
from rscc.decisions.grid import Grid
from rscc.surrogates.bowl.kernel import Places
from rscc.surrogates.bowl.warp import STRAIGHT, Warp

_MOST_PAIRED = 6  # numeric covariates. More have too many products, and the ridge is a plane.
_FURTHEST = 4.0  # standard deviations, beyond which a product stops growing


@dataclass(frozen=True, eq=False)
class Ridge:
    """π(x) = Wᵀφ(x), in the decisions' warped coordinates. For a label it is the commonest choice.

    φ holds 1, the contexts' features z, and their products less their means, zᵢzⱼ − [i = j].
    """

    scaling: Scaling
    ordered: Flags
    weights: Floats
    warp: Warp = STRAIGHT

    @classmethod
    def central(cls, scaling: Scaling, ordered: Flags) -> Ridge:
        blank = cls(scaling, ordered, np.empty(0))
        return replace(blank, weights=np.outer(blank.degrees == 0, ordered / 2))

    @property
    def sizes(self) -> Sizes:
        return self.scaling.sizes or (0,) * len(self.scaling.scale)

    @cached_property
    def degrees(self) -> Integers:
        """That of each term of φ."""
        return np.repeat([0, 1, 2], [1, len(self.scaling.scale), len(self._pairs[0])])

    def terms(self, z: Floats) -> Floats:
        """φ, for (n, w) features."""
        (one, other), near = self._pairs, np.minimum(np.maximum(z, -_FURTHEST), _FURTHEST)
        return np.concatenate(
            [np.ones((len(z), 1)), z, near[:, one] * near[:, other] - (one == other)], axis=1
        )

    def at(self, z: Floats) -> Floats:
        return np.asarray(np.einsum("nt,tk->nk", self.terms(z), self.weights))

    def coordinates_of(self, grid: Grid, rows: Floats) -> Floats:
        return self.warp(grid.coordinates_of(rows))

    def placed(self, grid: Grid, points: Floats, rows: Floats) -> Places:
        """With v = u − π(x), for (n, m, k) rows. Two labels' offsets are equal only if the labels are."""
        centre = self.at(z := self.scaling.features(points))
        return Places(z, centre, self.coordinates_of(grid, rows) - centre[:, None])

    def rows_at(self, grid: Grid, coordinates: Floats) -> Floats:
        return grid.at_coordinates(self.warp.inverse(coordinates))

    def under(self, warp: Warp) -> Ridge:
        """The same policy in another warp's coordinates, to first order about its typical decisions."""
        typical = self.warp.inverse(self.weights[0])
        weights = self.weights * warp.slope(typical) / self.warp.slope(typical)
        weights[0] = warp(typical)
        return replace(self, weights=weights, warp=warp)

    def through(self, z: Floats, best: Floats) -> Ridge:
        """By least squares, through the coordinates of some good decisions.

        Each weight is held where it was as firmly as one such point would hold it.
        """
        terms = self.terms(z)
        gram = terms.T @ terms + np.eye(terms.shape[1])
        weights = self.weights + np.linalg.solve(gram, terms.T @ (best - terms @ self.weights))
        for i in np.flatnonzero(~self.ordered):
            weights[:, i] = (self.degrees == 0) * np.bincount(best[:, i].astype(np.intp)).argmax()
        return replace(self, weights=weights)

    @cached_property
    def _pairs(self) -> tuple[Integers, Integers]:
        numeric = np.flatnonzero(np.equal(self.sizes, 0)[owners(self.sizes)])
        one, other = np.triu_indices(len(numeric) * (len(numeric) <= _MOST_PAIRED))
        return numeric[one], numeric[other]
