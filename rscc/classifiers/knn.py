"""k-nearest neighbours: voting on winners (equation 2), and averaging means (section 3.1)."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from rscc.classifiers.base import in_parts
from rscc.classifiers.database import Database
from rscc.classifiers.encoded import on_numbers
from rscc.classifiers.neighbours import neighbours
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked, DesignSize
from rscc.core.errors import InputError, warn

Scale = Literal["std", "none"]


@dataclass(frozen=True)
class KNN(Checked):
    """Select the system that won most often at the k nearest design points.

    Distances are Euclidean, on covariates divided by their standard deviations; `scale="none"` uses raw
    units. Ties favour no system. A tied vote goes to the system with the nearest win, and equally near
    points are ranked in an order shuffled once, from the fit's seed. Two labels of a category are √2 apart.
    """

    k: DesignSize = 1
    scale: Scale = "std"

    def check(self, *, m: int, p: int, alpha: float) -> None:
        """Refuse, or warn of, a use on m design points and p systems."""
        if self.k > m:
            raise InputError(f"k = {self.k} is more than the design's m = {m} points. Lower k, or raise m.")
        if self.k > 1 and alpha >= 1 / p:
            warn(
                f"k = {self.k} with alpha = {alpha:g}, which is not below 1/p = {1 / p:.4g}: Theorem 1 does "
                "not hold, so the vote need not settle on a good system as m grows. Lower alpha, or use k "
                "= 1."
            )

    def train(self, database: Database, rng: np.random.Generator) -> Any:
        def rule(data: Database) -> NearestWinners:
            order, scale = self._arrange(data, rng)
            return NearestWinners(data.points[order], data.winners[order], scale, self.k)

        return on_numbers(rule, database)

    def train_on_means(self, database: Database, rng: np.random.Generator) -> Any:
        """The "weight then optimize" counterpart of `train`."""

        def rule(data: Database) -> NearestMeans:
            order, scale = self._arrange(data, rng)
            return NearestMeans(data.points[order], data.scores[order], scale, self.k)

        return on_numbers(rule, database)

    def _arrange(self, database: Database, rng: np.random.Generator) -> tuple[Integers, Floats]:
        if self.k > len(database.points):
            self.check(m=len(database.points), p=1, alpha=0)
        scale = database.scale if self.scale == "std" else np.ones_like(database.scale)
        return rng.permutation(len(database.points)), scale


@dataclass(frozen=True, eq=False)
class NearestWinners:
    """The rule that `KNN` trains."""

    points: Floats
    winners: Integers
    scale: Floats
    k: int

    def predict(self, points: Floats) -> Integers:
        return in_parts(self._vote, points, len(self.points))

    def _vote(self, points: Floats) -> Integers:
        ballots = self.winners[neighbours(points, self.points, self.scale, self.k)]
        if self.k == 1:
            return ballots[:, 0]
        rows = np.arange(len(points))
        slots = ballots + (ballots.max(initial=0) + 1) * rows[:, None]
        support = np.bincount(slots.ravel())[slots]
        elected: Integers = ballots[rows, support.argmax(axis=1)]  # the first maximum is the nearest
        return elected


@dataclass(frozen=True, eq=False)
class NearestMeans:
    """Select the system with the best average score over the k nearest design points."""

    points: Floats
    scores: Floats
    scale: Floats
    k: int

    def predict(self, points: Floats) -> Integers:
        return in_parts(self._best_average, points, len(self.points) + self.k * self.scores.shape[1])

    def _best_average(self, points: Floats) -> Integers:
        totals = self.scores[neighbours(points, self.points, self.scale, self.k)].sum(axis=1)
        return np.asarray(totals.argmax(axis=1))
