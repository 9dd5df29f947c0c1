"""A problem's test points, and the means that selections at them are scored against."""

from __future__ import annotations

from functools import partial

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Map
from rscc.core.streams import stream
from rscc.simulation.guard import guarded, reporting_failures
from rscc.simulation.problem import Problem, true_means
from rscc.simulation.sampler import Sampler
from rscc.study.plan import Entry, Plan


def reference_set(plan: Plan, entry: Entry, map: Map) -> tuple[Floats, Floats]:
    """The test points, which depend on the seed and the problem alone, and the true or estimated means."""
    problem = entry.part
    points = problem.covariates.sample(plan.test_points, stream(plan.seed, entry.name, "test points"))
    if problem.mean is not None:
        return points, true_means(problem, points)
    estimate = partial(_estimate, guarded(problem), plan.seed, entry.reference_replications or 0)
    with reporting_failures(problem, map) as (spread, _):
        return points, np.array(list(spread(estimate, enumerate(points))))


def _estimate(problem: Problem, seed: int, n: int, item: tuple[int, Floats]) -> Floats:
    p = len(problem.systems)
    sampler = Sampler(problem, item[1], (seed, problem.name, "reference", item[0]), max_replications=n * p)
    sampler.top_up([n] * p)
    return -sampler.means if problem.minimize else sampler.means
