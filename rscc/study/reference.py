"""A problem's test points, and the means that selections at them are scored against."""

from __future__ import annotations

from functools import partial

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Map
from rscc.core.goodness import Reference
from rscc.core.streams import stream
from rscc.simulation.guard import guarded, reporting_failures
from rscc.simulation.outputs import least_slack, true_outputs
from rscc.simulation.problem import Problem
from rscc.simulation.sampler import MAX_BLOCK, Sampler
from rscc.study.plan import Entry, Plan


def reference_set(plan: Plan, entry: Entry, map: Map) -> Reference:
    """The test points, which depend on the seed and the problem alone, and the true or estimated means."""
    problem = entry.part
    points = problem.covariates.sample(plan.test_points, stream(plan.seed, entry.name, "test points"))
    if problem.mean is not None:
        means = true_outputs(problem, points)
        return points, means[problem.outputs[0]], least_slack(problem, means)
    estimate = partial(_estimate, guarded(problem), plan.seed, entry.reference_replications or 0)
    with reporting_failures(problem, map) as (spread, _):
        found = np.array(list(spread(estimate, enumerate(points))))
    return (points, found[:, 0], found[:, 1]) if problem.constraints else (points, found, None)


def _estimate(problem: Problem, seed: int, n: int, item: tuple[int, Floats]) -> Floats:
    """The objective's means; with constraints, above the least slacks."""
    p = len(problem.systems)
    sampler = Sampler(problem, item[1], (seed, problem.name, "reference", item[0]), max_replications=n * p)
    step = max(1, MAX_BLOCK // p)
    for start in range(0, n, step) if problem.constraints else ():
        sampler.draw_all(min(step, n - start))
    sampler.top_up([n] * p)
    means = -sampler.means if problem.minimize else sampler.means
    return np.array([means, sampler.slacks.min(axis=0)]) if problem.constraints else means
