"""Measure fits, evaluations and certificates of problems with limits.

    python benchmarks/limits.py [SECTION...]

The sections are chances, shapes, moving, losses, certificates and formulas. No seed here was tuned on.
"""

import sys
from functools import cache

import limit_problems
import numpy as np
from grids import summary
from guarantees import main
from scipy import stats

import rscc
from rscc import problems
from rscc.core.goodness import judged
from rscc.search.maximise import maximise
from rscc.simulation.outputs import true_scores
from rscc.simulation.problem import altered

FITS, FIRST_SEED, CONTEXTS = 20, 7000, 60
SHAPES = ("normal", "skewed", "two peaks", "changing")
LEVELS = {"stations": np.linspace(2, 6, 5), "reorder": np.linspace(0.05, 0.25, 5)}
FIXED = {name: lambda level, name=name: getattr(problems, name)(limit=float(level)) for name in LEVELS}
ALL = {
    **{
        f"{name}{', 0/1' * flagged}": getattr(limit_problems, name)(flagged=flagged)
        for name in ("sites", "epidemic")
        for flagged in (False, True)
    },
    **{shape: limit_problems.shaped(shape) for shape in SHAPES},
    **{(name, i): FIXED[name](level) for name, levels in LEVELS.items() for i, level in enumerate(levels)},
    "stations": problems.stations(limit=3),
}


def best_at(problem, x):
    """The score of the best clearly feasible system, by a search of the true means."""

    def score(rows):
        objective, *slacks = true_scores(problem, x[None], rows[None])[:, 0]
        return objective, np.min(slacks, axis=0) - 1 if slacks else None

    found = maximise(score, problem.grid, x, spread=64, climbs=3, listed=1000)
    return found.values[0] if found.room[0] >= 0 else -np.inf


@cache
def truth(name, contexts=CONTEXTS):
    points = ALL[name].covariates.sample(contexts, np.random.default_rng(0))
    return points, np.array([best_at(ALL[name], x) for x in points])


def scored(name, rows, contexts=CONTEXTS):
    """The PGS and the mean gap, in δ, of these selections at the test contexts."""
    problem, (points, best) = ALL[name], truth(name, contexts)
    own, *slacks = true_scores(problem, points, rows[:, None])[..., 0]
    slack = np.column_stack([np.min(slacks, axis=0), np.where(best > -np.inf, np.inf, -np.inf)])
    gaps, good = judged(np.column_stack([own, np.maximum(best, own)]), False, problem.delta, slack)
    return good[:, 0].mean(), gaps[:, 0].mean() / problem.delta


def fits_run(name, budgets, seed):
    policies = rscc.Adaptive(budget=budgets[-1]).fits(ALL[name], seed=FIRST_SEED + seed, budgets=budgets)
    return [scored(name, policy.choose(truth(name)[0]))[0] for policy in policies]


def report(repeat, name, budgets, fits=FITS):
    for budget, pgs in zip(budgets, repeat(fits, fits_run, name, budgets), strict=True):
        print(f"{name:14} {budget:6,}: {summary(pgs)}")


def chances(repeat):
    for name, budget in (("sites", 2000), ("epidemic", 2500)):
        report(repeat, name, [budget, 10 * budget])
        report(repeat, f"{name}, 0/1", [budget, 4 * budget])


def shapes(repeat):
    for shape in SHAPES:
        report(repeat, shape, [2000, 20_000])


def moving_run(name, budget, seed):
    """One fit whose limit is a covariate; and five that share twice its budget. Both are scored alike."""
    levels, seed, found = LEVELS[name], FIRST_SEED + seed, []
    moving = limit_problems.with_moving_limit(ALL[name, 0], levels[0], levels[-1])
    one = rscc.Adaptive(budget=budget).fit(moving, seed=seed)
    for i, level in enumerate(levels):
        points, own = (
            truth((name, i), 20)[0],
            rscc.Adaptive(budget=2 * budget // 5).fit(ALL[name, i], seed=seed),
        )
        choices = one.choose(np.column_stack([points, np.full(len(points), level)])), own.choose(points)
        found.append([scored((name, i), rows, 20)[0] for rows in choices])
    return np.mean(found, axis=0)


def moving(repeat):
    for name in LEVELS:
        one, five = repeat(10, moving_run, name, 2000)
        print(f"{name}: one fit of 2,000, {summary(one)}; five of 800, {summary(five)}")


@cache
def policy_to_evaluate(kind):
    """A good one; one fitted to a tighter limit; or the good one with more staff, and with no surrogate."""
    problem = ALL["stations"]
    tighter = altered(problem, constraints={"waiting": rscc.AtMost(0.6, tolerance=0.3)})
    policy = rscc.Adaptive(budget=2000).fit(tighter if kind == "tighter" else problem, seed=FIRST_SEED)
    if kind == "overstaffed":
        return Overstaffed(policy)
    return policy


class Overstaffed:
    def __init__(self, policy):
        self.policy = policy

    def decide(self, contexts):
        staff = self.policy.decide(contexts)
        staff.iloc[:, :2] = (staff.iloc[:, :2] + 1).clip(upper=10)
        return staff


@cache
def true_loss(kind):
    problem, policy, points = ALL["stations"], policy_to_evaluate(kind), truth("stations", 300)[0]
    return scored("stations", np.array(policy.decide(problem.covariates.coding.frame(points)), float), 300)[1]


def loss_run(kind, seed):
    problem = ALL["stations"]
    found = rscc.evaluate(policy_to_evaluate(kind), problem, budget=8000, seed=FIRST_SEED + seed)
    return found.loss_bound / problem.delta, true_loss(kind)


def losses(repeat):
    for kind in ("good", "tighter", "overstaffed"):
        bounds, (true, *_) = repeat(100, loss_run, kind)
        low, median, high = np.quantile(bounds, [0, 0.5, 1])
        print(
            f"{kind:12} true loss {true:.2f}δ; bound {median:.2f}δ ({low:.2f} to {high:.2f}); "
            f"held in {np.sum(bounds >= true)} of {len(bounds)}"
        )


def missing_a_chance(x, systems, n, rng):
    """System 0 costs less. It keeps the limit in 87% of runs if x < 0.1, and else in 96%; system 1 in 99%."""
    chances = np.array([0.87 if x[0] < 0.1 else 0.96, 0.99])[systems]
    return {"load": rng.standard_normal((n, len(systems))) - stats.norm.ppf(chances)}


class Always:
    def predict(self, contexts):
        return np.zeros(len(contexts), int)


def certificate_run(seed):
    problem = rscc.Problem(
        systems=[0, 1],
        covariates={"x": stats.uniform(0, 1)},
        simulate_batch=missing_a_chance,
        objective="cost",
        known={"cost": "system"},
        constraints={"load": rscc.AtMost(0, chance=0.9, tolerance=0.03)},
        delta=0.5,
        minimize=True,
    )
    return rscc.certify(Always(), problem, points=100, seed=FIRST_SEED + seed).lower_bound


def certificates(repeat):
    bounds = repeat(300, certificate_run)
    print(f"true PGS 0.9: median {np.median(bounds):.3f}; held in {np.sum(bounds <= 0.9)} of {len(bounds)}")


def formulas_run(seed):
    policy, points = (
        rscc.Adaptive(budget=2000).fit(ALL["stations"], seed=FIRST_SEED + seed),
        truth("stations", 300)[0],
    )
    return [
        scored("stations", each.choose(points), 300)[0]
        for each in (policy, *(policy.simplify(degree=d) for d in (1, 2)))
    ]


def formulas(repeat):
    for name, pgs in zip(("the fit", "degree 1", "degree 2"), repeat(10, formulas_run), strict=True):
        print(f"{name:10} {summary(pgs)}")


if __name__ == "__main__":
    main(sys.argv[1:], (chances, shapes, moving, losses, certificates, formulas))
