"""Choosing δ and n0 as section 4.2 of the paper does."""

from __future__ import annotations

import math

import numpy as np

from rscc.core.checks import Count, Positive, Probability, Seed, check
from rscc.core.streams import stream
from rscc.simulation.guard import guarded
from rscc.simulation.outputs import true_means
from rscc.simulation.problem import Problem, check_problem
from rscc.simulation.sampler import Sampler


def calibrate_delta(
    problem: Problem, *, quantile: float = 0.9, points: int = 200_000, seed: int = 0
) -> float:
    """A quantile, over the covariates, of the gap between the best true mean and the second best."""
    quantile = check("quantile", quantile, Probability)
    rng = stream(check("seed", seed, Seed), "calibrate delta")
    means = true_means(problem, problem.covariates.sample(check("points", points, Count), rng))
    ranked = np.sort(-means if problem.minimize else means, axis=1)
    return float(np.quantile(ranked[:, -1] - ranked[:, -2], quantile))


def calibrate_n0(
    problem: Problem, *, psi: float, points: int = 2000, replications: int = 20, seed: int = 0
) -> int:
    """⌊(ψ/δ)²·V̄⌋, and at least 2, where V̄ is the output's variance averaged over systems and covariates.

    V̄ is estimated from `replications` of every system at each of `points` contexts.
    """
    check_problem(problem)
    psi, seed = check("psi", psi, Positive), check("seed", seed, Seed)
    replications = max(2, check("replications", replications, Count))
    problem = guarded(problem)
    contexts = problem.covariates.sample(check("points", points, Count), stream(seed, "calibrate n0"))
    variances = [
        Sampler(problem, x, (seed, "calibrate n0", i), independent=True)
        .draw(replications)
        .var(axis=0, ddof=1)
        for i, x in enumerate(contexts)
    ]
    return max(2, math.floor((psi / problem.delta) ** 2 * np.mean(variances)))
