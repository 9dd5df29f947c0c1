"""A cheap problem that could have given a pilot's runs. A method's cost on it stands for the real one."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.goodness import no_acceptable
from rscc.core.streams import stream
from rscc.covariates.scaling import squared_distances
from rscc.simulation.constraints import AtLeast
from rscc.simulation.problem import Problem
from rscc.surrogates.cholesky import Cholesky, one_thread
from rscc.surrogates.listed import ListModel

_ANCHORS = 200  # contexts at which the means are drawn
_JITTER = 1e-6  # lets the kernel interpolate at anchors that nearly coincide
_HOPELESS = 0.04  # of the contexts: with more that no system can pass, a PGS of 0.95 cannot be shown


def stand_in(
    problem: Problem, models: list[ListModel], residuals: Floats, key: tuple[int | str, ...]
) -> Problem | None:
    """Its means are one draw from the outputs' models, in units of δ and of the tolerances.

    Its noise has the models' variances. The objective's has the shape of `residuals`, which are standardised.
    None if too many of its contexts have no acceptable system for any policy to be certified.
    """
    rng = stream(*key)
    anchors = np.unique(problem.covariates.sample(_ANCHORS, rng), axis=0)
    with one_thread():
        surfaces = [_Surface.drawn(model, anchors, rng) for model in models]
    slacks = np.reshape(
        [each.means(anchors) for each in surfaces[1:]], (-1, len(anchors), len(problem.systems))
    )
    if no_acceptable(slacks.min(axis=0, initial=0)).mean() > _HOPELESS:
        return None
    simulator = _Simulator(problem, surfaces, residuals)
    return Problem(
        systems=range(len(problem.systems)),
        covariates=problem.covariates,
        simulate_batch=simulator.simulate,
        delta=1,
        objective=problem.objective if problem.constraints else None,
        constraints={name: AtLeast(0, tolerance=1) for name in problem.constraints},
        crn=problem.crn,
    )


@dataclass(frozen=True, eq=False)
class _Surface:
    """The posterior mean, plus one draw of its error at the anchors, which the kernel interpolates."""

    model: ListModel
    anchors: Floats  # as features
    weights: Floats

    @classmethod
    def drawn(cls, model: ListModel, anchors: Floats, rng: np.random.Generator) -> _Surface:
        values, vectors = np.linalg.eigh(model.covariances(anchors, len(anchors)))
        errors = np.einsum("jab,jb->aj", vectors, np.sqrt(values.clip(0)) * rng.standard_normal(values.shape))
        loadings, features = model.doubt(anchors).loadings, model.scaling.features(anchors)
        errors += loadings @ rng.standard_normal(loadings.shape[2])
        gram = model.prior.kernel(features, features) + _JITTER * np.eye(len(anchors))
        return cls(model, features, Cholesky(gram).solve(errors))

    def means(self, points: Floats) -> Floats:
        across = self.model.prior.kernel(self.model.scaling.features(points), self.anchors)
        return np.asarray(self.model.means(points) + across @ self.weights)

    def at(self, point: Floats) -> tuple[Floats, Floats]:
        """Each system's mean, and the standard deviation at the nearest design point."""
        here, design = map(self.model.scaling.features, (point, self.model.points))
        nearest = squared_distances(here, design, np.ones(design.shape[1])).argmin()
        return self.means(point)[0], np.sqrt(self.model.seen.noise[nearest])


class _Simulator:
    def __init__(self, problem: Problem, surfaces: list[_Surface], residuals: Floats) -> None:
        self._problem, self._surfaces, self._residuals = problem, surfaces, residuals
        self._known: dict[Any, list[tuple[Floats, Floats]]] = {}

    def simulate(self, x: Any, systems: Integers, n: int, rng: np.random.Generator) -> Any:
        if (key := tuple(x)) not in self._known:
            coding = self._problem.covariates.coding
            point = np.array(
                [[coding.encode(name, v, "") for name, v in zip(coding.names, key, strict=True)]]
            )
            self._known[key] = [each.at(point) for each in self._surfaces]
        # The models' noise leaves out what systems share, so here they share none, even on a common stream.
        own = stream(int(rng.integers(2**62)), *systems.tolist()) if self._problem.crn else rng
        shape, (objective, *slacks) = (n, len(systems)), self._known[key]
        first = objective[0][systems] + objective[1][systems] * own.choice(self._residuals, shape)
        others = [mean[systems] + spread[systems] * own.standard_normal(shape) for mean, spread in slacks]
        return dict(zip(self._problem.outputs, [first, *others], strict=True)) if slacks else first
