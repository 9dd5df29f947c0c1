"""Features: the covariates on a scale where distance means something, for designs and surrogates alike."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rscc.core.arrays import Floats
from rscc.covariates.coding import Sizes, one_hot, owners

# A covariate is replaced by its normal scores if it correlates with them by less than this. An exponential
# one has 0.90 and is left alone. A lognormal one with σ = 1 has 0.76, and a wild row takes it toward 0.
_WELL_SPREAD = 0.85
_SCORES = np.arange(-3, 3.01, 0.25)  # at which the transformation is tabulated; it is flat beyond them


@dataclass(frozen=True, eq=False)
class Scaling:
    """Turns contexts into features: (t(x) − centre)/scale, with a column of 0 or 1 for each label.

    t is the identity, unless a heavy tail or a wild row would squeeze most contexts into a point. It is
    then the normal score Φ⁻¹(F(x)), where F is the covariate's distribution function.

    Attributes:
        centre: For each feature.
        scale: For each feature: the standard deviation of t(x), or 1 for a label.
        sizes: Each covariate's number of labels, or 0 for a number. None if there is no category.
        knots: For each covariate, None; or two rows, of values x and their t(x).
    """

    centre: Floats
    scale: Floats
    sizes: Sizes | None
    knots: tuple[Floats | None, ...]

    @classmethod
    def of(cls, contexts: Floats, deviations: Floats, sizes: Sizes | None) -> Scaling:
        """For covariates with these standard deviations, whose distribution the contexts stand for."""
        labels, scale = sizes or (0,) * len(deviations), np.array(deviations, float)
        knots = tuple(None if n else _knots(x) for x, n in zip(contexts.T, labels, strict=True))
        for i, table in enumerate(knots):
            if table is not None:
                scale[i] = np.interp(contexts[:, i], *table).std()
        scale = scale[owners(labels)]
        return cls(np.zeros(len(scale)), scale, sizes, knots)

    @property
    def transforms(self) -> bool:
        """Whether any covariate is replaced by its normal scores."""
        return any(table is not None for table in self.knots)

    def features(self, points: Floats) -> Floats:
        return np.asarray((self._columns(points) - self.centre) / self.scale)

    def centred_on(self, points: Floats) -> Scaling:
        """The same, with the mean of these points at 0."""
        return replace(self, centre=self._columns(points).mean(axis=0))

    def _columns(self, points: Floats) -> Floats:
        if self.transforms:
            pairs = zip(points.T, self.knots, strict=True)
            points = np.column_stack([x if table is None else np.interp(x, *table) for x, table in pairs])
        return one_hot(points, self.sizes)


def squared_distances(points: Floats, design: Floats, weights: Floats) -> Floats:
    """(n, m) sums of (weight · difference)², rounded the same however many points are asked about."""
    distances = np.zeros((len(points), len(design)))
    for column, weight in enumerate(weights.tolist()):
        difference = points[:, column, None] - design[:, column]
        difference *= weight
        difference *= difference
        distances += difference
    return distances


def _knots(values: Floats) -> Floats | None:
    """The table of a covariate's normal scores, or None if it is spread well enough as it is."""
    from scipy.special import ndtr, ndtri

    distinct, repeats = np.unique(values, return_counts=True)
    if len(distinct) < 3:  # every increasing transformation gives the same features
        return None
    shares = (repeats.cumsum() - repeats / 2) / len(values)  # mid-ranks, so that ties share a score
    scores, within_unit = ndtri(shares), distinct / np.abs(distinct).max()
    covariance = np.cov(within_unit, scores, fweights=repeats)
    if covariance[0, 1] ** 2 >= _WELL_SPREAD**2 * covariance[0, 0] * covariance[1, 1]:
        return None
    above = np.searchsorted(shares, ndtr(_SCORES))
    kept = np.unique(np.clip([above - 1, above], 0, len(distinct) - 1))
    return np.array([distinct[kept], scores[kept]])
