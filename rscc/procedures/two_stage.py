"""TS and TS+, the linear-model procedures of Shen, Hong and Zhang (2021)."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Literal

import numpy as np

from rscc.classifiers.planes import HighestPlane
from rscc.core.arrays import Floats
from rscc.core.checks import Count, FirstStage, Map, Positive, Probability
from rscc.core.errors import InputError
from rscc.covariates import Covariates
from rscc.designs.base import Design, draw_design
from rscc.policy.policy import Policy
from rscc.procedures.assumptions import check_assumptions
from rscc.procedures.base import (
    Procedure,
    cap_field,
    make_database,
    make_policy,
    refuse_constraints,
    set_design,
    trial_design,
)
from rscc.procedures.outcomes import Outcomes
from rscc.selectors.critical_values import replications_needed, solve_h
from rscc.simulation.moments import MEAN, SQUARES
from rscc.simulation.problem import Problem
from rscc.simulation.sampler import Sampler

Guarantee = Literal["expected", "pointwise"]


@dataclass(frozen=True, kw_only=True)
class _TwoStage(Procedure):
    design: Design
    n0: FirstStage = 10
    alpha: Probability = 0.05
    guarantee: Guarantee = "expected"
    h: Positive | None = None
    max_replications: Count | None = cap_field()  # noqa: RUF009

    def __post_init__(self) -> None:
        super().__post_init__()
        set_design(self)

    def critical_value(self, problem: Problem, *, seed: int = 0) -> float:
        """The h of a fit with this seed, which matters only if the design is random."""
        return self._h(problem, _Regression.on(draw_design(self.design, problem.covariates, seed), problem))

    def check_against(self, problem: Problem) -> None:
        super().check_against(problem)
        refuse_constraints(problem, "TS or TS+")
        if categories := list(problem.covariates.categories):
            raise InputError(
                f'TS and TS+ fit a plane to numbers, and {categories[0]!r} is a category. Use "adaptive" or '
                '"rscc", or code it as columns of 0 and 1 yourself.'
            )
        _Regression.on(trial_design(self.design, problem), problem)
        if self.guarantee == "pointwise" and self.h is None:
            problem.covariates.extreme_points()

    def solve(self, problem: Problem, seed: int, map: Map) -> Policy:
        design = draw_design(self.design, problem.covariates, seed)
        regression = _Regression.on(design, problem)
        moments = np.array(list(map(partial(self._first_stage, problem, seed), enumerate(design))))

        totals = replications_needed(
            self._h(problem, regression), self._variances(regression, moments), problem.delta
        )
        short = [
            (i, design[i], moments[i], totals[i])
            for i in np.flatnonzero((totals > self.n0).any(axis=1)).tolist()
        ]
        for (i, *_), more in zip(short, map(partial(self._second_stage, problem, seed), short), strict=True):
            moments[i] = more

        winners = moments[:, MEAN].argmax(axis=1)
        check_assumptions(problem, Outcomes(winners, moments), self.n0)
        database = make_database(problem, design, winners, moments)
        return make_policy(problem, database, HighestPlane(regression.planes(moments[:, MEAN])))

    def _first_stage(self, problem: Problem, seed: int, item: tuple[int, Floats]) -> Floats:
        sampler = self._sampler(problem, item[1], (seed, "first stage", item[0]))
        sampler.draw(self.n0)
        return sampler.moments

    def _second_stage(self, problem: Problem, seed: int, item: tuple[int, Floats, Floats, Floats]) -> Floats:
        i, x, moments, totals = item
        sampler = self._sampler(problem, x, (seed, "second stage", i))
        sampler.resume(moments)
        sampler.top_up(totals)
        return sampler.moments

    def _sampler(self, problem: Problem, x: Floats, key: tuple[int, str, int]) -> Sampler:
        return Sampler(problem, x, key, independent=True, max_replications=self.max_replications)

    def _h(self, problem: Problem, regression: _Regression) -> float:
        if self.h is not None:
            return self.h
        law = self._variance_law(*regression.design.shape)
        return _solved_h(regression, self.guarantee, len(problem.systems), self.alpha, *law)

    @abstractmethod
    def _variance_law(self, m: int, d: int) -> tuple[int, int]:
        """ν, and of how many χ²(ν) variables f describes the smallest."""

    @abstractmethod
    def _variances(self, regression: _Regression, moments: Floats) -> Floats:
        """The (m, p) variance estimates, from the first stage."""


class TS(_TwoStage):
    """Two stages, for means that are linear in the covariates and variances that do not depend on them.

    Each system's variance is pooled over the design. Each sample then gets max(n0, ⌈h²S²/δ²⌉) replications,
    and the policy selects the highest least-squares plane. Systems are always sampled independently.

    Args:
        design: Where to simulate: at least d + 1 points, not all in one hyperplane.
        n0: The first-stage replications of each system at each point.
        alpha: The allowed chance of a bad selection.
        guarantee: "expected" over the covariates, or "pointwise" at each value of bounded ones.
        h: The constant to use, instead of solving for it.
        max_replications: The cap at one design point: by default 10⁸ for a batch simulator, else 10⁶.
    """

    def _variance_law(self, m: int, d: int) -> tuple[int, int]:
        return self.n0 * m - d - 1, 1

    def _variances(self, regression: _Regression, moments: Floats) -> Floats:
        misfit = regression.residuals(moments[:, MEAN])
        squares = (moments[:, SQUARES] + self.n0 * misfit**2).sum(axis=0)
        return np.tile(squares / self._variance_law(*regression.design.shape)[0], (len(misfit), 1))


class TSPlus(_TwoStage):
    """`TS` for variances that depend on the covariates: each sample has its own estimate. Same arguments."""

    def _variance_law(self, m: int, d: int) -> tuple[int, int]:
        return self.n0 - 1, m

    def _variances(self, regression: _Regression, moments: Floats) -> Floats:
        return moments[:, SQUARES] / (self.n0 - 1)


class _Regression:
    """Least squares on one design, in centred and scaled units so that no covariate's size matters."""

    def __init__(self, design: Floats, covariates: Covariates) -> None:
        self.design, self.covariates = design, covariates
        m, d = design.shape
        self._centre = design.sum(axis=0) / m
        self._basis, lengths, axes = np.linalg.svd(
            (design - self._centre) / covariates.scale, full_matrices=False
        )
        if m <= d or not lengths[-1] > 1e-9 * max(lengths[0], 1):
            raise InputError(
                f"the design leaves TS singular: its {m} points do not determine a plane in {d} covariates. "
                f"Use at least {d + 1} points that vary every covariate and do not lie in one hyperplane."
            )
        self._whiten = axes / lengths[:, None] / covariates.scale  # maps a centred point to the basis

    @staticmethod
    def on(design: Floats, problem: Problem) -> _Regression:
        """Kept for a while, with its h, since a fixed design comes back in every macroreplication."""
        return _regression(design.tobytes(), problem.covariates)

    def leverage(self, points: Floats) -> Floats:
        """v(x) = zᵀ(ZᵀZ)⁻¹z, with z = (1, x)."""
        whitened = self._whiten @ points.T
        whitened -= (self._whiten @ self._centre)[:, None]
        return np.asarray(np.einsum("ij,ij->j", whitened, whitened) + 1 / len(self.design))

    def residuals(self, values: Floats) -> Floats:
        centred = values - values.sum(axis=0) / len(values)
        return np.asarray(centred - self._basis @ (self._basis.T @ centred))

    def planes(self, values: Floats) -> Floats:
        """A row for each column of `values`: the intercept, then the slopes."""
        average = values.sum(axis=0) / len(values)
        planes = np.empty((len(average), 1 + len(self._centre)))
        planes[:, 1:] = slopes = (values - average).T @ self._basis @ self._whiten
        planes[:, 0] = average - slopes @ self._centre
        return planes


@lru_cache(maxsize=8)
def _regression(design: bytes, covariates: Covariates) -> _Regression:
    return _Regression(np.frombuffer(design).reshape(-1, len(covariates.names)), covariates)


@lru_cache(maxsize=8)
def _solved_h(
    regression: _Regression, guarantee: Guarantee, p: int, alpha: float, nu: int, smallest_of: int
) -> float:
    if guarantee == "expected":
        v = regression.leverage(regression.covariates.nodes)
    else:
        v = regression.leverage(regression.covariates.extreme_points()).max(keepdims=True)
    return solve_h(v, p=p, alpha=alpha, nu=nu, smallest_of=smallest_of)
