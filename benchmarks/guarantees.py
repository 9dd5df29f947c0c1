"""Measure the coverage of certificates, and the error rate of the certified procedure.

    python benchmarks/guarantees.py [RUNS]

Each run fits its own policy, on its own seed. A policy's true PGS comes from exact means at 100,000 points.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from scipy import stats

import rscc
from rscc.core.goodness import good_below, optimality_gaps
from rscc.designs import LatinHypercube


def wrong_by_delta(skew: int) -> rscc.Problem:
    """System 0 is worse than system 1 by exactly δ where x < 0.1, and better by δ elsewhere.

    With a `skew` of 1 or -1, system 0's noise is exponential, or its mirror image, and system 1 has little.
    """

    def mean(points: np.ndarray) -> np.ndarray:
        return np.where(points < 0.1, [0.0, 1.0], [1.0, 0.0])

    def simulate(x: np.ndarray, systems: np.ndarray, n: int, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal((n, 2))
        if skew:
            noise = np.column_stack([skew * (rng.standard_exponential(n) - 1), 0.1 * noise[:, 1]])
        return (mean(x[None]) + noise)[:, systems]

    return rscc.Problem(
        systems=[0, 1], covariates={"x": stats.uniform()}, simulate_batch=simulate, mean=mean, delta=1
    )


class FirstSystem:
    def predict(self, points: np.ndarray) -> np.ndarray:
        return np.zeros(len(points), int)


# Each problem, with the procedure whose policies are certified; None stands for always choosing system 0.
CASES = {
    "inventory": (rscc.problems.inventory(), rscc.RSCC(design=LatinHypercube(20), n0=9)),
    "inventory, smaller design": (rscc.problems.inventory(), rscc.RSCC(design=LatinHypercube(15), n0=9)),
    "random field": (rscc.problems.random_field(seed=1), rscc.RSCC(design=LatinHypercube(16), n0=20)),
    "wrong by exactly delta": (wrong_by_delta(0), None),
    "jumps (skewed)": (rscc.problems.jumps(seed=1), rscc.RSCC(design=LatinHypercube(64), n0=20)),
    "wrong by delta, right-skewed": (wrong_by_delta(1), None),
    "wrong by delta, left-skewed": (wrong_by_delta(-1), None),
}


@cache
def truth(case: str) -> tuple[np.ndarray, np.ndarray]:
    problem = CASES[case][0]
    points = problem.covariates.sample(100_000, np.random.default_rng(0))
    means = problem.mean(points)
    return points, optimality_gaps(means, problem.minimize) < good_below(problem.delta, means)


def true_pgs(case: str, policy: rscc.Policy) -> float:
    points, good = truth(case)
    return good[np.arange(len(points)), policy.predict(points)].mean()


def certificate_run(case: str, seed: int) -> tuple[float, float, int]:
    problem, procedure = CASES[case]
    policy = procedure.fit(problem, seed=seed) if procedure else FirstSystem()
    certificate = rscc.certify(policy, problem, points=400, confidence=0.95, seed=seed)
    return true_pgs(case, policy) if procedure else 0.9, certificate.lower_bound, certificate.replications


def certified_run(case: str, seed: int) -> tuple[float, bool, int, int]:
    with warnings.catch_warnings(action="ignore", category=rscc.RsccWarning):
        policy = rscc.Certified(target=0.95, confidence=0.95).fit(CASES[case][0], seed=seed)
    return true_pgs(case, policy), policy.certified, policy.replications, len(policy.database.points)


def main(runs: int) -> None:
    with ProcessPoolExecutor() as pool:
        print(f"95% certificates from 400 points, over {runs} runs")
        for case in CASES:
            pgs, bound, cost = np.array(
                list(pool.map(partial(certificate_run, case), range(runs), chunksize=10))
            ).T
            covered = bound <= pgs
            print(
                f"  {case:30} coverage {covered.mean():.3f} (standard error {stats.sem(covered):.3f}), "
                f"true PGS {pgs.mean():.4f}, bound {bound.mean():.4f}, {cost.mean():,.0f} replications",
                flush=True,
            )
        print(f"The certified procedure, with target 0.95 and confidence 0.95, over {runs // 2} runs")
        for case in ("inventory", "random field"):
            pgs, passed, cost, m = np.array(
                list(pool.map(partial(certified_run, case), range(runs // 2), chunksize=10))
            ).T
            print(
                f"  {case:30} certified {passed.mean():.3f}, wrongly {np.mean(passed * (pgs < 0.95)):.3f}, "
                f"true PGS {pgs.mean():.4f}, m {m.mean():.1f}, {cost.mean():,.0f} replications",
                flush=True,
            )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000)
