"""Where the designs put their points."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.spatial import KDTree
from support import toy, write

import rscc
from rscc.designs import IID, Factorial, KMeans, LatinHypercube, Points, Sobol
from rscc.designs.base import draw_design

PAIR = toy(covariates={"a": stats.norm(10, 2), "b": stats.expon()}).covariates


@given(m=st.integers(1, 60), seed=st.integers(0, 2**32))
def test_a_hypercube_has_one_point_in_each_slice(m, seed):
    a, b = draw_design(LatinHypercube(m), PAIR, seed).T
    for probabilities in (stats.norm(10, 2).cdf(a), stats.expon.cdf(b)):
        assert sorted((probabilities * m).astype(int)) == list(range(m))


def test_sobol_points_fill_every_cell():
    cells = (draw_design(Sobol(16), rscc.problems.benchmark(d=2).covariates, 1) * 4).astype(int)
    assert len({tuple(cell) for cell in cells}) == 16


def test_kmeans_is_closer_to_the_covariates_than_a_hypercube():
    fresh = PAIR.sample(2000, np.random.default_rng(0)) / PAIR.scale

    def distances(design):
        return [
            (KDTree(draw_design(design, PAIR, s) / PAIR.scale).query(fresh)[0] ** 2).mean() for s in range(9)
        ]

    assert max(distances(KMeans(12))) < min(distances(LatinHypercube(12)))


class Triangle:
    names = ("low", "high")

    def sample(self, n, rng):
        return np.sort(rng.integers(0, 9, (n, 2)), axis=1)


@pytest.mark.parametrize("kind", [IID, LatinHypercube, Sobol, KMeans])
@pytest.mark.parametrize("m", [7, 60])
def test_designs_respect_discrete_and_dependent_covariates(kind, m):
    possible = {(low, high) for high in range(9) for low in range(high + 1)}
    discrete = {"low": stats.randint(0, 3), "high": stats.randint(3, 9)}
    for covariates in (Triangle(), rscc.Empirical(sorted(possible)), discrete):
        points = draw_design(kind(m), toy(covariates=covariates).covariates, 1)
        assert len(points) == m
        assert {tuple(point) for point in points} <= possible


def test_factorials():
    expected = [[1, 3], [1, 4], [2, 3], [2, 4]]
    assert draw_design(Factorial(levels=[[1, 2], [3, 4]]), PAIR, 0).tolist() == expected
    assert draw_design(Factorial(levels={"B": [3, 4], "a": [1, 2]}), PAIR, 0).tolist() == expected
    assert draw_design(Factorial(levels=np.array([1, 2])), PAIR, 0).tolist() == [
        [1, 1],
        [1, 2],
        [2, 1],
        [2, 2],
    ]
    for design in (Factorial(quantiles=[0.05, 0.95]), Factorial(pi=0.05)):
        assert draw_design(design, PAIR, 0)[1] == pytest.approx([stats.norm(10, 2).ppf(0.05), -np.log(0.05)])


def test_given_points_are_matched_by_name(folder):
    design = Points(file=write("points.csv", "note,B,a\nfirst,1,2\nsecond,3,4\n"))
    assert draw_design(design, PAIR, 0).tolist() == [[2, 1], [4, 3]]
    with pytest.raises(rscc.InputError, match="a column for each of the 2 covariates"):
        draw_design(Points([[1, 2, 3]]), PAIR, 0)
