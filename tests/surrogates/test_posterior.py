"""The surrogate's algebra, against a direct computation on one dense covariance matrix."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize

from rscc.covariates.coding import one_hot
from rscc.covariates.scaling import Scaling
from rscc.procedures.adaptive.belief import Belief
from rscc.surrogates import solver
from rscc.surrogates.kernel import KernelFamily
from rscc.surrogates.listed import ListPosterior
from rscc.surrogates.observations import Samples
from rscc.surrogates.prior import Prior, Trend
from rscc.surrogates.tuning import tuned_prior

M, P, VAGUE = 9, 3, 1e7
FAMILY = KernelFamily((0, 0), (0, 1))
PLAIN = Scaling(np.zeros(2), np.ones(2), None, (None, None))


def samples_of(counts, rng, logged=0):
    means = np.where(counts > 0, rng.normal(size=counts.shape), np.nan)
    squares = rng.uniform(0.5, 2, counts.shape) * (counts - 1).clip(0)
    return Samples(counts, means, squares, np.arange(len(counts)) >= len(counts) - logged)


def example(free_offsets, seed):
    """The last four points are lone logged runs, if there is a trend."""
    rng = np.random.default_rng(seed)
    counts = rng.integers(0, 4, (M, P)) + np.eye(P)[rng.integers(P, size=M)]
    kernels = [FAMILY.kernel(rng.normal(size=5) / 2) for _ in range(2)]
    prior = Prior(kernels[0], rng.normal(size=P), rng.uniform(1, 2, P), free_offsets != "none")
    if free_offsets == "trend":
        counts[-4:] = np.eye(P)[rng.integers(P, size=4)]
        prior = replace(prior, logged_noise=0.7, trend=Trend(kernels[1], 2.0, 5.0))
    samples = samples_of(counts, rng, 4 * (free_offsets == "trend"))
    return ListPosterior.given(PLAIN, rng.normal(size=(M, 2)), samples, prior, is_slack=False)


def dense(model, x):
    """The means and covariance of the systems at x, and the deviance. A free offset has a vague prior."""
    prior, seen, points = model.prior, model.seen, model.points
    site, system = seen.known.nonzero()
    free_offsets, centre = VAGUE * prior.free_levels * np.eye(M), np.zeros(M)
    if trend := prior.trend:
        free_offsets[-4:, -4:], centre[-4:] = (
            trend.variance * trend.kernel(points[-4:], points[-4:]),
            trend.mean,
        )
    scale = np.diag(prior.amplitudes**2)
    whole = scale[np.ix_(system, system)] * prior.kernel(points[site], points[site])
    whole += free_offsets[np.ix_(site, site)] + np.diag(seen.errors[site, system])
    across = scale[:, system] * prior.kernel(x, points[site])
    residuals = seen.values[site, system] - prior.offsets[system] - centre[site]
    deviance = residuals @ np.linalg.solve(whole, residuals) + np.linalg.slogdet(whole)[1]
    return (
        prior.offsets + across @ np.linalg.solve(whole, residuals),
        scale * prior.kernel(x, x) - across @ np.linalg.solve(whole, across.T),
        deviance - (free_offsets.diagonal() == VAGUE).sum() * np.log(VAGUE),
    )


@pytest.mark.parametrize("kept", [True, False])
@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("free_offsets", ["none", "free", "trend"])
def test_means_covariances_and_likelihood_are_those_of_one_process(free_offsets, seed, kept, monkeypatch):
    monkeypatch.setattr(solver, "_MOST_KEPT", 10**6 * kept)
    model = example(free_offsets, seed)
    points = np.vstack([model.points[:2], np.random.default_rng(0).normal(size=(2, 2))])
    doubt = model.doubt(points)
    for x, mean, variances, loadings in zip(points, model.means(points), *doubt, strict=True):
        expected_mean, covariance, deviance = dense(model, x[None])
        np.testing.assert_allclose(mean, expected_mean, atol=1e-4)
        np.testing.assert_allclose(np.diag(variances) + loadings @ loadings.T, covariance, atol=1e-4)
    gram = model.prior.kernel(model.points, model.points)
    assert solver.Solver(model.points, model.seen, model.prior, gram).deviance() == pytest.approx(
        deviance, abs=1e-4
    )


@pytest.mark.parametrize("free_offsets", ["none", "free"])
def test_a_rule_sees_the_variance_of_each_difference_from_the_leader(free_offsets):
    model, probes = example(free_offsets, 0), np.random.default_rng(1).normal(size=(5, 2))
    belief = Belief(model, model.seen.counts, probes, np.full(5, 0.2), 1)
    for x, leader, variances in zip(probes, belief.leaders(), belief.probe_variances, strict=True):
        c = dense(model, x[None])[1]
        apart = c.diagonal() + c[leader, leader] - 2 * c[leader]
        np.testing.assert_allclose(np.delete(variances + variances[leader] - apart, leader), 0, atol=1e-4)
        assert (variances > 0).all()


@pytest.mark.parametrize(("free_offsets", "learns"), [("free", False), ("none", True)])
def test_one_system_run_alone_at_a_free_level_changes_neither_mean_nor_variance(free_offsets, learns):
    model, rng = example(free_offsets, 0), np.random.default_rng(0)
    x, samples = np.array([[3.0, 3.0]]), samples_of(np.vstack([model.seen.counts, [500, 0, 0]]), rng)
    samples.squares[:] = (samples.counts - 1).clip(
        0
    )  # the same noise everywhere, with the extra point or without
    points = np.vstack([model.points, x])
    before, after = (
        ListPosterior.given(PLAIN, points[:m], samples.at(np.arange(m)), model.prior, is_slack=False)
        for m in (M, M + 1)
    )
    assert np.allclose(before.means(x), after.means(x), atol=1e-5) != learns
    assert np.allclose(before.doubt(x).marginal(), after.doubt(x).marginal(), atol=1e-5) != learns


@pytest.mark.parametrize("logged", [0, 8])
@pytest.mark.parametrize("free_offsets", [True, False])
def test_the_search_follows_the_true_gradient(free_offsets, logged, monkeypatch):
    rng, sizes, checked = np.random.default_rng(0), (0, 3, 0), []
    features = one_hot(
        np.column_stack([rng.normal(size=20), rng.integers(3, size=20), rng.normal(size=20)]), sizes
    )
    counts = rng.integers(2, 5, (20, P)).astype(float)
    counts[20 - logged :] = np.eye(P)[rng.integers(P, size=logged)]

    def check(cost, start, **_):
        at = start + rng.normal(size=len(start)) / 3
        checked.append(len(at))
        assert cost(at)[1] == pytest.approx(optimize.approx_fprime(at, lambda x: cost(x)[0], 1e-6), abs=2e-3)
        return optimize.OptimizeResult(x=at, fun=cost(at)[0])

    monkeypatch.setattr(optimize, "minimize", check)
    tuned_prior(
        features, sizes, samples_of(counts, rng, logged), None, is_slack=False, free_offsets=free_offsets
    )
    assert checked[0] == 11 + bool(logged) + 12 * bool(logged and free_offsets)


def test_the_labels_of_a_category_share_one_length():
    family = KernelFamily((0, 3), (0, 1))
    assert len(set(family.kernel(np.arange(9.0)).log_lengths[1:])) == 1
