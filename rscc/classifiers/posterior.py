"""A Gaussian process for each system, on cells of which most have few runs or none.

A cell's value is fⱼ(x) + u(x) + noise. With `shared`, u is a free number at each site, so only differences
within a site count: that removes common random numbers, and any trend that all systems follow. Else u is 0.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rscc.classifiers.kernel import covariance, tune_kernel
from rscc.classifiers.observations import Observations
from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import Sizes

_TUNING_SITES = 64
_JITTER = 1e-7


class Prior(NamedTuple):
    """The kernel's parameters, and each system's level and amplitude. `cost` is minus the log posterior."""

    parameters: Floats
    offsets: Floats
    amplitudes: Floats
    cost: float


def tuned_prior(
    points: Floats, seen: Observations, shared: bool, start: Floats | None, sizes: Sizes | None
) -> Prior:
    """The prior under which these observations are likeliest."""
    known = seen.known
    whole = known.all(axis=1) if known.all(axis=1).sum() >= 3 else known.any(axis=1)
    values, present = seen.values[whole], known[whole]
    if shared:
        values = values - (values.sum(axis=1) / present.sum(axis=1))[:, None]
    # A site with a few runs of one system counts for little: one rare output there can be many δ.
    worst = (seen.errors[whole] * present).max(axis=1, keepdims=True)
    signal = np.quantile(worst, 0.25)
    for _ in range(2):
        weights = present / (worst + signal) ** 2
        weights /= np.maximum(weights.sum(axis=0), 1e-300)
        offsets = (values * weights).sum(axis=0)
        spread = (((values - offsets) ** 2 + seen.errors[whole]) * weights).sum(axis=0)
        signal = np.median(spread)
    amplitudes = np.sqrt((spread + np.median(spread)) / 2 + 0.1)

    some = np.argsort(-(seen.counts.sum(axis=1) * known.sum(axis=1)), kind="stable")
    some = some[: min(_TUNING_SITES, known.any(axis=1).sum())]
    part = seen.at(some)

    def evidence(kernel: Floats) -> tuple[float, Floats]:
        return _Solved(kernel, part, offsets, amplitudes, shared).evidence()

    parameters, cost = tune_kernel(points[some], evidence, start, sizes)
    return Prior(parameters, offsets, amplitudes, cost - float(part.stretch.sum()))


@dataclass(frozen=True, eq=False)
class Model:
    """The posterior, given what was `seen` at these standardised points."""

    points: Floats
    seen: Observations
    prior: Prior
    shared: bool

    @cached_property
    def weights(self) -> Floats:
        """A row for each system: its posterior mean is its offset, plus the kernel times this row."""
        used = np.flatnonzero(self.seen.known.any(axis=1))
        kernel = covariance(self.points[used], self.points[used], self.prior.parameters)
        part = self.seen.at(used)
        weights = np.zeros(self.seen.counts.shape[::-1])
        weights[:, used] = _Solved(
            kernel, part, self.prior.offsets, self.prior.amplitudes, self.shared
        ).weights
        return weights * self.prior.amplitudes[:, None] ** 2

    def reordered(self, order: Integers) -> Model:
        return replace(self, points=self.points[order], seen=self.seen.at(order))

    def at(self, points: Floats, m: int, counts: Floats) -> tuple[Floats, Floats, Floats]:
        """Means and variances at n points, both (n, p), and (p, n, m) covariances with the first m.

        The last two are as they will be with these `counts`, and leave out the uncertainty of u.
        """
        parameters = self.prior.parameters
        across, among = (
            covariance(points, self.points, parameters),
            covariance(self.points, self.points, parameters),
        )
        toward = covariance(points, points[:m], parameters)
        own = 1 + np.exp(parameters[:3]) @ [(points**2).mean(axis=1), *np.ones((2, len(points)))]
        variances, covariances = [], []
        for j, amplitude in enumerate(self.prior.amplitudes.tolist()):
            k = counts[:, j] > 0
            errors = self.seen.noise[k, j] / counts[k, j] / amplitude**2
            gain = across[:, k] @ np.linalg.inv(among[np.ix_(k, k)] + np.diag(errors + _JITTER))
            variances.append(amplitude**2 * np.maximum(own - (gain * across[:, k]).sum(axis=1), _JITTER))
            covariances.append(amplitude**2 * (toward - gain @ across[:m, k].T))
        return across @ self.weights.T + self.prior.offsets, np.transpose(variances), np.array(covariances)


class _Solved:
    """With Nⱼ the covariance of system j's values, u has precision A = ΣNⱼ⁻¹ and mean A⁻¹ΣNⱼ⁻¹yⱼ."""

    def __init__(
        self, kernel: Floats, seen: Observations, offsets: Floats, amplitudes: Floats, shared: bool
    ) -> None:
        (m, p), errors = seen.counts.shape, seen.errors
        self._squared, self._inverses, self._log_determinant = amplitudes**2, np.zeros((p, m, m)), 0.0
        for j, known in enumerate(seen.known.T):
            k: Integers = known.nonzero()[0]
            noisy = self._squared[j] * (kernel[k[:, None], k] + _JITTER * np.eye(len(k))) + np.diag(
                errors[k, j]
            )
            self._inverses[j, k[:, None], k] = self._invert(noisy)
        self._residuals = (seen.values - offsets).T
        self._spread = None
        if shared:
            # Taking out a first guess at u keeps a huge shared part from swamping the rest in rounding.
            self._residuals = self._residuals - (self._residuals * seen.known.T).sum(axis=0) / seen.known.sum(
                axis=1
            )
            self._spread = self._invert(self._inverses.sum(axis=0))
            self._residuals = self._residuals - self._spread @ np.einsum(
                "jab,jb->a", self._inverses, self._residuals
            )
        self.weights: Floats = np.einsum("jab,jb->ja", self._inverses, self._residuals)

    def evidence(self) -> tuple[float, Floats]:
        """Minus twice the log marginal likelihood, and its derivative in the kernel."""
        precisions = self._inverses
        if self._spread is not None:
            precisions = precisions - precisions @ self._spread @ precisions
        slope = np.tensordot(self._squared, precisions, 1) - (self.weights.T * self._squared) @ self.weights
        return float((self.weights * self._residuals).sum() + self._log_determinant), slope

    def _invert(self, matrix: Floats) -> Floats:
        self._log_determinant += np.linalg.slogdet(matrix)[1]
        return np.asarray(np.linalg.inv(matrix), float)
