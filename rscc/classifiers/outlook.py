"""What a database says of every system at any context, and how surely."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from rscc.classifiers.choice import Chooser
from rscc.classifiers.contrasts import without_shared_noise
from rscc.classifiers.database import Database
from rscc.classifiers.kernel import one_thread
from rscc.classifiers.observations import Cells, eligible
from rscc.classifiers.posterior import Model
from rscc.core.arrays import Floats
from rscc.core.goodness import best_feasible, judged
from rscc.core.streams import stream
from rscc.covariates.coding import one_hot, owners

_MOST_SITES = 500
_DRAWS = 400
_CELLS = 2_000_000  # of draws, held at once
_TAIL = 0.05


class Prospects(NamedTuple):
    """(n, p) arrays. Gaps are as a study scores them, in the output's own unit.

    Attributes:
        scores: The expected objective, signed so that larger is better.
        gaps: The expected means' gaps from the best.
        low: The 5% quantile of the true gap.
        high: Its 95% quantile.
        losses: Its mean.
        good: The chance of being good.
        feasible: The chance of meeting every constraint.
        slacks: (n, p, c) expected slacks.
    """

    scores: Floats
    gaps: Floats
    low: Floats
    high: Floats
    losses: Floats
    good: Floats
    feasible: Floats
    slacks: Floats


class Outlook:
    """The adaptive fit's kind of model, fitted to any database. `delta` says what is good."""

    def __init__(self, database: Database, delta: float) -> None:
        # Each site's cost in time is cubic, and those with the most runs say the most.
        kept = np.sort(np.argsort(-database.counts.sum(axis=1), kind="stable")[:_MOST_SITES])
        self._sizes, self._delta = database.sizes, delta
        self._scale = database.scale if database.sizes is None else database.scale[owners(database.sizes)]
        self._centre = one_hot(database.points, database.sizes).mean(axis=0)
        self._sites = self._standardised(database.points[kept])

        def cells(means: Floats, variances: Floats) -> Cells:
            counts = np.maximum(database.counts[kept], 1) * np.isfinite(means[kept])  # an oracle's are exact
            return Cells(counts, means[kept], np.nan_to_num(variances[kept]) * np.maximum(counts - 1, 0))

        self._raw, objective = (
            cells(database.scores, database.variances),
            cells(*without_shared_noise(database)),
        )
        if database.cubes is not None:
            objective = objective._replace(cubes=database.cubes[kept])
        slacks = []
        if database.slacks is not None and database.slack_variances is not None:
            slacks = [cells(*pair) for pair in zip(database.slacks, database.slack_variances, strict=True)]
            objective = objective._replace(eligible=eligible(database.slacks[:, kept]))
        self._paired = database.differences is not None or database.contrasts is not None
        with one_thread():
            self._objective = self._fitted(Chooser(delta, self._paired, self._sizes), objective)
            self._slacks = [self._fitted(Chooser(None, False, self._sizes), each) for each in slacks]

    def at(self, points: Floats) -> Prospects:
        """The prospects at these contexts. Each depends on its own context alone."""
        p = self._raw.counts.shape[1]
        step = max(1, _CELLS // (_DRAWS * p * (1 + len(self._slacks))))
        with one_thread():
            parts = [
                self._at(self._standardised(points[i : i + step]))
                for i in range(0, max(len(points), 1), step)
            ]
        return Prospects(*map(np.concatenate, zip(*parts, strict=True)))

    def _at(self, points: Floats) -> Prospects:
        means, spreads = self._moments(points)
        scores, slacks = self._natural(means)
        drawn, drawn_slacks = self._natural(means[:, None] + spreads[:, None] * self._normals[:, :, None])
        gaps = judged(scores, False, self._delta, _least(slacks))[0]
        drawn_gaps, good = judged(drawn, False, self._delta, _least(drawn_slacks))
        low, high = np.quantile(drawn_gaps, [_TAIL, 1 - _TAIL], axis=0)
        return Prospects(
            scores=scores + self._delta * self._level.at(points, 0, self._level.seen.counts)[0],
            gaps=gaps,
            low=np.minimum(low, gaps),
            high=np.maximum(high, gaps),
            losses=drawn_gaps.mean(axis=0),
            good=good.mean(axis=0),
            feasible=(drawn_slacks >= 0).all(axis=0).mean(axis=0),
            slacks=np.moveaxis(slacks, 0, -1),
        )

    def _moments(self, points: Floats) -> tuple[Floats, Floats]:
        """(outputs, n, p) posterior means and standard deviations, on the models' scales."""
        found = [model.at(points, 0, model.seen.counts)[:2] for model, _ in (self._objective, *self._slacks)]
        means, variances = np.moveaxis(np.array(found), 1, 0)
        return means, np.sqrt(variances)

    def _natural(self, values: Floats) -> tuple[Floats, Floats]:
        """From the models' scales to scores, less a level that all systems share, and slacks."""
        slacks = np.reshape(
            [_expanded(each, knee) for each, (_, knee) in zip(values[1:], self._slacks, strict=True)],
            values[1:].shape,
        )
        scores, knee = values[0], self._objective[1]
        if knee is not None:
            best = best_feasible(scores, slacks.min(axis=0, initial=np.inf))[..., None]
            scores = _expanded(scores - np.take_along_axis(scores, best, axis=-1), knee)
        return self._delta * scores, slacks

    @cached_property
    def _level(self) -> Model:
        """A model, in δ, of what the sample means have in common beyond the objective's model."""
        means, spreads = self._moments(self._sites)
        scores, raw = self._natural(means)[0], self._raw
        pooled = raw.squares.sum(axis=0) / np.maximum((raw.counts - 1).clip(0).sum(axis=0), 1)
        stretch = 1 if self._objective[1] is None else np.hypot(1, scores / self._delta / self._objective[1])
        noise = (raw.squares + 4 * pooled) / (raw.counts + 3) / np.maximum(raw.counts, 1)
        weights = (raw.counts > 0) / (noise + (self._delta * (spreads[0] * stretch + 0.01)) ** 2)
        total = weights.sum(axis=1, keepdims=True)
        levels = (weights * np.nan_to_num(raw.means - scores)).sum(axis=1, keepdims=True) / total
        if self._paired:  # the systems met the same noise, so averaging them removes little of it
            total = weights.max(axis=1, keepdims=True)
        # As cells of many runs, whose own variances then count for far more than their neighbours'.
        many = np.full(levels.shape, 1000.0)
        chooser = Chooser(self._delta, False, self._sizes, plain=True)
        return self._fitted(chooser, Cells(many, levels, many**2 / total))[0]

    @cached_property
    def _normals(self) -> Floats:
        """(outputs, draws, p), each column with the same evenly spread values in an order of its own."""
        from scipy.special import ndtri

        shape = (1 + len(self._slacks), _DRAWS, self._raw.counts.shape[1])
        return np.asarray(ndtri((stream("outlook").random(shape).argsort(axis=1) + 0.5) / _DRAWS))

    def _fitted(self, chooser: Chooser, cells: Cells) -> tuple[Model, float | None]:
        choice = chooser.choose(self._sites, cells)
        return chooser.model(self._sites, cells, choice), choice.knee

    def _standardised(self, points: Floats) -> Floats:
        return np.asarray((one_hot(points, self._sizes) - self._centre) / self._scale)


def _expanded(values: Floats, knee: float | None) -> Floats:
    return values if knee is None else knee * np.sinh((values / knee).clip(-50, 50))


def _least(slacks: Floats) -> Floats | None:
    return slacks.min(axis=0) if len(slacks) else None
