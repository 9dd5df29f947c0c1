"""A classifier that smooths the sample means, instead of keeping only the winners."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from rscc.classifiers.base import in_parts
from rscc.classifiers.database import Database
from rscc.classifiers.kernel import covariance, fit_kernel, with_noise
from rscc.core.arrays import Floats, Integers
from rscc.core.errors import InputError

MAX_POINTS = 2000
_TUNING_POINTS = 150  # the kernel's parameters are fitted on at most this many design points
_PRIOR_REPLICATIONS = 4  # the weight of a system's pooled variance in each of its cells


@dataclass(frozen=True)
class GP:
    """Fit a Gaussian process to each system's sample means, and select the highest.

    The means at each design point are first centred across systems, since only differences matter. Each
    cell's noise is S²/n, so a system that was dropped early counts for little. The kernel adds a constant,
    a linear, a smooth and a rough part, in proportions chosen by marginal likelihood over all systems.
    """

    def check(self, *, m: int, p: int, alpha: float) -> None:
        """Refuse a use on m design points, if that is too many."""
        if m > MAX_POINTS:
            raise InputError(f"the gp classifier takes at most {MAX_POINTS:,} design points, and m = {m:,}.")

    def train(self, database: Database, rng: np.random.Generator) -> HighestSurface:
        centre = database.points.mean(axis=0)
        points = (database.points - centre) / database.scale
        values, noise = _contrasts(database)
        known = np.isfinite(noise)
        offsets = values.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
        values = np.where(known, values - offsets, 0)
        # Each system has its own amplitude, pulled toward the typical one, as a few points tell little.
        spread = (values**2 + np.where(known, noise, 0)).mean(axis=0)
        amplitudes = np.sqrt((spread + np.median(spread)) / 2)
        amplitudes[amplitudes == 0] = 1
        values, noise = values / amplitudes, np.minimum(noise / amplitudes**2, 1e8)

        with _thread_pools().limit(limits=1):  # more threads would round differently on each machine
            some = rng.permutation(len(points))[:_TUNING_POINTS]
            parameters = fit_kernel(points[some], values[some], noise[some])
            kernel = covariance(points, points, parameters)
            weights = [
                np.linalg.solve(with_noise(kernel, n), y) for y, n in zip(values.T, noise.T, strict=True)
            ]
        offsets[~known.any(axis=0)] = -np.inf  # a system that was never simulated is never selected
        return HighestSurface(
            points, centre, database.scale, parameters, amplitudes[:, None] * weights, offsets
        )


@dataclass(frozen=True, eq=False)
class HighestSurface:
    """The rule that `GP` trains. `points` are standardised, and `weights` has a row for each system."""

    points: Floats
    centre: Floats
    scale: Floats
    parameters: Floats
    weights: Floats
    offsets: Floats

    def predict(self, points: Floats) -> Integers:
        return in_parts(self._highest, points, max(self.weights.shape))

    def _highest(self, points: Floats) -> Integers:
        kernel = covariance((points - self.centre) / self.scale, self.points, self.parameters)
        return np.asarray((np.einsum("nm,pm->np", kernel, self.weights) + self.offsets).argmax(axis=1))


def _contrasts(database: Database) -> tuple[Floats, Floats]:
    """Each cell's mean less its design point's average, and that mean's variance: infinite if unknown."""
    scores, counts = database.scores, database.counts
    known = np.isfinite(scores)
    freedom = np.maximum(counts - 1, 0)
    squares = freedom * np.nan_to_num(database.variances)
    pooled = squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    variances = (squares + _PRIOR_REPLICATIONS * pooled) / (freedom + _PRIOR_REPLICATIONS)
    noise = np.where(known, variances / np.maximum(counts, 1), np.inf)
    # A very noisy system gets little say in the average, or it would spoil every other system's contrast.
    weights = known / np.maximum(pooled, np.median(pooled) or pooled.max() or 1)
    scores = np.where(known, scores, 0)
    average = (weights * scores).sum(axis=1) / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)
    return np.where(known, scores - average[:, None], 0), noise


@cache
def _thread_pools() -> Any:
    import scipy.optimize  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
