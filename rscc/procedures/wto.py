"""The "weight then optimize" rule of section 3.1."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from rscc.classifiers.knn import KNN, Scale
from rscc.core.arrays import Floats
from rscc.core.checks import Count, DesignSize, Map
from rscc.core.streams import stream
from rscc.designs.base import Design, draw_design
from rscc.policy.policy import Policy
from rscc.procedures.base import (
    Procedure,
    cap_field,
    make_database,
    make_policy,
    refuse_constraints,
    set_design,
    trial_design,
)
from rscc.simulation.moments import MEAN
from rscc.simulation.problem import Problem
from rscc.simulation.sampler import Sampler


@dataclass(frozen=True, kw_only=True)
class KNNWtO(Procedure):
    """Average each system's means over the k nearest design points, and select the best average.

    The means come from `n` replications of each system at each point. Without `n` they are the true means.
    `scale` is as for `classifiers.KNN`, and `max_replications` as for `RSCC`.
    """

    design: Design
    k: DesignSize = 1
    n: Count | None = None
    scale: Scale = "std"
    max_replications: Count | None = cap_field()  # noqa: RUF009

    def __post_init__(self) -> None:
        super().__post_init__()
        set_design(self)

    @property
    def needs_true_means(self) -> bool:
        return self.n is None

    @cached_property
    def _knn(self) -> KNN:
        return KNN(self.k, self.scale)

    def check_against(self, problem: Problem) -> None:
        super().check_against(problem)
        refuse_constraints(problem, "knn_wto")
        self._knn.check(m=len(trial_design(self.design, problem)), p=len(problem.systems), alpha=0)

    def solve(self, problem: Problem, seed: int, map: Map) -> Policy:
        design = draw_design(self.design, problem.covariates, seed)
        moments = np.array(list(map(partial(self._measure, problem, seed), enumerate(design))))
        database = make_database(problem, design, moments[:, MEAN].argmax(axis=1), moments)
        return make_policy(problem, database, self._knn.train_on_means(database, stream(seed, "classifier")))

    def _measure(self, problem: Problem, seed: int, item: tuple[int, Floats]) -> Floats:
        sampler = Sampler(
            problem, item[1], (seed, "measure", item[0]), max_replications=self.max_replications
        )
        if self.n is None:
            sampler.reveal()
        else:
            sampler.top_up([self.n] * sampler.p)
        return sampler.moments
