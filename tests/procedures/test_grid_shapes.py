"""A fit on a grid, where the objective is no bowl in the middle of its ranges."""

import numpy as np
import pytest
from scipy import stats

import rscc

pytestmark = pytest.mark.filterwarnings("ignore::rscc.RsccWarning")


def fitted(decisions, covariates, simulate, *, delta, budget, seed):
    """A policy, some fresh contexts, and its decisions there."""
    problem = rscc.Problem(
        systems=rscc.Grid(decisions),
        covariates={name: stats.uniform(low, high - low) for name, (low, high) in covariates.items()},
        simulate=simulate,
        delta=delta,
        crn=True,
    )
    policy = rscc.Adaptive(budget=budget).fit(problem, seed=seed)
    points = problem.covariates.sample(40, np.random.default_rng(0))
    return policy, points.T, policy.choose(points).T


def test_a_plane_with_noisy_slopes_is_followed_to_its_corners():
    """Shared streams show exactly that it has no curvature, which must not pass for having no slopes."""

    def profit(x, amounts, rng):
        return (x - 0.5 + rng.normal(0, 0.5, 3)) @ list(amounts)

    decisions, margins = dict.fromkeys("abc", range(11)), dict.fromkeys("pqr", (0, 1))
    _, x, amounts = fitted(decisions, margins, profit, delta=0.3, budget=900, seed=6)
    assert ((10 * (x > 0.5) - amounts) * (x - 0.5)).sum(axis=0).mean() < 0.3


@pytest.mark.parametrize("seed", range(2))
def test_precise_runs_find_the_best_low_in_generous_ranges(seed, tmp_path):
    """Most systems lose thousands of δ. The three costs' product is fixed, so at the best they are equal."""

    def cost(x, a, b):
        return x[0] / a + a * b / 50 + 100 * x[1] / b

    decisions, prices = dict.fromkeys("ab", range(1, 201)), {"p": (50, 500), "q": (0.5, 5)}
    policy, x, chosen = fitted(
        decisions, prices, lambda x, u, rng: -cost(x, *u), delta=0.2, budget=500, seed=seed
    )
    assert np.mean(cost(x, *chosen) - 3 * np.cbrt(2 * x[0] * x[1]) < 0.2) >= 0.95
    policy.save(tmp_path / "policy.zarr")
    assert (chosen == rscc.load_policy(tmp_path / "policy.zarr").choose(x.T).T).all()
