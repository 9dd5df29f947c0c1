"""A classifier that smooths the sample means, instead of keeping only the winners."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rscc.classifiers.base import in_parts
from rscc.classifiers.contrasts import Contrasts, scales, slack_scales
from rscc.classifiers.database import Database
from rscc.classifiers.encoded import on_numbers
from rscc.classifiers.kernel import covariance, fit_kernel, one_thread, with_noise
from rscc.core.arrays import Floats, Integers
from rscc.core.errors import InputError
from rscc.core.goodness import best_feasible
from rscc.core.revisions import note_revised
from rscc.covariates.coding import Sizes

MAX_POINTS = 2000
MARGIN = 5.0  # the log odds by which the compressed scale must fit better, to be used
_TUNING_POINTS = 150  # the kernel's parameters are fitted on at most this many design points


@dataclass(frozen=True)
class GP:
    """Fit a Gaussian process to each system's sample means, and select the highest.

    Only differences between systems matter. So it smooths each system's gap from the best, from paired
    replications under common random numbers, and compresses gaps of many δ if that fits better. Each cell's
    noise is S²/n, so a system that was dropped early counts for little. The kernel adds a constant, a linear,
    a smooth and a rough part, in proportions chosen by marginal likelihood over all systems. Each
    constraint gets such surfaces too.
    """

    def check(self, *, m: int, p: int, alpha: float) -> None:
        """Refuse a use on m design points, if that is too many."""
        if m > MAX_POINTS:
            raise InputError(f"the gp classifier takes at most {MAX_POINTS:,} design points, and m = {m:,}.")

    def train(self, database: Database, rng: np.random.Generator) -> Any:
        note_revised("the gp classifier")
        some = rng.permutation(len(database.points))[:_TUNING_POINTS]

        def rule(data: Database) -> HighestSurface | BestFeasible:
            objective = _surface(data, scales(data), some)
            if data.slacks is None:
                return objective
            slacks = (_surface(data, slack_scales(data, c), some) for c in range(len(data.slacks)))
            return BestFeasible(objective, tuple(slacks))

        with one_thread():
            return on_numbers(rule, database)


def _surface(database: Database, options: Iterable[Contrasts], some: Integers) -> HighestSurface:
    """On the first of these scales, unless another fits much better."""
    centre = database.points.mean(axis=0)
    points = (database.points - centre) / database.scale
    plain, *compressed = (_tuned(points, contrasts, some, database.sizes) for contrasts in options)
    fit = next((other for other in compressed if other.cost < plain.cost - MARGIN), plain)
    kernel = covariance(points, points, fit.parameters)
    weights = [
        np.linalg.solve(with_noise(kernel, n), y) for y, n in zip(fit.values.T, fit.noise.T, strict=True)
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


def _tuned(points: Floats, contrasts: Contrasts, some: Integers, sizes: Sizes | None) -> _Fit:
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
    parameters, cost = fit_kernel(points[some], values[some], noise[some], sizes)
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

    def heights(self, points: Floats) -> Floats:
        """(n, p) posterior means, on the scale that was smoothed."""
        kernel = covariance((points - self.centre) / self.scale, self.points, self.parameters)
        return np.asarray(np.einsum("nm,pm->np", kernel, self.weights) + self.offsets)

    def _highest(self, points: Floats) -> Integers:
        return np.asarray(self.heights(points).argmax(axis=1))


@dataclass(frozen=True, eq=False)
class BestFeasible:
    """Select the highest system among those whose slacks are all 0 or more, or else the nearest to that."""

    objective: HighestSurface
    slacks: tuple[HighestSurface, ...]

    def predict(self, points: Floats) -> Integers:
        return in_parts(self._best, points, max(self.objective.weights.shape))

    def least_slacks(self, points: Floats) -> Floats:
        return np.asarray(np.min([surface.heights(points) for surface in self.slacks], axis=0))

    def _best(self, points: Floats) -> Integers:
        return best_feasible(self.objective.heights(points), self.least_slacks(points))
