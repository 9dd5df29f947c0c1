"""The parts of a grid's surrogate, against finite differences and direct computations."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg

import rscc
from rscc.covariates.scaling import Scaling
from rscc.runs.record import UNKNOWN, Runs, stream_numbers
from rscc.surrogates.bowl import priors
from rscc.surrogates.bowl.blocks import WIDEST, Blocks, blocks_of
from rscc.surrogates.bowl.kernel import CauchyKernel, Places
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.noise import Noise
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.scoring import Placed, Step
from rscc.surrogates.bowl.settings import Settings
from rscc.surrogates.bowl.warp import Warp

ORDERED = np.array([True, True, False])  # two numbers and a label, at contexts of two covariates
RIDGE = replace(
    Ridge.central(Scaling(np.zeros(2), np.ones(2), None, (None, None)), ORDERED),
    weights=np.random.default_rng(1).normal(size=(6, 3)) * ORDERED / 10,
)


def places(b, m, rng):
    z, v = rng.normal(size=(b, 2)), rng.uniform(-0.5, 0.5, (b, m, 3))
    return Places(z, RIDGE.at(z), np.where(ORDERED, v, rng.integers(0, 3, v.shape)))


def slopes_of(function, at, step=1e-5):
    return np.array([function(at + each) - function(at - each) for each in step * np.eye(len(at))]) / 2 / step


def test_the_kernels_gradient():
    rng = np.random.default_rng(0)
    left, right, slope = places(5, 3, rng), places(7, 1, rng), rng.normal(size=(5, 3, 7))

    def kernel(theta):
        *logarithms, shear = np.split(theta, [2, 5, 9])
        return CauchyKernel(*map(np.exp, logarithms), shear, ORDERED)

    theta = rng.normal(size=12) / 2
    expected = slopes_of(lambda theta: np.vdot(kernel(theta)(left, right), slope), theta)
    assert kernel(theta).gradient(left, right, slope) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("inside", [True, False])
@pytest.mark.parametrize("variances", [1, 7], ids=["independent", "crn"])
def test_the_noises_gradient(variances, inside):
    rng = np.random.default_rng(0)
    at, eta, counts = places(5, 3, rng), -rng.random((5, 3)), np.arange(1.0, 6)
    by_one, by_means = (each + each.swapaxes(1, 2) for each in rng.normal(size=(2, 5, 3, 3)))

    def noise(theta):
        own, trend, misfit, (stretch,) = np.split(theta, [variances, -4, -1])
        found = Noise(np.exp(own), trend, np.exp(misfit), ORDERED, inside, stretch=np.exp(stretch))
        return found.at(at.z, at.v, eta, np.exp(-eta))

    def total(theta):
        return np.vdot(noise(theta).of_one, by_one) + np.vdot(noise(theta).of_means(counts), by_means)

    theta = rng.normal(size=variances + 6 + 4) / 3
    found = noise(theta).gradient(by_one + by_means / counts[:, None, None], by_means)
    assert found == pytest.approx(slopes_of(total, theta), abs=1e-5)


def placed(b, m, link, rng):
    """Blocks whose means are so near their fit that no step is damped."""
    at, counts = places(b, m + (not link.capped), rng), rng.integers(1, 5, b)
    eta, level = rng.uniform(-8, -1, (b, m)), rng.normal(size=(b, 1)) * (not link.capped)
    errors = [rng.normal(size=(n - 1, m)) for n in counts]
    means = level + link.mean(eta) + rng.normal(size=(b, m)) / 2
    blocks = Blocks(
        at.z,
        at.v[:, :m],
        1.0 * counts,
        means,
        np.array([each.T @ each for each in errors]),
        np.zeros(b, bool),
    )
    return Placed(blocks, at, level, eta)


def deviance(parts, basis, noise, link, base):
    """−2·log(marginal likelihood) with the link's tangent, from the covariance of all the means at once."""
    features, errors, covariances, wishart = [], [], [], 0.0
    for part in parts:
        blocks, slope = part.blocks, link.slope(part.eta)
        outside, (prior, own) = slope ** -float(basis.anchored), basis.features(part.at)
        features += [*np.concatenate([own, basis.level(part.at.z)[:, None] * outside[..., None]], axis=2)]
        working = part.eta + (blocks.means - part.level - link.mean(part.eta)) / slope
        errors += [*(working + (part.level - base) * outside - prior)]
        here = noise.at(part.at.z, part.v, part.eta, slope)
        covariances += [*here.of_means(blocks.counts)]
        scatter = blocks.scatter / slope[:, :, None] / slope[:, None]
        wishart += (blocks.counts - 1) @ np.linalg.slogdet(here.of_one)[1]
        wishart += np.einsum("bii", np.linalg.solve(here.of_one, scatter)).sum()
    features, errors = np.vstack(features), np.concatenate(errors)
    whole = features @ features.T + linalg.block_diag(*covariances)
    return np.linalg.slogdet(whole)[1] + errors @ np.linalg.solve(whole, errors) + wishart


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.parametrize("link", [Link(20.0, False), Link(20.0, True)], ids=["objective", "slack"])
def test_the_settings_follow_the_slopes_of_the_marginal_likelihood(link, crn, monkeypatch):
    monkeypatch.setattr("rscc.surrogates.bowl.scoring.SAY", np.inf)  # a capped say is no slope
    rng = np.random.default_rng(0)
    parts = [placed(6, 3, link, rng), placed(4, 1, link, rng)]
    centres, pull = places(8, 1, rng), rng.normal(size=(6, 2))
    scales = priors.Scales(20, 2, 1, 0.5)
    first = Settings.at_first(priors.priors_for(RIDGE, link, scales, crn=crn))
    values = {name: each + rng.normal(size=each.shape) / 5 for name, each in first.values.items()}

    def built(**changes):
        settings = replace(first, values=values | changes)
        return priors.built(settings, RIDGE, centres, pull, scales, anchored=not link.capped)

    expected = {
        name: slopes_of(lambda at, name=name: deviance(parts, *built(**{name: at}), link, 0.3), each)
        for name, each in values.items()
    }
    basis, noise = built()
    found = Step(parts, basis, link, noise, 0.3, for_tuning=True).advance()
    assert found.keys() == values.keys() | {"drift"}  # which an objective does not use
    assert {name: found[name].tolist() for name in values} == {
        name: pytest.approx(each.tolist(), rel=1e-3, abs=1e-3) for name, each in expected.items()
    }


@pytest.mark.parametrize("link", [Link(3.0, False), Link(3.0, True), Link(3.0, True, 7.0)], ids=repr)
def test_a_links_slope_and_inverse(link):
    eta = np.linspace(-10, 10, 41)
    assert (link.mean(eta)[20], link.slope(eta)[20]) == pytest.approx((0, 1))
    assert link.slope(eta) == pytest.approx((link.mean(eta + 1e-6) - link.mean(eta - 1e-6)) / 2e-6, rel=1e-5)
    assert link.inverse(link.mean(eta)) == pytest.approx(eta)
    wild = np.array([-1e9, 1e9])
    assert np.isfinite([link.mean(wild), link.slope(wild), link.inverse(wild)]).all()


def gathered(runs, crn):
    """The blocks by context and systems, with those in order."""
    found = {}
    for blocks in blocks_of(runs, runs.outputs, crn=crn):
        for point, rows, count, means, scatter, _ in zip(*blocks, strict=True):
            order = rows[:, 0].argsort()
            key = (*point, *rows[order, 0])
            assert key not in found
            found[key] = count, means[order], scatter[np.ix_(order, order)]
    return found


def runs_of(contexts, systems, streams):
    values = np.random.default_rng(0).normal(size=len(systems))
    columns = (np.array(each, float)[:, None] for each in (contexts, systems))
    return Runs.asked(*columns, np.array(streams)).filled({"": values}, None)


@pytest.mark.parametrize("seed", range(3))
def test_ragged_and_shuffled_runs_are_gathered_by_their_streams(seed):
    """At one context, system 3 lacks the last of four streams. At another, system 1 is alone."""
    streams = [*stream_numbers(0, 0, 4).repeat(3)[:-1], *stream_numbers(1, 0, 2)]
    runs = runs_of([0] * 11 + [9] * 2, [1, 2, 3] * 3 + [1, 2, 1, 1], streams)
    y, found = runs.outputs, gathered(runs[np.random.default_rng(seed).permutation(13)], crn=True)
    tables = {(0, 1, 2, 3): y[:9].reshape(3, 3), (0, 1, 2): y[None, 9:11], (9, 1): y[11:, None]}
    assert found.keys() == tables.keys()
    for key, table in tables.items():
        (count, means, scatter), errors = found[key], table - table.mean(axis=0)
        assert count == len(table)
        assert means == pytest.approx(table.mean(axis=0))
        assert scatter == pytest.approx(errors.T @ errors)


@pytest.mark.parametrize("crn", [True, False])
def test_every_run_of_a_log_counts_once_however_many_systems_share_its_context(crn):
    rng = np.random.default_rng(0)
    runs = runs_of(rng.integers(0, 2, 200), rng.integers(0, 2 * WIDEST, 200), [UNKNOWN] * 200)
    totals, expected = np.zeros((2, 2, 2 * WIDEST, 3))
    for x, j, y in zip(runs.contexts[:, 0], runs.decisions[:, 0], runs.outputs, strict=True):
        expected[int(x), int(j)] += 1, y, y**2
    for (x, *systems), (count, means, scatter) in gathered(runs, crn).items():
        assert len(set(systems)) == len(systems) <= WIDEST
        sums = count + 0 * means, count * means, count * means**2 + scatter.diagonal()
        totals[int(x), np.array(systems, int)] += np.column_stack(sums)
    assert totals == pytest.approx(expected)


def test_a_warps_ends_slope_and_inverse():
    warp, u = Warp(np.array([0, 0.01, 48])), np.linspace(-0.095, 1.305, 15)[:, None].repeat(3, axis=1)
    assert warp(np.array([[0.0] * 3, [1.0] * 3])) == pytest.approx(np.array([[0] * 3, [1] * 3]))
    assert warp.slope(u) == pytest.approx((warp(u + 1e-7) - warp(u - 1e-7)) / 2e-7, rel=1e-5)
    assert warp.inverse(warp(u)) == pytest.approx(u)


@pytest.mark.parametrize(
    ("levels", "best", "bend"),
    [
        (range(101), 10, 8),
        (range(101), 70, 0),
        (range(99, 200), 109, 1),  # no further than a logarithm
        (range(-50, 51), -40, 0),
        (rscc.Range(1, 100, log=True), 2, 0),
        (["a", "b", "c"], 0, 0),
    ],
)
def test_only_an_amount_whose_best_is_low_is_bent(levels, best, bend):
    assert Warp.about(rscc.Grid({"u": levels}), np.array([[best]], float)).bends == pytest.approx([bend])


def test_a_ridge_is_the_same_policy_under_another_warp():
    ridge = replace(RIDGE, weights=np.vstack([[0.2, 0.4, 1], RIDGE.weights[1:] / 100]))
    z, warp = np.random.default_rng(0).normal(size=(20, 2)), Warp(np.array([8.0, 0, 0]))
    assert warp.inverse(ridge.under(warp).at(z)) == pytest.approx(ridge.at(z), abs=2e-4)
