"""TS, TS+ and their constant h."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats
from support import toy, within_error

import rscc
from rscc.designs import IID, Factorial, LatinHypercube, Points
from rscc.problems import benchmark
from rscc.selectors.critical_values import rinott_h, solve_h

CORNERS = Factorial(levels=[0, 0.5])


@pytest.mark.parametrize(
    ("settings", "guarantee", "expected"),
    [  # from a separate implementation of the same equation
        ({}, "expected", (3.3903, 3.9931)),
        ({"p": 2}, "expected", (2.3364, 2.7476)),
        ({"p": 8}, "expected", (3.7870, 4.4632)),
        ({"d": 1}, "expected", (4.6117, 4.9244)),
        ({"d": 5}, "expected", (2.0840, 2.6437)),
        ({"covariates": "normal"}, "expected", (3.3609, 3.9584)),
        ({}, "pointwise", (5.9291, 6.9882)),
    ],
)
def test_h_on_the_benchmark_suite(settings, guarantee, expected):
    procedures = [kind(design=CORNERS, n0=50, guarantee=guarantee) for kind in (rscc.TS, rscc.TSPlus)]
    assert [each.critical_value(benchmark(**settings)) for each in procedures] == pytest.approx(
        expected, rel=0.002
    )


@pytest.mark.parametrize(("p", "n0", "h"), [(2, 20, 2.452), (5, 10, 3.693), (10, 20, 3.875)])
def test_rinotts_constant(p, n0, h):
    assert rinott_h(p, n0, 0.05) == pytest.approx(h, rel=0.002)


@pytest.mark.parametrize(
    ("p", "nu", "m", "alpha"), [(2, 1, 1, 0.05), (8, 1, 30, 0.1), (100, 5, 6, 0.05), (5, 4850, 1, 0.3)]
)
def test_h_solves_its_equation_by_monte_carlo(p, nu, m, alpha):
    rng, runs = np.random.default_rng(1), 40_000
    v = rng.lognormal(0, 1.5, runs)
    t = stats.chi2.isf(rng.random((runs, p)) ** (1 / m), nu)  # the smallest of m

    def correct(h):
        return stats.norm.cdf(h / np.sqrt(nu * (1 / t[:, :1] + 1 / t[:, 1:]) * v[:, None])).prod(axis=1)

    h = solve_h(v, p=p, alpha=alpha, nu=nu, smallest_of=m)
    assert within_error(correct(h), 1 - alpha)
    assert not within_error(correct(1.25 * h), 1 - alpha)


@pytest.mark.filterwarnings("ignore:the simulator")
@pytest.mark.parametrize("kind", [rscc.TS, rscc.TSPlus])
def test_counts_and_planes_follow_the_formulas(kind):
    design, n0, h, seen = np.array([[0.0], [0.3], [0.6], [1.0]]), 6, 2.5, {}

    def simulate(x, j, rng):
        seen.setdefault((x[0], j), []).append(rng.normal(j * x[0] ** 2 - 0.2 * j, 1 + j))
        return seen[x[0], j][-1]

    policy = kind(design=Points(design), n0=n0, h=h).fit(toy(simulate=simulate))
    z, grid, heights = np.column_stack([np.ones(4), design]), np.linspace(0, 1, 101), []
    for j in range(3):
        first = np.array([seen[x, j][:n0] for x in design[:, 0]])
        residuals = first - (z @ np.linalg.lstsq(z, first.mean(axis=1))[0])[:, None]
        s2 = np.full(4, (residuals**2).sum() / (n0 * 4 - 2)) if kind is rscc.TS else first.var(axis=1, ddof=1)
        assert [len(seen[x, j]) for x in design[:, 0]] == np.maximum(n0, np.ceil(h * h * s2 / 0.25)).tolist()
        intercept, slope = np.linalg.lstsq(z, [np.mean(seen[x, j]) for x in design[:, 0]])[0]
        heights.append(intercept + slope * grid)
    assert policy.predict(grid).tolist() == np.argmax(heights, axis=0).tolist()
    assert policy.replications == sum(map(len, seen.values()))


def test_h_does_not_depend_on_the_covariates_units():
    def h(low, width):
        problem = toy(covariates={"x": stats.uniform(), "y": stats.uniform(low, width)})
        return rscc.TSPlus(design=LatinHypercube(6)).critical_value(problem, seed=3)

    assert h(1e9, 1e4) == pytest.approx(h(0, 1e-6), rel=1e-5)


@pytest.mark.parametrize("design", [IID(3), Points([[t, t, 2 * t] for t in range(9)]), Factorial(levels=[1])])
def test_a_singular_design_is_refused(design):
    with pytest.raises(rscc.InputError, match="singular"):
        rscc.TS(design=design).fit(benchmark())


def test_the_pointwise_guarantee_needs_bounds():
    with pytest.raises(rscc.InputError, match="bounded"):
        rscc.TS(design=IID(5), guarantee="pointwise").fit(rscc.problems.inventory())


def test_a_huge_second_stage_takes_little_memory():
    procedure = rscc.TS(design=CORNERS, n0=50)
    procedure.fit(benchmark(p=2, d=1))
    tracemalloc.start()
    policy = procedure.fit(benchmark(p=2, d=1, delta=0.02))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert policy.replications > 5_000_000
    assert peak < 4_000_000
