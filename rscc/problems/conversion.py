"""Output that is 0 or 1, and seldom 1."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.simulation.problem import Problem

# The log-odds of a sale: a constant, then the weights of a, v, a² and a·v, for age and visits on [−1, 1].
_OFFERS = {
    "none": (-3.6, 0.0, 0.7, 0.0, 0.0),
    "discount": (-3.4, -0.6, -0.2, 0.0, 0.0),
    "free delivery": (-3.1, 0.0, 0.0, -0.9, 0.0),
    "gift": (-3.6, 0.7, 0.0, 0.0, -0.3),
}
_WEIGHTS = np.array(list(_OFFERS.values()))


def conversion(*, crn: bool = False, delta: float = 0.01) -> Problem:
    """Which of four offers should a visitor see, given their age and their visits in the last year?

    A replication is one visitor: 1 for a sale, and else 0. The rates are logistic, from about 1% to 7%.
    """
    from scipy import stats

    return Problem(
        name="conversion",
        systems=list(_OFFERS),
        covariates={"age": stats.uniform(20, 50), "visits": stats.uniform(0, 20)},
        simulate_batch=_simulate,
        mean=_rates,
        delta=delta,
        crn=crn,
        output_range=(0, 1),
    )


def _rates(points: Floats) -> Floats:
    a, v = ((points - (45, 10)) / (25, 10)).T
    log_odds = np.einsum("jk,kn->nj", _WEIGHTS, np.array([np.ones_like(a), a, v, a * a, a * v]))
    return np.asarray(1 / (1 + np.exp(-log_odds)))


def _simulate(x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
    return (rng.random((n, len(systems))) < _rates(x[None])[:, systems]).astype(float)
