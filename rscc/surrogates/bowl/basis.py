"""η as a weighted sum of features, whose weights are independent and standard normal a priori."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.covariates.scaling import squared_distances
from rscc.surrogates.bowl.kernel import CauchyKernel, Places
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.terms import Coefficients, bowl_terms
from rscc.surrogates.cholesky import Cholesky

_JITTER = 1e-7  # of the kernel's variance, so that centres that are close can be factorised
_LEVEL_CENTRES = 30


@dataclass(frozen=True, eq=False)
class Basis:
    """g is known by its values at some *centres*: the subset of regressors (Rasmussen and Williams, 8.3.1).

    Its fields are part of the policy format.

    Attributes:
        prior_means: Those of the bowl's coefficients.
        deviations: Their standard deviations.
        level_deviations: Those of the level's terms of degree 0, 1 and 2, and of its bumps.
        anchored: Whether η is measured from an *anchor*, the best system known at each context, whose mean is
            the level. That is so for an objective. A slack's η is 0 at its limit, and holds its level.
    """

    ridge: Ridge
    kernel: CauchyKernel
    centre_z: Floats
    centre_v: Floats
    prior_means: Floats
    deviations: Floats
    level_deviations: Floats
    anchored: bool

    def features(self, at: Places) -> tuple[Floats, Floats]:
        """η's (b, m) prior means and (b, m, features), less the level's. Any anchor is last in `at`."""
        bowl = bowl_terms(self.ridge.terms(at.z), at.v[..., self.ridge.ordered])
        across = self.kernel(at, self.centres)
        if self.anchored:
            bowl, across = bowl[:, :-1] - bowl[:, -1:], across[:, :-1] - across[:, -1:]
        white = (across.reshape(-1, across.shape[2]) @ self.whitener.T).reshape(across.shape)
        return bowl @ self.prior_means, np.concatenate([bowl * self.deviations, white], axis=2)

    def level(self, z: Floats) -> Floats:
        """(b, features): φ(x), and bumps about a few contexts."""
        reach = np.full(z.shape[1], 1 / np.sqrt(z.shape[1]))
        bumps = 1 / (1 + squared_distances(z, self.centre_z[:_LEVEL_CENTRES], reach))
        return np.hstack([self.ridge.terms(z), bumps]) * self.level_deviations[self.level_groups]

    @cached_property
    def level_groups(self) -> Integers:
        """For each of the level's features, its place in `level_deviations`."""
        return np.append(self.ridge.degrees, np.full(len(self.centre_z[:_LEVEL_CENTRES]), 3))

    def coefficients(self, flat: Floats) -> Coefficients:
        return Coefficients.of(flat, len(self.ridge.degrees), int(self.ridge.ordered.sum()))

    @property
    def of_centres(self) -> slice:
        """Their weights' place among all. The bowl's come before, and the level's after."""
        return slice(len(self.deviations), len(self.deviations) + len(self.centre_z))

    @cached_property
    def centres(self) -> Places:
        return Places(self.centre_z, self.ridge.at(self.centre_z), self.centre_v[:, None])

    @cached_property
    def whitener(self) -> Floats:
        """L⁻¹, where LLᵀ is the centres' covariance."""
        among, each = self.kernel(self.centres, self.centres)[:, 0], np.eye(len(self.centre_z))
        return Cholesky(among + _JITTER * self.kernel.variances.sum() * each).whiten(each)
