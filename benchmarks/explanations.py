"""Measure the calibration of explanations, the coverage of the gain's interval, and the loss of trees.

    python benchmarks/explanations.py [SECTION...]

The sections are calibration, gains and trees.
"""

import sys

import numpy as np
from guarantees import PROBLEMS, main, smoothed
from scipy import stats

import rscc
from rscc.core.goodness import judged

BUDGETS = {
    "inventory": 240,
    "field 1": 1600,
    "field 3": 2400,
    "starter": 3000,
    "staffing": 1200,
    "maintenance": 24_000,
    "conversion": 37_000,
    "jumps": 2500,
}


def truth(name, n):
    problem = PROBLEMS[name]
    points = problem.covariates.sample(n, np.random.default_rng(0))
    return points, *judged(problem.mean(points), problem.minimize, problem.delta)


def calibration_run(name, procedure, seed):
    points, gaps, good = truth(name, 300)
    table, gaps = procedure.fit(PROBLEMS[name], seed=seed).explain(points), gaps.ravel()
    sure = (table.selected & (table.chance_good >= 0.9)).to_numpy()
    return np.mean((table.gap_low <= gaps) & (gaps <= table.gap_high)), sure.sum(), good.ravel()[sure].sum()


def calibration(repeat):
    print(
        "Over 10 fits: the 90% intervals' coverage, and the share that is good of the choices given 0.9 or "
        "more"
    )
    for name, budget in BUDGETS.items():
        figures = []
        for procedure in (rscc.Adaptive(budget=budget), smoothed(24, 200 if budget > 20_000 else 20)):
            covered, sure, good = repeat(10, calibration_run, name, procedure)
            figures.append(f"{covered.mean():.3f} {good.sum() / sure.sum():.3f}")
        print(f"  {name:12} adaptive {figures[0]}, k-means and gp {figures[1]}")


class Threshold:
    def __init__(self, at):
        self.at = at

    def predict(self, points):
        return (points[:, 0] > self.at).astype(int)


# Each case's slope of system 1, the policy's threshold, the noise, and the true gain. Four systems have mean
# 0.
GAINS = {
    "context pays": (8, 0.5, lambda rng, shape: rng.standard_normal(shape), 1.0),
    "all systems alike": (0, 0.5, lambda rng, shape: rng.standard_normal(shape), 0.0),
    "alike, lognormal losses": (0, 0.5, lambda rng, shape: np.exp(0.5) - rng.lognormal(size=shape), 0.0),
    "it pays in 1 context of 100": (8, 0.99, lambda rng, shape: rng.standard_normal(shape), 0.0396),
}


def gain_run(case, seed):
    slope, threshold, noise, gain = GAINS[case]

    def simulate(x, systems, n, rng):
        return slope * (x[0] - 0.5) * (systems == 1) + noise(rng, (n, len(systems)))

    problem = rscc.Problem(
        systems=range(5), covariates={"x": stats.uniform()}, simulate_batch=simulate, delta=4
    )
    low, high = rscc.certify(Threshold(threshold), problem, target=0.95, seed=seed).gain_interval
    return low <= gain <= high, high - low


def gains(repeat):
    print("The gain's 95% interval over 1,000 runs: coverage and mean width")
    for case in GAINS:
        covered, width = repeat(1000, gain_run, case)
        print(f"  {case:30} {covered.mean():.3f} {width.mean():.2f}")


def tree_run(name, seed):
    (points, _, good), policy = (
        truth(name, 5000),
        rscc.Adaptive(budget=BUDGETS[name]).fit(PROBLEMS[name], seed=seed),
    )
    return [
        good[np.arange(len(points)), each.predict(points)].mean() for each in (policy, policy.simplify(12))
    ]


def trees(repeat):
    print("The true PGS of an adaptive fit and of its tree of 12 leaves, over 10 fits")
    for name in ("staffing", "starter", "inventory", "field 1", "field 3"):
        parent, tree = repeat(10, tree_run, name)
        print(
            f"  {name:12} {parent.mean():.3f} {tree.mean():.3f}, loss {np.mean(parent - tree):.3f} ± "
            f"{stats.sem(parent - tree):.3f}"
        )


if __name__ == "__main__":
    main(sys.argv[1:], (calibration, gains, trees))
