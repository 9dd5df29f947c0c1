"""What is believed of one output on a grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats
from rscc.decisions.grid import Grid
from rscc.surrogates.bowl.basis import Basis
from rscc.surrogates.bowl.kernel import Places
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.noise import Noise
from rscc.surrogates.bowl.terms import skew
from rscc.surrogates.posterior import Doubt


class Prospect(NamedTuple):
    """Some systems at one context, on the scale of η: their means, and two kinds of error's covariance."""

    means: Floats
    doubt: Floats
    noise: Floats


@dataclass(frozen=True, eq=False)
class BowlPosterior:
    """A `Posterior`, whose means are on the output's own scale. Its fields are part of the policy format.

    Attributes:
        base: A constant in the level.
        bowl: The bowl's coefficients.
        weights: Those of the centres' kernels.
        levels: Those of the level's features.
        root: R, where RᵀR is the covariance of the basis's weights.
        summits: Offsets from the ridge that were lately best. The highest at a context is its anchor.
        caution: Its standard deviations are multiplied by this, as its forecasts' errors have shown right.
    """

    grid: Grid
    basis: Basis
    link: Link
    scatter: Noise
    base: float
    bowl: Floats
    weights: Floats
    levels: Floats
    root: Floats
    summits: Floats
    caution: float = 1.0

    compression = None
    free_levels = False

    @property
    def size(self) -> int:
        return len(self.root)

    def placed(self, points: Floats, systems: Floats) -> Places:
        return self.basis.ridge.placed(self.grid, points, systems)

    def latent(self, at: Places) -> tuple[Floats, Floats]:
        """The (b, 1) levels that are outside the link, and the (b, m) η."""
        heights = self._heights(at)
        level, shift, _ = self._origin(at, heights)
        return level, shift + heights(at.v)

    def at(self, point: Floats) -> Callable[[Floats], Floats]:
        return self._means_at(point[None], lambda rows: rows[None], 0)

    def means(self, points: Floats, systems: Floats) -> Floats:
        return self._means_at(points, lambda rows: rows, slice(None))(systems)

    def prospect(self, point: Floats, rows: Floats, count: int = 1) -> Prospect:
        """Its noise is that of the means of so many replications."""
        at, eta, doubt = self._believed(point, rows)
        noise = self.scatter.at(at.z, at.v, eta, self.link.slope(eta)).of_means(np.array([count]))
        return Prospect(eta[0], doubt, noise[0])

    def doubt(self, points: Floats, systems: Floats) -> Doubt:
        """As the covariance's symmetric square root."""
        loadings = np.empty((*systems.shape[:2], systems.shape[1]))
        for found, x, rows in zip(loadings, points, systems, strict=True):
            _, eta, doubt = self._believed(x, rows)
            values, vectors = np.linalg.eigh(doubt)
            found[:] = self.link.secant(eta).T * (vectors * np.sqrt(values.clip(0)) @ vectors.T)
        return Doubt(np.zeros(systems.shape[:2]), loadings)

    def level_variances(self, points: Floats) -> Floats:
        """The doubt about the objective's level, which `doubt` leaves out as all systems share it."""
        level = self.basis.level(self.basis.ridge.scaling.features(points))
        return np.asarray(self.caution**2 * ((level @ self.root[:, -level.shape[1] :].T) ** 2).sum(axis=1))

    def noise(self, points: Floats, systems: Floats) -> Floats:
        """For the objective, what a system shares with the first is left out."""
        slope = self.link.slope(eta := self.latent(at := self.placed(points, systems))[1])
        covariance = self.scatter.at(at.z, at.v, eta, slope).of_one * slope[:, :, None] * slope[:, None]
        own = np.einsum("bii->bi", covariance)
        return np.asarray((own + own[:, :1] - 2 * covariance[:, 0]).clip(0) if self.basis.anchored else own)

    def _means_at(
        self, points: Floats, given: Callable[[Floats], Floats], wanted: int | slice
    ) -> Callable[[Floats], Floats]:
        at = self.placed(points, np.empty((len(points), 0, len(self.grid.axes))))
        heights = self._heights(at)
        level, shift, _ = self._origin(at, heights)

        def means(rows: Floats) -> Floats:
            v = self.basis.ridge.coordinates_of(self.grid, given(rows)) - at.ridge[:, None]
            return np.asarray((level + self.link.mean(shift + heights(v)))[wanted])

        return means

    def _heights(self, at: Places) -> Callable[[Floats], Floats]:
        """bowl + g at these contexts, as a function of v. Each sum rounds the same however many there are."""
        basis, kernel, (slopes, skews, curvature, columns) = self.basis, self.basis.kernel, self._parts
        slopes, base = (
            np.einsum("bt,tq->bq", basis.ridge.terms(at.z), slopes),
            kernel.base(at.z, basis.centres),
        )

        def heights(v: Floats) -> Floats:
            numbers, across = (
                v[..., kernel.ordered],
                kernel.between(base, kernel.sheared(at._replace(v=v)), columns),
            )
            bent = slopes[:, None] - np.einsum("bmq,qr->bmr", numbers, curvature) / 2
            bowl = (numbers * bent + skew(numbers) * skews).sum(axis=2)
            return np.asarray(bowl + np.einsum("bmc,c->bm", across, self.weights))

        return heights

    def _origin(self, at: Places, heights: Callable[[Floats], Floats]) -> tuple[Floats, Floats, Floats]:
        """What is added outside the link, what is added to the heights in it, and the anchors' offsets."""
        level = self.base + np.einsum("bt,t->b", self.basis.level(at.z), self.levels)[:, None]
        if not self.basis.anchored:
            return np.zeros(level.shape), level, at.v[:, :0]
        tops = heights(np.broadcast_to(self.summits, (len(at.z), *self.summits.shape)))
        return level, -tops.max(axis=1, keepdims=True), self.summits[tops.argmax(axis=1), None]

    def _believed(self, point: Floats, rows: Floats) -> tuple[Places, Floats, Floats]:
        """Their places, their η, and its covariance. That includes what the centres cannot show of g."""
        basis, at = self.basis, self.placed(point[None], rows[None])
        _, shift, anchor = self._origin(at, heights := self._heights(at))
        whole = at._replace(v=np.concatenate([at.v, anchor], axis=1))
        features, own = basis.features(whole)[1][0], basis.kernel(whole, whole)[0]
        if basis.anchored:
            own = own[:-1, :-1] - own[:-1, -1:] - own[-1:, :-1] + own[-1, -1]
        level = basis.level(at.z).repeat(len(rows), axis=0) * (not basis.anchored)
        loadings, white = np.hstack([features, level]) @ self.root.T, features[:, basis.of_centres]
        return at, shift + heights(at.v), self.caution**2 * (loadings @ loadings.T + own - white @ white.T)

    @cached_property
    def _parts(self) -> tuple[Floats, Floats, Floats, Floats]:
        bowl, basis = self.basis.coefficients(self.bowl), self.basis
        return (
            bowl.slopes + bowl.shared[:, None],
            bowl.skews,
            bowl.curvature,
            basis.kernel.columns(basis.centres),
        )
