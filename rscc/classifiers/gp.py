"""A classifier that smooths the sample means, instead of keeping only the winners."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rscc.classifiers.base import in_parts
from rscc.classifiers.contrasts import Contrasts, scales
from rscc.classifiers.database import Database
from rscc.classifiers.kernel import covariance, fit_kernel, one_thread, with_noise
from rscc.core.arrays import Floats, Integers
from rscc.core.errors import InputError
from rscc.core.revisions import note_revised

MAX_POINTS = 2000
MARGIN = 5.0  # the log odds by which the compressed scale must fit better, to be used
_TUNING_POINTS = 150  # the kernel's parameters are fitted on at most this many design points


@dataclass(frozen=True)
class GP:
    """Fit a Gaussian process to each system's sample means, and select the highest.

    Only differences between systems matter. So it smooths each system's gap from the best, from paired
    replications under common random numbers, and compresses gaps of many δ if that fits better. Each cell's
    noise is S²/n, so a system that was dropped early counts for little. The kernel adds a constant, a linear,
    a smooth and a rough part, in proportions chosen by marginal likelihood over all systems.
    """

    def check(self, *, m: int, p: int, alpha: float) -> None:
        """Refuse a use on m design points, if that is too many."""
        if m > MAX_POINTS:
            raise InputError(f"the gp classifier takes at most {MAX_POINTS:,} design points, and m = {m:,}.")

    def train(self, database: Database, rng: np.random.Generator) -> HighestSurface:
        note_revised("the gp classifier")
        centre = database.points.mean(axis=0)
        points = (database.points - centre) / database.scale
        some = rng.permutation(len(points))[:_TUNING_POINTS]
        with one_thread():
            plain, *compressed = (_tuned(points, contrasts, some) for contrasts in scales(database))
            fit = next((other for other in compressed if other.cost < plain.cost - MARGIN), plain)
            kernel = covariance(points, points, fit.parameters)
            weights = [
                np.linalg.solve(with_noise(kernel, n), y)
                for y, n in zip(fit.values.T, fit.noise.T, strict=True)
            ]
        return HighestSurface(
            points, centre, database.scale, fit.parameters, fit.amplitudes[:, None] * weights, fit.offsets
        )


class _Fit(NamedTuple):
    """Standardised contrasts, and the kernel that suits them. `cost` is minus the log posterior density."""

    values: Floats
    noise: Floats
    offsets: Floats
    amplitudes: Floats
    parameters: Floats
    cost: float


def _tuned(points: Floats, contrasts: Contrasts, some: Integers) -> _Fit:
    values, noise, stretch = contrasts
    known = np.isfinite(noise)
    offsets = values.sum(axis=0) / np.maximum(known.sum(axis=0), 1)
    values = np.where(known, values - offsets, 0)
    offsets[~known.any(axis=0)] = -np.inf  # a system that was never simulated is never selected
    # Each system has its own amplitude, pulled toward the typical one, as a few points tell little.
    spread = (values**2 + np.where(known, noise, 0)).mean(axis=0)
    amplitudes = np.sqrt((spread + np.median(spread)) / 2)
    amplitudes[amplitudes == 0] = 1
    values, noise = values / amplitudes, np.minimum(noise / amplitudes**2, 1e8)
    parameters, cost = fit_kernel(points[some], values[some], noise[some])
    cost += float((known * (np.log(amplitudes) - stretch))[some].sum())
    return _Fit(values, noise, offsets, amplitudes, parameters, cost)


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
