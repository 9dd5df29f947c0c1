"""A design that sits where the covariates are, as evenly as m points can."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Floats
from rscc.core.checks import Checked
from rscc.covariates import Covariates
from rscc.designs.base import covering

Clusters = Annotated[int, Interval(ge=1, le=2000), "a whole number from 1 to 2,000"]
_ITERATIONS = 30


@dataclass(frozen=True)
class KMeans(Checked):
    """Cluster a large covariate sample, as a surrogate sees it, and take the point nearest each centre.

    Every design point is therefore a value that can occur. If fewer than m can, some are repeated.
    """

    m: Clusters

    def points(self, covariates: Covariates, rng: np.random.Generator) -> Floats:
        from scipy.cluster.vq import vq

        sample = covariates.sample(max(2000, 40 * self.m), rng)
        standard = covariates.scaling.centred_on(sample).features(sample)
        centres = _spread_out(standard, self.m, rng)
        for _ in range(_ITERATIONS):
            members = vq(standard, centres, check_finite=False)[0]
            sizes = np.bincount(members, minlength=len(centres))[:, None]
            totals = np.column_stack([np.bincount(members, column, len(centres)) for column in standard.T])
            centres = np.where(sizes > 0, totals / np.maximum(sizes, 1), centres)
        chosen: Floats = sample[np.resize(vq(centres, standard, check_finite=False)[0], self.m)]
        return covering(chosen, covariates)


def _spread_out(points: Floats, m: int, rng: np.random.Generator) -> Floats:
    """k-means++ starting centres. SciPy's takes time in m², and fails with under m distinct points."""
    chosen = [0]
    distances = np.full(len(points), np.inf)
    while len(chosen) < m:
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(axis=1))
        cumulative = distances.cumsum()
        if cumulative[-1] == 0:
            break
        chosen.append(int(np.searchsorted(cumulative, rng.random() * cumulative[-1], side="right")))
    return points[chosen]
