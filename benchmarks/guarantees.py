"""Measure the certificate's coverage and cost, and how often the certified procedure errs.

    python benchmarks/guarantees.py [SECTION...]

The sections are coverage, binary, bounds, targets and certified. Each run fits its own policy, on its own
seed. A policy's true PGS comes from exact means at 50,000 points.

Here, and in the scripts that share `main`, REPEATS in the environment caps how often each case is repeated.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from least_favourable import BINARY_OUTPUTS, OUTPUTS, TRUE_PGS, FirstSystem
from scipy import stats

import rscc
from rscc import problems
from rscc.core.goodness import good_below, optimality_gaps
from rscc.designs import KMeans, LatinHypercube
from rscc.simulation.problem import altered
from rscc.workflows.starter_files import model as starter


def bakery_means(points):
    """The starter's mean profit, through the normal loss function. Demand is never near 0."""
    loaves = np.array(starter.problem.systems)
    z = (loaves - points[:, :1] * (1 - 0.3 * points[:, 1:])) / 12
    return 3 * (loaves - 12 * (stats.norm.pdf(z) + z * stats.norm.cdf(z))) - 1.2 * loaves


def wrong_by_delta(x, systems, n, rng):
    return np.array([0, 1] if x[0] > TRUE_PGS else [1, 0])[systems] + rng.standard_normal((n, len(systems)))


PROBLEMS = {
    "inventory": problems.inventory(),
    "field 1": problems.random_field(seed=1),
    "field 3": problems.random_field(seed=3),
    "jumps": problems.jumps(seed=1),
    "starter": altered(starter.problem, mean=bakery_means),
    "staffing": problems.staffing(),
    "conversion": problems.conversion(),
    "maintenance": problems.maintenance(),
    "wrong by δ": rscc.Problem(
        systems=[0, 1],
        covariates={"x": stats.uniform()},
        simulate_batch=wrong_by_delta,
        mean=lambda points: np.where(points > TRUE_PGS, [0, 1], [1, 0]),
        delta=1,
    ),
}


def papers(m, n0):
    return rscc.RSCC(design=LatinHypercube(m), n0=n0)


def smoothed(m, n0):
    return rscc.RSCC(design=KMeans(m), n0=n0, classifier="gp")


@cache
def truth(name):
    problem = PROBLEMS[name]
    points = problem.covariates.sample(50_000, np.random.default_rng(0))
    means = problem.mean(points)
    return points, optimality_gaps(means, problem.minimize) < good_below(problem.delta, means)


def true_pgs(name, policy):
    points, good = truth(name)
    return good[np.arange(len(points)), policy.predict(points)].mean()


def least_favourable_run(make, crn, settings, seed):
    certificate = rscc.certify(FirstSystem(), make(crn), seed=seed, **settings)
    return certificate.lower_bound, certificate.replications


def certificate_run(name, procedure, target, seed):
    policy = procedure.fit(PROBLEMS[name], seed=seed) if procedure else FirstSystem()
    certificate = rscc.certify(policy, PROBLEMS[name], target=target, seed=seed)
    return true_pgs(name, policy), certificate.lower_bound, certificate.replications


def certified_run(name, procedure, seed):
    policy = procedure.fit(PROBLEMS[name], seed=seed)
    return true_pgs(name, policy), policy.certified, policy.replications


def coverage(repeat):
    print("Coverage over 1,000 runs: at 200 points; with crn; with target 0.91; with both")
    _cover(repeat, OUTPUTS, {"points": 200}, {"target": 0.91})


def binary(repeat):
    print("The same on 0/1 output, at 100 points, and with a target at most 100")
    _cover(repeat, BINARY_OUTPUTS, {"points": 100}, {"target": 0.91, "points": 100})


def _cover(repeat, outputs, *each_setting):
    for name, make in outputs.items():
        cells = [
            repeat(1000, least_favourable_run, make, crn, settings)
            for settings in each_setting
            for crn in (False, True)
        ]
        bounds, costs = cells[0]
        covered = (f"{np.mean(bound <= TRUE_PGS):.3f}" for bound, _ in cells)
        print(f"  {name:30}", *covered, f"first: bound {bounds.mean():.3f}, cost {costs.mean():,.0f}")


def bounds(repeat):
    print("Certificates from 400 points, over 100 runs")
    cases = {
        "inventory": papers(20, 9),
        "field 1": papers(16, 20),
        "wrong by δ": None,
        "jumps": papers(64, 20),
    }
    for name, procedure in cases.items():
        pgs, bound, cost = repeat(100, certificate_run, name, procedure, None)
        print(
            f"  {name:12} true PGS {pgs.mean():.3f}, bound {bound.mean():.3f}, "
            f"coverage {np.mean(bound <= pgs):.3f}, cost {cost.mean():,.0f}"
        )


def targets(repeat):
    print("Certificates with target 0.95, for the policies of true PGS 0.99 or more")
    for name, procedure, runs in [
        ("inventory", smoothed(16, 9), 200),
        ("inventory", papers(24, 9), 100),
        ("field 1", smoothed(16, 20), 200),
        ("starter", smoothed(32, 10), 200),
        ("staffing", smoothed(32, 10), 30),
        ("conversion", smoothed(16, 200), 30),
        ("maintenance", smoothed(16, 200), 30),
    ]:
        measures = repeat(runs, certificate_run, name, procedure, 0.95)
        pgs, bound, cost = measures[:, measures[0] >= 0.99]
        print(
            f"  {name:12} {procedure.design}: {len(pgs)} policies, true PGS {pgs.mean():.4f}, met "
            f"{np.mean(bound >= 0.95):.3f}, cost {cost.mean():,.0f} ± {stats.sem(cost):,.0f}, "
            f"median {np.median(cost):,.0f}"
        )


def certified(repeat):
    print("The certified procedure. A small budget leaves the policies just under the target.")
    for name, settings, runs in [
        ("inventory", {}, 200),
        ("inventory", {"adaptive": True}, 200),
        ("field 1", {}, 100),
        ("field 1", {"adaptive": True}, 200),
        ("field 3", {"target": 0.99, "max_replications": 200_000}, 100),
        ("staffing", {"target": 0.94, "max_replications": 10_000}, 100),
        ("conversion", {"target": 0.92, "max_replications": 1_500_000}, 100),
        ("maintenance", {"target": 0.98, "max_replications": 2_000_000}, 100),
    ]:
        procedure = rscc.Certified(**settings)
        target = procedure.target
        pgs, passed, cost = repeat(runs, certified_run, name, procedure)
        print(
            f"  {name:12} {settings}, {len(pgs)} runs: true PGS {pgs.mean():.3f}, under the target "
            f"{np.mean(pgs < target):.3f}, certified {passed.mean():.3f}, wrongly "
            f"{np.mean(passed * (pgs < target)):.3f}, cost {cost.mean():,.0f} ± {stats.sem(cost):,.0f}"
        )


def main(sections, known):
    sys.stdout.reconfigure(line_buffering=True)
    quiet = partial(warnings.simplefilter, "ignore", rscc.RsccWarning)
    with ProcessPoolExecutor(initializer=quiet) as pool:

        def repeat(runs, run, *arguments):
            runs = min(runs, int(os.environ.get("REPEATS", runs)))
            return np.transpose(
                list(pool.map(partial(run, *arguments), range(runs), chunksize=1 + runs // 40))
            )

        for section in known:
            if section.__name__ in sections or not sections:
                section(repeat)


if __name__ == "__main__":
    main(sys.argv[1:], (coverage, binary, bounds, targets, certified))
