"""The posterior of a grid, against a direct computation from its formulas."""

import numpy as np
import pytest
from scipy import optimize

import rscc
from rscc.covariates.scaling import Scaling
from rscc.surrogates.joint import JointFitter, JointPosterior, coordinates_of
from rscc.surrogates.joint_kernel import Inputs, JointKernel
from rscc.surrogates.joint_prior import JointPrior, Rows, for_searching, tuned_joint_prior
from rscc.surrogates.observations import Samples

GRID = rscc.Grid({"a": [1, 2, 4, 8], "b": range(5), "rule": ["x", "y", "z"]})
PLAIN, BLOCKS, SIZE = Scaling(np.zeros(2), np.ones(2), None, (None, None)), 12, 3


def example(free, crn=False):
    rng, n = np.random.default_rng(0), BLOCKS * SIZE
    shear = rng.normal(size=(2, 3)) * GRID.ordered / 5
    kernel = JointKernel(*(rng.uniform(0.5, 2, k) for k in (2, 3, 4)), shear, GRID.ordered)
    systems = np.concatenate([GRID.sample(SIZE, rng) for _ in range(BLOCKS)])
    counts, noise, values = 1.0 * rng.integers(1, 5, n), rng.uniform(0.5, 1, n), rng.normal(size=n)
    rows = Rows(np.arange(n) // SIZE, systems, counts, noise, values, np.zeros(n), np.zeros(n, bool))
    prior = JointPrior(kernel, np.array([0.8, 0.5, 1, 1]), crn, free, None)
    return JointPosterior.given(GRID, PLAIN, prior, rng.normal(size=(BLOCKS, 2)), rows)


def covariance(kernel, one, other):
    (x, u), (y, v) = ((x, coordinates_of(GRID, np.array([j]))[0] - x @ kernel.shear) for x, j in (one, other))
    contexts = (((x - y) / kernel.context_lengths) ** 2).sum()
    levels = (np.where(GRID.ordered, u - v, u != v) / kernel.decision_lengths) ** 2
    t = np.sqrt(5 * (contexts + np.array([levels.sum(), *levels])))
    return kernel.variances @ ((1 + t + t**2 / 3) * np.exp(-t))


@pytest.mark.parametrize("free", [True, False])
def test_means_and_covariances_are_those_of_one_process(free):
    """With free levels, the direct way is to condition on the differences within each block alone."""
    model, x, systems = example(free), np.array([0.3, -0.2]), np.array([0, 17, 18, 59])
    rows = model.rows
    places = [*zip(model.points[rows.blocks], rows.systems, strict=True), *((x, j) for j in systems)]
    whole = np.array([[covariance(model.prior.kernel, one, other) for other in places] for one in places])
    whole += 1e6 * (not free)
    n = len(rows.values)
    seen = np.kron(np.eye(BLOCKS), np.diff(np.eye(SIZE), axis=0)) if free else np.eye(n)
    noisy = seen @ (whole[:n, :n] + np.diag(0.8 * rows.noise / rows.counts)) @ seen.T
    gain = whole[n:, :n] @ seen.T @ np.linalg.inv(noisy)
    leads = np.diff(np.eye(len(systems)), axis=0) if free else np.eye(len(systems))
    loadings = leads @ model.doubt(x[None], systems[None]).loadings[0]
    np.testing.assert_allclose(
        leads @ model.means(x[None], systems[None])[0], leads @ gain @ seen @ rows.values, atol=5e-3
    )
    np.testing.assert_allclose(
        loadings @ loadings.T, leads @ (whole[n:, n:] - gain @ seen @ whole[:n, n:]) @ leads.T, atol=2e-2
    )


@pytest.mark.parametrize("crn", [True, False])
def test_the_search_follows_the_true_gradient(crn, monkeypatch):
    model, checked = example(free=True, crn=crn), []

    def check(cost, start, **_):
        at = start + np.random.default_rng(0).normal(size=len(start)) / 3
        checked.append(len(at))
        assert cost(at)[1] == pytest.approx(optimize.approx_fprime(at, lambda x: cost(x)[0], 1e-6), abs=2e-3)
        return optimize.OptimizeResult(x=at, fun=cost(at)[0])

    monkeypatch.setattr(optimize, "minimize", check)
    inputs = Inputs(model.points[model.rows.blocks], coordinates_of(GRID, model.rows.systems))
    tuned_joint_prior(model.prior, inputs, model.rows, (0, 0), afresh=False)
    assert checked == [2 + 3 + 4 + 4]


@pytest.mark.parametrize("seed", range(3))
def test_a_cliff_is_remembered_when_the_search_no_longer_sees_it(seed):
    """The first blocks met the cliff beyond a = 11. Later ones keep clear of it, and have far more runs."""
    grid, rng = rscc.Grid({"a": range(15), "b": range(15)}), np.random.default_rng(seed)
    first, blocks = 30, 250
    a = rng.integers(0, 12, (blocks, 3))
    a[:first, 2] = rng.integers(12, 15, first)
    systems = grid.indices(np.stack([a, np.argsort(rng.random((blocks, 15)))[:, :3]], axis=2))
    points = rng.normal(size=(blocks, 2))
    counts = np.where(np.arange(blocks) < first, 2.0, 200.0)[:, None] * np.ones(3)
    means = np.where(a < 12, 0.3 * a, -300) + rng.normal(size=a.shape) / counts**0.5
    samples = Samples(counts, means, counts - 1, np.zeros(blocks, bool))
    fitter, shear, early = JointFitter(grid, PLAIN, False, False), np.zeros((2, 2)), np.arange(2 * first)

    earlier = fitter.fit(points[early], systems[early], samples.at(early), None, shear)
    later = fitter.fit(points, systems, samples, earlier.prior, shear)
    assert for_searching(later.rows)[a.ravel() > 11].mean() < 0.1
    along_a = grid.indices(np.column_stack([np.arange(15), np.full(15, 7)]))[None]
    for posterior in (earlier, later):
        assert posterior.means(np.zeros((1, 2)), along_a).argmax() in (10, 11)
