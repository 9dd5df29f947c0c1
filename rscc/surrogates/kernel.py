"""The covariance of one system's mean at two contexts, and the prior on its hyperparameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import Sizes, owners
from rscc.covariates.scaling import squared_distances

# Normal priors, for standardised features and values. They were tuned on the built-in problems.
_LOG_VARIANCE_MEANS = (-1.0, 0.0, -3.0)  # of the linear, smooth and rough parts
_LOG_VARIANCE_DEVIATIONS = (2.0, 1.5, 2.5)
_TYPICAL_LENGTH = 1.2  # times √d, as the distance between two contexts grows with √d
_LOG_LENGTH_DEVIATION = 0.7
_DIRECTION_DEVIATION = 0.5


@dataclass(frozen=True, eq=False)
class Kernel:
    """k(x, x′) = 1 + a·xᵀx′/w + b·exp(−r²/2) + c·exp(−r),   r² = Σ ((xᵢ − x′ᵢ)/ℓᵢ)² + (zᵀ(x − x′))².

    The rough part lets a mean jump. The term in z lets labels be alike, or act as a shift in a number, as
    a weekday does in demand.

    Attributes:
        columns: The w features that x holds. The others are taken to be irrelevant.
        log_variances: log (a, b, c).
        log_lengths: log ℓ, for each of `columns`.
        direction: z; empty if there is no category.
    """

    columns: Integers
    log_variances: Floats
    log_lengths: Floats
    direction: Floats

    def __call__(self, left: Floats, right: Floats) -> Floats:
        """k between every row of `left` and every row of `right`."""
        linear, smooth, rough, _ = self._parts(left, right)
        return 1 + linear + smooth + rough

    def diagonal(self, points: Floats) -> Floats:
        """k(x, x) for each row."""
        a, b, c = np.exp(self.log_variances)
        return np.asarray(1 + a * (points[:, self.columns] ** 2).mean(axis=1) + b + c)

    def gradient(self, points: Floats, slope: Floats) -> Floats:
        """Σ slope ∘ ∂K/∂θ, for K at these points, and θ = (`log_variances`, `log_lengths`, `direction`)."""
        linear, smooth, rough, r = self._parts(points, points)
        x = points[:, self.columns]
        # −2·∂K/∂r² = b·exp(−r²/2) + c·exp(−r)/r, which has no part where r = 0.
        steepness = slope * (smooth + rough / np.where(r > 0, r, np.inf))
        # Σ s·(u − u′)·(v − v′) = 2·uᵀ(diag(Σs) − s)·v, for a symmetric s.
        pulls = 2 * (steepness.sum(axis=1)[:, None] * x - steepness @ x)
        by_length = (x * pulls).sum(axis=0) * np.exp(-2 * self.log_lengths)
        by_direction = -(x @ self.direction) @ pulls if len(self.direction) else self.direction
        return np.concatenate([[np.vdot(slope, k) for k in (linear, smooth, rough)], by_length, by_direction])

    def _parts(self, left: Floats, right: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The linear, smooth and rough parts, and r. Saved policies rely on this order of operations."""
        left, right = left.take(self.columns, axis=1), right.take(self.columns, axis=1)
        a, b, c = np.exp(self.log_variances).tolist()
        squared = squared_distances(left, right, np.exp(-self.log_lengths))
        if len(z := self.direction):
            squared += (np.einsum("nd,d->n", left, z)[:, None] - np.einsum("md,d->m", right, z)) ** 2
        r = np.sqrt(squared)
        linear = a / left.shape[1] * np.einsum("nd,md->nm", left, right)
        return linear, b * np.exp(-0.5 * squared), c * np.exp(-r), r


@dataclass(frozen=True)
class KernelFamily:
    """The kernels on some of the covariates, as vectors to search over. A category's labels share one ℓ.

    Attributes:
        sizes: Every covariate's number of labels, or 0 for a number.
        covariates: Those that the kernels depend on, in increasing order.
    """

    sizes: Sizes
    covariates: tuple[int, ...]

    @cached_property
    def columns(self) -> Integers:
        return np.flatnonzero(np.isin(owners(self.sizes), self.covariates))

    @cached_property
    def prior(self) -> tuple[Floats, Floats]:
        """The means and standard deviations of a vector's entries."""
        d, z = len(self.covariates), self._directions
        means = [*_LOG_VARIANCE_MEANS, *[np.log(_TYPICAL_LENGTH * np.sqrt(d))] * d, *[0.0] * z]
        deviations = [*_LOG_VARIANCE_DEVIATIONS, *[_LOG_LENGTH_DEVIATION] * d, *[_DIRECTION_DEVIATION] * z]
        return np.array(means), np.array(deviations)

    def kernel(self, vector: Floats) -> Kernel:
        variances, lengths, direction = np.split(vector[self._places], [3, 3 + len(self.columns)])
        return Kernel(self.columns, variances, lengths, direction)

    def start(self, earlier: Kernel | None) -> Floats:
        """Where a search begins: at an earlier kernel, if that is of this family."""
        vector = self.prior[0].copy()
        if earlier is not None and np.array_equal(earlier.columns, self.columns):
            vector[self._places] = np.concatenate(
                [earlier.log_variances, earlier.log_lengths, earlier.direction]
            )
        elif self._directions:  # z = 0 is a saddle. Leaving it along the numbers treats all labels alike.
            is_number = np.equal(self.sizes, 0)[owners(self.sizes)[self.columns]]
            vector[-self._directions :] = _DIRECTION_DEVIATION * is_number
        return vector

    def gradient(self, vector: Floats, points: Floats, slope: Floats) -> Floats:
        """`Kernel.gradient`, for a vector's entries."""
        return np.asarray(np.bincount(self._places, self.kernel(vector).gradient(points, slope)), float)

    @cached_property
    def _directions(self) -> int:
        return len(self.columns) if any(self.sizes[i] for i in self.covariates) else 0

    @cached_property
    def _places(self) -> Integers:
        """Where each of a kernel's hyperparameters stands in a vector."""
        lengths = np.searchsorted(self.covariates, owners(self.sizes)[self.columns])
        return np.concatenate([range(3), 3 + lengths, 3 + len(self.covariates) + np.arange(self._directions)])
