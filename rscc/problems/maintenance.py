"""Losses that are rare and large, so that a short sample favours the riskiest system."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.simulation.problem import Problem

_SERVICES = np.array([1, 2, 4, 8])
_SERVICE_NOISE = 0.2
_LOSS, _LOSS_SHAPE = 60.0, 4  # the mean and the shape of a breakdown's gamma-distributed cost


def maintenance(*, crn: bool = False, delta: float = 1.0) -> Problem:
    """Should a machine be serviced 1, 2, 4 or 8 times a year, given its age and its load?

    A replication is a year's cost. The k services cost k, with normal noise of standard deviation 0.2.
    Breakdowns are Poisson with mean wear/k, where wear = 0.01·exp(0.25·age + 2·load), and each costs 60 on
    average. The best system has one in 1 to 12 years of 100.
    """
    from scipy import stats

    return Problem(
        name="maintenance",
        systems=_SERVICES.tolist(),
        covariates={"age": stats.uniform(0, 10), "load": stats.uniform()},
        simulate_batch=_simulate,
        mean=_mean,
        delta=delta,
        minimize=True,
        crn=crn,
    )


def _breakdowns(points: Floats) -> Floats:
    """The mean number in a year, with a column for each system."""
    return np.asarray(0.01 * np.exp(0.25 * points[:, :1] + 2 * points[:, 1:]) / _SERVICES)


def _mean(points: Floats) -> Floats:
    return np.asarray(_SERVICES + _LOSS * _breakdowns(points))


def _simulate(x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
    from scipy.special import pdtr

    costs = _SERVICES[systems, None] + _SERVICE_NOISE * rng.standard_normal((len(systems), n))
    for cost, rate in zip(costs, _breakdowns(x[None])[0, systems], strict=True):
        # By inversion, so that under common random numbers a bad year is bad for every system.
        count = pdtr(np.arange(20), rate).searchsorted(rng.random(n))
        cost += count * rng.gamma(_LOSS_SHAPE, _LOSS / _LOSS_SHAPE, n)
    return np.asarray(costs.T)
