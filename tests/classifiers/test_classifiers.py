"""Nearest neighbours, the Gaussian process, and scikit-learn's classifiers."""

from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from support import toy, within_error

import rscc
from rscc.classifiers import GP, KNN
from rscc.classifiers.knn import NearestWinners
from rscc.classifiers.planes import HighestPlane
from rscc.designs import IID, KMeans, Points
from rscc.study.tiles import Tiles

GRID = np.linspace(0, 1, 201)


def database(points, winners=None, means=None, variances=1.0, counts=10, scale=None):
    points = np.array(points, float)
    means = np.zeros((len(points), 3)) if means is None else means
    winners = np.nan_to_num(means).argmax(axis=1) if winners is None else np.array(winners)
    scale = np.ones(points.shape[1]) if scale is None else np.array(scale, float)
    variances, counts = (np.broadcast_to(each, means.shape) for each in (variances, counts))
    return rscc.Database(points, winners, means, variances, counts, scale, minimize=False)


@given(seed=st.integers(0, 2**32), m=st.integers(1, 20), k=st.integers(1, 20), d=st.integers(1, 3))
def test_votes_match_a_plain_count(seed, m, k, d):
    rng, k = np.random.default_rng(seed), min(k, m)
    design, winners, points = rng.integers(0, 4, (m, d)), rng.integers(0, 4, m), rng.integers(0, 4, (30, d))
    rule = NearestWinners(design.astype(float), winners, np.ones(d), k)
    for x, chosen in zip(points, rule.predict(points.astype(float)), strict=True):
        nearest = sorted(range(m), key=lambda i: ((design[i] - x) ** 2).sum())[:k]
        assert chosen == Counter(winners[nearest].tolist()).most_common(1)[0][0]


@given(
    seed=st.integers(0, 2**32),
    n=st.integers(1, 900),
    m=st.integers(1, 40),
    d=st.integers(1, 5),
    ties=st.booleans(),
)
def test_tiles_select_exactly_what_the_rules_do(seed, n, m, d, ties):
    rng = np.random.default_rng(seed)
    draw = (
        (lambda *shape: rng.integers(-2, 3, shape) / 10) if ties else (lambda *shape: rng.normal(size=shape))
    )
    points, scale = draw(n, d), rng.choice([0.3, 1, 7], d)
    tiles = Tiles(points, scale)
    for rule in (NearestWinners(draw(m, d), rng.integers(0, 3, m), scale, 1), HighestPlane(draw(m, d + 1))):
        assert tiles.select(rule, m).tolist() == rule.predict(points)[tiles.order].tolist()


@pytest.mark.parametrize("k", [1, 2])
def test_ties_favour_no_system_and_repeat(k):
    tied = database([[0], [2]], winners=[0, 1])

    def choices():
        return [KNN(k).train(tied, np.random.default_rng(s)).predict(np.ones((1, 1)))[0] for s in range(400)]

    assert within_error(choices(), 0.5)
    assert choices() == choices()
    unshuffled = NearestWinners(tied.points, tied.winners, tied.scale, k).predict(np.ones((400, 1)))
    assert not within_error(unshuffled, 0.5)


def test_distances_use_standard_deviations_unless_told_not_to():
    data, rng = database([[0, 0], [1, 100]], winners=[0, 1], scale=[1, 1000]), np.random.default_rng(0)
    point = np.array([[0.0, 90.0]])
    assert KNN().train(data, rng).predict(point).tolist() == [0]
    assert KNN(scale="none").train(data, rng).predict(point).tolist() == [1]


def test_weighting_then_optimising_can_differ_from_voting():
    means = np.array([[1, 0, 0], [1, 0, 0], [0, 5, 0.0]])
    problem, design = (
        toy(mean=lambda points: means[(points[:, 0] * 2).astype(int)]),
        Points([[0], [0.5], [1]]),
    )
    assert rscc.RSCC(design=design, selector="oracle", classifier=KNN(3)).fit(problem).predict(0.5) == 0
    assert rscc.KNNWtO(design=design, k=3).fit(problem).predict(0.5) == 1
    noisy = rscc.KNNWtO(design=design, n=7).fit(toy())
    assert (noisy.replications, noisy.predict([0.1, 0.9]).tolist()) == (63, [0, 1])


def test_k_is_checked_against_m_and_theorem_1():
    with pytest.raises(rscc.InputError, match="k = 5 is more than the design's m = 4"):
        rscc.RSCC(design=IID(4), classifier=KNN(5)).fit(toy())
    with pytest.warns(rscc.RsccWarning, match="Theorem 1"):
        rscc.RSCC(design=IID(4), classifier=KNN(2), alpha=1 / 3).fit(toy())


@pytest.mark.parametrize("m", [12, 300])
@pytest.mark.parametrize("noise", [0, 0.2])
def test_gp_finds_a_curved_boundary_on_any_scale(m, noise):
    rng, units = np.random.default_rng(0), np.array([1e-6, 1e7])

    def means(unit):
        return 1e9 + np.column_stack([np.sin(3 * unit[:, 0]), 1.5 * unit[:, 1], np.full(len(unit), -5)])

    design, fresh = stats.qmc.Halton(2, rng=rng).random(m), rng.random((1000, 2))
    design[-1] = design[0]  # a repeated point
    observed = means(design) + rng.normal(0, noise / 10**0.5, (m, 3))
    rule = GP().train(database(design * units, means=observed, variances=noise**2, scale=0.3 * units), rng)
    gaps = means(fresh).max(axis=1) - means(fresh)[np.arange(1000), rule.predict(fresh * units)]
    assert np.mean(gaps < 0.2) > 0.97


def test_gp_gives_little_weight_to_a_cell_with_few_observations():
    x = np.linspace(0, 1, 9)[:, None]
    means, counts = np.tile([1.0, 0, -1], (9, 1)), np.full((9, 3), 1000)
    means[4, 1], counts[4, 1] = 2, 2
    rule = GP().train(database(x, means=means, variances=4.0, counts=counts), np.random.default_rng(0))
    assert rule.predict(x).tolist() == [0] * 9


def test_gp_copes_with_one_point_constant_output_and_unsimulated_systems():
    rng, x = np.random.default_rng(0), GRID[:, None]
    assert set(GP().train(database([[0.5]], means=np.array([[0, 1, 0.0]])), rng).predict(x)) == {1}
    assert set(GP().train(database([[0], [1]], variances=0.0), rng).predict(x)) == {0}
    partly = database([[0], [1]], means=np.array([[np.nan, -2, -1]] * 2), counts=np.array([0, 5, 5]))
    assert set(GP().train(partly, rng).predict(x)) == {2}


@pytest.mark.parametrize("estimator", [LogisticRegression(), RandomForestClassifier(5)])
def test_scikit_learn_classifiers_work_repeat_and_warn_before_simulating(estimator, tmp_path):
    procedure = rscc.RSCC(design=KMeans(20), classifier=estimator)
    with pytest.warns(rscc.RsccWarning, match="without a pickle"):
        first, second = procedure.fit(toy()), procedure.fit(toy())
        unanimous = procedure.fit(toy(simulate=lambda x, j, rng: j))
    assert first.predict([0.1, 0.9]).tolist() == [0, 1]
    assert first.predict(GRID).tolist() == second.predict(GRID).tolist()
    assert unanimous.predict(0.5) == 2
    with pytest.raises(rscc.InputError, match="without a pickle"):
        first.save(tmp_path / "policy.zarr")
