"""The posterior for the prior in `prior.py`, by one factorisation for each system and one for the offsets.

Given u, the systems are independent, and each is an ordinary Gaussian process (Rasmussen and Williams 2006,
Algorithm 2.1) whose values have covariance Nⱼ = aⱼ²·K + diag(errors). Write u = B·v, where v is flat for a
free offset, and standard normal for those of the trend, whose block of B is its Cholesky factor. Then

    M = Σ Nⱼ⁻¹,      v has precision A = BᵀMB + (1 for the trend's),      Cov(u) = B·A⁻¹·Bᵀ = RᵀR.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.surrogates.cholesky import Cholesky
from rscc.surrogates.observations import Observations
from rscc.surrogates.prior import Prior

_JITTER = 1e-7  # of the prior variance, so that exact or repeated points can be factorised
_TREND_JITTER = 1e-11  # less, as a trend can be thousands of times the differences
_MOST_KEPT = 2**26  # numbers in the systems' factors: half a gigabyte. More are made again when needed.


class Slopes(NamedTuple):
    """The derivatives of −2·log(marginal likelihood) in K, in the trend's covariance, and in each error."""

    kernel: Floats
    trend: Floats
    errors: Floats


class Solver:
    """For design points that each have a value. `gram` is K there."""

    def __init__(self, features: Floats, seen: Observations, prior: Prior, gram: Floats) -> None:
        self._features, self._seen, self._prior, self._gram = features, seen, prior, gram
        self._rows = [np.flatnonzero(known) for known in seen.known.T]
        self._errors, self._variances = seen.errors, prior.amplitudes**2
        self._kept = list(self._factorise()) if sum(len(r) ** 2 for r in self._rows) <= _MOST_KEPT else None
        self._tied = np.flatnonzero(seen.lone) if prior.trend else np.empty(0, np.intp)

    @property
    def weights(self) -> Floats:
        """(systems, design points): a posterior mean is the prior's, plus its row times k(X, x)."""
        return np.asarray(self._solved[0] * self._variances[:, None])

    def deviance(self) -> float:
        """−2·log(marginal likelihood), less a constant: rᵀα + Σ log|Nⱼ| + log|A|."""
        alphas, residuals = self._solved
        determinants = [factor.log_determinant for _, _, factor in self._systems()]
        if self._prior.free_levels:
            determinants.append(self._offsets.log_determinant)
        return float(np.vdot(alphas, residuals) + sum(determinants))

    def slopes(self) -> Slopes:
        """Each is a block of P − ααᵀ, where P = N⁻¹ − N⁻¹·Cov(u)·N⁻¹ is the precision of all the values."""
        alphas, by_kernel = self._solved[0], np.zeros(self._gram.shape)
        by_error = np.zeros(self._errors.shape)
        spread = self._root.T @ self._root if self._prior.free_levels else None
        for j, rows, factor in self._systems():
            block, precision = (rows[:, None], rows), factor.precision()
            if spread is not None:
                precision -= precision @ spread[block] @ precision
            slope = precision - np.outer(alphas[j, rows], alphas[j, rows])
            by_kernel[block] += self._variances[j] * slope
            by_error[rows, j] = slope.diagonal()
        by_trend = np.zeros((0, 0))
        if len(tied := self._tied):
            through, pull = self._root @ self._summed[:, tied], alphas.sum(axis=0)[tied]
            by_trend = self._summed[np.ix_(tied, tied)] - through.T @ through - np.outer(pull, pull)
        return Slopes(by_kernel, by_trend, by_error)

    def doubt(self, across: Floats, own: Floats) -> tuple[Floats, Floats]:
        """At n points, with k(X, x) `across` and k(x, x) `own`: (n, p) variances, and (n, p, r) loadings.

        Cov(fⱼ(x), fₗ(x)) is the variance given u, if j = l, plus the inner product of their loadings
        R·Nⱼ⁻¹·aⱼ²k(X, x), which carry the doubt about u.
        """
        rank = len(self._gram) if self._prior.free_levels else 0
        variances = np.empty((len(own), len(self._rows)))
        loadings = np.empty((*variances.shape, rank))
        for j, rows, factor in self._systems():
            white = factor.whiten(self._variances[j] * across[rows])
            variances[:, j] = self._variances[j] * own - (white**2).sum(axis=0)
            if rank:
                loadings[:, j] = factor.whiten(white, transposed=True).T @ self._root[:, rows].T
        return np.maximum(variances, _JITTER * self._variances), loadings

    def covariances(self, across: Floats, among: Floats) -> Floats:
        """(p, n, m): given u, each system's covariance of n points with the first m. `among` is their k."""
        found = np.empty((len(self._rows), *among.shape))
        for j, rows, factor in self._systems():
            white = factor.whiten(self._variances[j] * across[rows])
            found[j] = self._variances[j] * among - white.T @ white[:, : among.shape[1]]
        return found

    @cached_property
    def _solved(self) -> tuple[Floats, Floats]:
        """αⱼ = Nⱼ⁻¹(rⱼ − û) with û = Cov(u)·Σ Nⱼ⁻¹rⱼ, and the residuals r from the prior mean."""
        known = self._seen.known.T
        residuals = (self._seen.values - self._prior.offsets).T * known
        if not self._prior.free_levels:
            return self._each_solved(residuals), residuals
        # A free offset absorbs any constant. Taking a first guess out stops a huge one swamping the rest.
        guess = residuals.sum(axis=0) / known.sum(axis=0)
        guess[self._tied] = self._prior.trend.mean if self._prior.trend else 0
        residuals = (residuals - guess) * known
        pull = self._through_trend(self._each_solved(residuals).sum(axis=0))
        offsets = self._offsets.solve(pull)
        offsets[self._tied] = self._trend_factor @ offsets[self._tied]
        return self._each_solved(residuals - offsets), residuals

    def _each_solved(self, residuals: Floats) -> Floats:
        solved = np.zeros(residuals.shape)
        for j, rows, factor in self._systems():
            solved[j, rows] = factor.solve(residuals[j, rows])
        return solved

    @cached_property
    def _summed(self) -> Floats:
        """M."""
        total = np.zeros(self._gram.shape)
        for _, rows, factor in self._systems():
            total[rows[:, None], rows] += factor.precision()
        return total

    @cached_property
    def _offsets(self) -> Cholesky:
        """A."""
        precision = self._through_trend(self._through_trend(self._summed).T)
        precision[self._tied, self._tied] += 1
        return Cholesky(precision)

    @cached_property
    def _root(self) -> Floats:
        """R = L⁻¹Bᵀ, where L is A's factor."""
        return self._offsets.whiten(self._through_trend(np.eye(len(self._gram))))

    @cached_property
    def _trend_factor(self) -> Floats:
        if (trend := self._prior.trend) is None:
            return np.zeros((0, 0))
        points = self._features[self._tied]
        gram = trend.kernel(points, points) + _TREND_JITTER * np.eye(len(points))
        return np.asarray(Cholesky(trend.variance * gram).lower)

    def _through_trend(self, array: Floats) -> Floats:
        """Bᵀ·array."""
        product = array.copy()
        product[self._tied] = self._trend_factor.T @ array[self._tied]
        return product

    def _systems(self) -> Iterator[tuple[int, Integers, Cholesky]]:
        """Each system, the design points where it was run, and the factor of its Nⱼ."""
        return zip(range(len(self._rows)), self._rows, self._kept or self._factorise(), strict=True)

    def _factorise(self) -> Iterator[Cholesky]:
        for j, rows in enumerate(self._rows):
            covariance = self._variances[j] * self._gram[rows[:, None], rows]
            covariance.flat[:: len(rows) + 1] += _JITTER * self._variances[j] + self._errors[rows, j]
            yield Cholesky(covariance)
