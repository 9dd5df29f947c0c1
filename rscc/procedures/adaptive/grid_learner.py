"""The adaptive fit on a grid: rounds of blocks, each a few systems at a fresh context.

No plan depends on the budget, so a larger one only adds runs.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from rscc.classifiers.database import Database
from rscc.core.arrays import Floats
from rscc.core.streams import stream
from rscc.decisions.grid import Grid
from rscc.decisions.settling import sample
from rscc.decisions.space import distinct
from rscc.designs import KMeans
from rscc.procedures.adaptive.grid_database import database_of
from rscc.procedures.adaptive.rivals import Block, next_block
from rscc.procedures.adaptive.targets import known_scores
from rscc.runs.record import Runs
from rscc.search.met import Found
from rscc.simulation.outputs import scores_of
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Run
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.surrogate import BowlSurrogate
from rscc.surrogates.grid_model import Model
from rscc.surrogates.summary import summarise

WIDEST = 6  # systems in a block
GROWTH, _LEAST_ROUND = 0.125, 32  # a round adds this share to the replications, and at least so many
BLOCKS = 24  # the most in a round. A larger round repeats each more, so rows grow as log(budget).
LOOKED_AT = 1.75  # contexts for each block. Those where most is at stake get one.
_REPEATS = 1.15  # the fewest replications of a block, on average, so that some show the noise alone
_CENTRAL = 0.4  # half of the first design is shrunk to this share of its distance from the start
_CATCHING_UP = 3  # times that the ridge is moved, when there is no earlier model to start from
_MEANWHILE = 3  # blocks of a round that is planned before any output is known
_ESTIMATED, _ESTIMATED_FROM = 8, 32  # contexts: in each round, and the latest that the estimate averages
_LARGEST_RUN = 2**16  # replications


def first_blocks(problem: Problem) -> tuple[int, int]:
    """Its contexts, and the systems that are run twice at each."""
    labels = max(problem.covariates.coding.sizes or [0])  # each gets a context
    return max(2 * len(problem.space.axes) + 2, labels), min(WIDEST, problem.space.counted or WIDEST)


class GridLearner:
    """A `Learner`. `start` gives today's practice at some contexts."""

    def __init__(
        self, problem: Problem, grid: Grid, seed: int, start: Callable[[Floats], Floats] | None
    ) -> None:
        self._problem, self._grid, self._seed, self._start = problem, grid, seed, start
        typical = problem.covariates.typical
        ridge = Ridge.central(problem.covariates.scaling.centred_on(typical), grid.ordered)
        if start:
            ridge = ridge.through(
                ridge.scaling.features(typical[:200]), grid.coordinates_of(start(typical[:200]))
            )
        limits, known = list(problem.limits.values()), known_scores(problem, by_number=False)
        self._model = Model.at_first(grid, ridge, limits, known, delta=problem.delta, crn=problem.crn)
        self._asked, self._chances = 0, list[float]()
        self.estimate: float | None = None

    def ask(self, runs: Runs, n: int | None = None) -> list[Run]:
        rng, done = stream(self._seed, "blocks", len(runs)), runs.done
        size = n or max(_LEAST_ROUND, int(GROWTH * self._asked))
        blocks, repeats = (
            self._planned(done, size, rng) if self._can_learn(done) else (self._designed(runs, n, rng), 2.0)
        )
        counts = (repeats + rng.random(len(blocks))).astype(int).tolist()
        asked = [
            Run(len(runs) + i, block.point, row[None], first, min(_LARGEST_RUN, count - first))
            for i, (block, count) in enumerate(zip(blocks, counts, strict=True))
            for row in block.rows
            for first in range(0, count, _LARGEST_RUN)
        ]
        self._asked += sum(run.n for run in asked)
        return asked

    def recommend(self, runs: Runs) -> tuple[Database, BowlSurrogate]:
        rng = stream(self._seed, "anchors")
        model = self._caught_up(runs, rng)
        model = self._following(model, 2 * BLOCKS, rng)[0].fitted(runs, scores_of(self._problem, runs))
        assert model.surrogate is not None
        return database_of(self._problem, runs), model.surrogate

    def _can_learn(self, done: Runs) -> bool:
        """Whether every output has half of a first design's runs, and some output has varied."""
        known, least = ~np.isnan(scores_of(self._problem, done)), math.prod(first_blocks(self._problem))
        if known.sum(axis=1).min() < least or done.never_vary(self._problem.simulated):
            return False
        return all(np.ptp(done.decisions[each], axis=0).any() for each in known)

    def _designed(self, runs: Runs, n: int | None, rng: np.random.Generator) -> list[Block]:
        """Systems from all over the grid, and others nearer to the start, which is one of them."""
        grid, covariates, (m, width) = self._grid, self._problem.covariates, first_blocks(self._problem)
        if self._asked or runs.pending.any():
            m = max(_MEANWHILE, math.ceil((n or GROWTH * self._asked) / 2 / width))
            points = covariates.sample(m, rng)
        else:
            points = KMeans(m).points(covariates, rng)
        blocks, ridge = [], self._model.start
        for x, centre in zip(points, ridge.at(ridge.scaling.features(points)), strict=True):
            if not len(rows := sample(grid, x, width, rng)):
                raise grid.allowing_nothing(x)
            shrunk = grid.coordinates_of(rows[::2])
            near = grid.at_coordinates(shrunk + (1 - _CENTRAL) * grid.ordered * (centre - shrunk))
            today = self._start(x[None]) if self._start else rows[:0]
            blocks.append(
                Block(x, distinct(today, near[grid.meets_condition(near, x)], rows[1::2], rows)[:width])
            )
        return blocks

    def _planned(self, done: Runs, size: int, rng: np.random.Generator) -> tuple[list[Block], float]:
        """A round's blocks, with the most at stake first, and their replications."""
        model, width = self._caught_up(done, rng), min(max(len(self._grid.axes) + 1, 3), WIDEST)
        count, surrogate = min(BLOCKS, math.ceil(size / width)), model.surrogate
        assert surrogate is not None
        self._model, points, searches = self._following(model, max(int(LOOKED_AT * count), BLOCKS), rng)
        each = max(1, round(size / count / width))
        blocks = [
            next_block(surrogate, x, found, model.widths, most=width, count=each, rng=rng)
            for x, found in zip(points, searches, strict=True)
        ]
        self._chances = [*self._chances, *summarise(surrogate, points[:_ESTIMATED]).good[:, 0]][
            -_ESTIMATED_FROM:
        ]
        self.estimate = float(np.mean(self._chances))
        blocks = sorted(blocks, key=lambda block: -block.at_stake)[:count]
        return blocks, max(_REPEATS, size / sum(len(block.rows) for block in blocks))

    def _caught_up(self, done: Runs, rng: np.random.Generator) -> Model:
        """The model of these runs. If they come all at once, its ridge and settings must first settle."""
        found, is_new = scores_of(self._problem, done), self._model.surrogate is None
        model = self._model.fitted(done, found)
        for _ in range(_CATCHING_UP * (is_new and len(done) > self._asked)):
            model = self._following(model, BLOCKS, rng)[0].fitted(done, found, is_behind=True)
        return model

    def _following(
        self, model: Model, count: int, rng: np.random.Generator
    ) -> tuple[Model, Floats, list[Found]]:
        """Search at some fresh contexts, and have the model follow what is best there."""
        assert model.surrogate is not None
        points = self._problem.covariates.sample(count, rng)
        searches = [model.surrogate.search(x, rng) for x in points]
        return model.following(points, np.array([found.rows[0] for found in searches])), points, searches
