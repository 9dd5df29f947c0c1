"""Fits on data as practitioners have it: logs, heavy tails, idle covariates, tight limits and fixed costs."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rscc

SEEDS = pytest.mark.parametrize("seed", [11, 12])
UNIT = np.linspace(0.001, 0.999, 999)


def thirds(u):
    """Three systems' means. The best changes at 1/3 and 2/3."""
    return 10 * np.stack([1 / 3 - u, 0 * u, u - 2 / 3], axis=-1)


def wavy(u):
    return 2 * np.stack([np.sin(3 * np.pi * u), 0 * u, np.cos(3 * np.pi * u)], axis=-1)


def problem_with(covariates, mean, noise=1, delta=0.5, **more):
    def simulate(x, system, rng):
        return mean(x)[system] + noise * rng.normal()

    return rscc.Problem(systems=range(3), covariates=covariates, simulate=simulate, delta=delta, **more)


def share_good(policy, contexts, means, delta=0.5):
    return np.mean(means.max(axis=1) - means[np.arange(len(means)), policy.predict(contexts)] < delta)


def said(function, *arguments, **keywords):
    """What it returns, and its warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*arguments, **keywords), "\n".join(str(each.message) for each in caught)


TRENDS = {
    "steep": lambda x: 800 * x[..., :1],
    "curved": lambda x: 300 * np.sin(7 * x[..., :1] + 3 * x[..., 1:]),
}


@pytest.mark.parametrize(
    ("seed", "trend", "by_context", "crn"), [(11, "steep", False, False), (12, "curved", True, True)]
)
def test_a_log_helps_whatever_the_trend_and_whoever_chose_its_systems(seed, trend, by_context, crn):
    def mean(x):
        return TRENDS[trend](x) + thirds(0.6 * x[..., 0] + 0.4 * x[..., 1])

    problem, rng = (
        problem_with(dict.fromkeys("ab", stats.uniform()), mean, crn=crn),
        np.random.default_rng(seed),
    )
    days, fresh = rng.random((2, 250, 2))
    used = (
        (3 * days[:, 0] + rng.normal(0, 0.2, 250)).clip(0, 2).astype(int)
        if by_context
        else rng.integers(3, size=250)
    )
    outputs = mean(days)[np.arange(250), used] + rng.normal(size=250)
    log = pd.DataFrame({"a": days[:, 0], "b": days[:, 1], "system": used, "output": outputs})
    assert share_good(rscc.Adaptive(budget=200, runs=log).fit(problem, seed=seed), fresh, mean(fresh)) > 0.96


def test_a_long_log_under_a_trend_trains_a_policy_by_itself():
    def mean(x):
        return 800 * x[..., :1] + thirds(x[..., 0])

    rng = np.random.default_rng(0)
    x, used = rng.random((20_000, 1)), rng.integers(3, size=20_000)
    log = {
        "x": x[:, 0],
        "system": used,
        "output": mean(x)[np.arange(len(x)), used] + 5 * rng.normal(size=len(x)),
    }
    policy = rscc.Adaptive(budget=0, runs=log).fit(problem_with({"x": stats.uniform()}, mean))
    assert policy.database.counts.sum() == 20_000
    assert share_good(policy, UNIT, mean(UNIT[:, None])) > 0.98
    assert policy.explain([0.5])["mean"].tolist() == pytest.approx(mean(np.array([0.5])), abs=1)


@SEEDS
@pytest.mark.parametrize(
    "procedure", [rscc.Adaptive(budget=400), rscc.RSCC(design=rscc.designs.KMeans(12), classifier="gp")]
)
@pytest.mark.parametrize("kind", ["lognormal", "cauchy", "wild rows"])
def test_a_heavy_tail_or_a_wild_row_does_not_squeeze_the_rest(kind, procedure, seed, tmp_path):
    spread = {"lognormal": stats.lognorm(3), "cauchy": stats.cauchy(), "wild rows": stats.uniform(100, 50)}[
        kind
    ]
    history = np.append(spread.rvs(500, random_state=seed), [-9999, 1e7])
    covariates = rscc.Empirical(history, ["x"]) if kind == "wild rows" else {"x": spread}
    procedure.fit(problem_with(covariates, lambda x: thirds(spread.cdf(x[0]))), seed=seed).save(
        tmp_path / "p"
    )
    assert share_good(rscc.load_policy(tmp_path / "p"), spread.ppf(UNIT), thirds(UNIT)) > 0.95


def test_well_spread_covariates_and_the_papers_classifier_keep_plain_distances():
    usual = {"u": stats.uniform(), "n": stats.norm(), "e": stats.expon(), "k": stats.poisson(0.3)}
    assert not problem_with(usual, thirds).covariates.scaling.transforms
    problem = problem_with({"x": stats.lognorm(3)}, lambda x: thirds(np.minimum(x[0], 1)))
    policy = rscc.RSCC(design=rscc.designs.Points([0.01, 100])).fit(problem)
    assert policy.predict([[49.0], [51.0]]).tolist() == [0, 2]


@pytest.mark.parametrize(("seed", "d", "column"), [(11, 50, 31), (12, 20, 0)])
def test_a_fit_and_its_tree_find_the_one_covariate_that_matters(seed, d, column):
    problem = problem_with({f"x{i}": stats.uniform() for i in range(d)}, lambda x: wavy(x[column]))
    policy, fresh = (
        rscc.Adaptive(budget=700).fit(problem, seed=seed),
        np.random.default_rng(0).random((999, d)),
    )
    whole, tree = (share_good(each, fresh, wavy(fresh[:, column])) for each in (policy, policy.simplify(8)))
    assert whole > 0.93
    assert tree > whole - 0.03


@SEEDS
def test_so_it_does_beside_a_category_of_many_idle_labels(seed):
    covariates = {"shop": rscc.Categorical(range(80)), "x": stats.uniform()}
    policy = rscc.Adaptive(budget=900).fit(problem_with(covariates, lambda x: wavy(x[1])), seed=seed)
    assert share_good(policy, {"shop": np.arange(999) % 80, "x": UNIT}, wavy(UNIT)) > 0.9


CAPACITIES = np.array([0.3, 0.6, 1.1])


def deliveries(limit, cost_noise=1):
    """A van is never late up to its capacity."""

    def simulate(x, van, rng):
        late = rng.poisson(10 * max(0, x[0] - CAPACITIES[van]))
        return {"cost": 10 * van + 3 * x[0] + cost_noise * rng.normal(), "late": late}

    outputs = {"objective": "cost", "minimize": True, "constraints": {"late": limit}}
    return rscc.Problem(
        systems=range(3), covariates={"u": stats.uniform()}, simulate=simulate, delta=2, **outputs
    )


@SEEDS
def test_a_limit_at_an_extreme_keeps_the_objective_in_the_fit_and_its_tree(seed):
    policy, text = said(rscc.Adaptive(budget=800).fit, deliveries(rscc.AtMost(0, tolerance=0.1)), seed=seed)
    assert "in about 100% of contexts, no system" in text
    assert "AtMost(0.06, tolerance=0.04)" in text
    for each in (policy, policy.simplify(3)):
        vans = each.predict(UNIT)
        assert 10 * vans.mean() < 11 + 1.5  # always using the largest costs 20
        assert np.mean(UNIT - CAPACITIES[vans] < 0.01) > 0.95


def test_every_step_says_so_and_following_its_advice_ends_that():
    class Dearest:
        def predict(self, points):
            return np.full(len(points), 2)

    tight, restated = deliveries(rscc.AtMost(0, tolerance=0.1)), deliveries(rscc.AtMost(0.06, tolerance=0.04))
    certificate, text = said(rscc.certify, Dearest(), tight, points=30)
    assert "says nothing of the objective" in text
    assert "in about 100% of contexts" in rscc.format_certificate(certificate)
    assert "in about 100% of contexts" in said(rscc.RSCC(design=rscc.designs.KMeans(5)).fit, tight)[1]
    assert rscc.certify(Dearest(), restated, points=30).lower_bound < 0.5
    assert not said(rscc.Adaptive(budget=400).fit, restated)[1]


def test_so_does_the_pilot():
    assert (
        "in about 100% of contexts"
        in said(rscc.pilot, deliveries(rscc.AtMost(0, tolerance=0.1)), budget=100)[1]
    )


@pytest.mark.parametrize(
    "procedure", [rscc.Adaptive(budget=300), rscc.RSCC(design=rscc.designs.KMeans(8), classifier="gp")]
)
def test_a_fixed_cost_is_fitted_exactly_and_never_called_normal(procedure):
    problem = deliveries(rscc.AtMost(1, tolerance=0.5), cost_noise=0)
    policy = procedure.fit(problem, seed=1)
    assert policy.explain([0.123])["mean"].tolist() == pytest.approx([0.369, 10.369, 20.369], abs=1e-9)
    assumes = rscc.certify(policy, problem, points=20).assumes
    assert "'cost' has no noise" in assumes
    assert "'cost' is normal" not in assumes


def test_among_tied_costs_it_takes_the_safest_and_has_learned_something():
    problem = rscc.Problem(
        systems=range(3),
        covariates={"u": stats.uniform()},
        simulate=lambda x, j, rng: {"cost": 5, "room": CAPACITIES[j] - x[0] + rng.normal(0, 0.02)},
        objective="cost",
        constraints={"room": rscc.AtLeast(0, tolerance=0.02)},
        delta=1,
    )
    assert set(rscc.Adaptive(budget=100).fit(problem).predict(UNIT)) == {2}


@SEEDS
def test_a_weak_fit_says_so_and_what_to_do(seed):
    problem = rscc.problems.random_field(seed=seed, p=12, d=5, roughness=6)
    with pytest.warns(
        rscc.RsccWarning, match=r"the fit is weak.* about [1-6]\d% .* Spend several times these 200"
    ):
        rscc.Adaptive(budget=200).fit(problem, seed=seed)


def test_just_outside_the_range_it_warns_and_what_cannot_be_feasible_has_no_gap():
    policy = rscc.Adaptive(budget=300).fit(deliveries(rscc.AtMost(1, tolerance=0.5)), seed=1)
    table = policy.explain([0.95])
    assert table.gap.isna().tolist() == table.gap_high.isna().tolist() == [True, True, False]
    with pytest.warns(rscc.RsccWarning, match="u = 1.04 is outside the range"):
        policy.predict([0.5, 1.04])


def test_the_chance_tail_of_a_large_sample_gets_no_warning():
    problem = rscc.problems.inventory()
    policy, points = (
        rscc.Adaptive(budget=240).fit(problem),
        problem.covariates.sample(20_000, np.random.default_rng(0)),
    )
    assert (points > policy.span[1]).any()
    assert not said(policy.predict, points)[1]


@SEEDS
def test_an_explanation_comes_from_the_model_that_decides(seed):
    problem, points = rscc.problems.random_field(seed=seed), np.random.default_rng(0).random((300, 2))
    for procedure in (rscc.RSCC(design=rscc.designs.KMeans(14), classifier="gp"), rscc.Adaptive(budget=300)):
        table = said(procedure.fit, problem, seed=seed)[0].explain(points)
        assert (table[table.selected].gap == 0).all()
