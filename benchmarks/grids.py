"""Measure the fit of a grid: its quality, a shortlist's coverage, and the time that it takes.

    python benchmarks/grids.py [SECTION...]

The sections are quality, kinds, ranges, estimates, starts, pilots, shortlists, formulas, planning and
deciding. The fit's constants were tuned on other seeds, and on other fields of `peaks`. Time on an idle
machine.
"""

import io
import resource
import sys
import time
import warnings
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
from asking import true_best
from grid_problems import KINDS, as_list, five_products, shares, wide, with_ranges
from guarantees import main
from scipy import stats

import rscc
from rscc import problems
from rscc.core.goodness import judged
from rscc.simulation.outputs import true_scores

FITS, LIST_FITS, FIRST_SEED, CONTEXTS = 30, 10, 5000, 200
TABLE = {
    "orders": (problems.orders(), 500),
    "five products": (five_products(), 2000),
    "stations": (problems.stations(), 2000),
    "stations, limit 3": (problems.stations(limit=3), 2000),
    **{f"peaks {field}": (problems.peaks(seed=field), 6000) for field in range(1, 11)},
}
ALL = TABLE | KINDS | {"staffing": (problems.staffing(), 1200)}


def good_systems(problem, points):
    """(contexts, systems): whether each is truly good."""
    means = true_scores(problem, points)
    return judged(means[0], False, problem.delta, means[1:].min(axis=0) if problem.constraints else None)[1]


def share_good(good, policy, points):
    return good[np.arange(len(points)), policy.space.numbers(policy.choose(points))].mean()


@cache
def truth(name):
    problem = ALL[name][0]
    points = problem.covariates.sample(CONTEXTS, np.random.default_rng(0))
    return points, None if name == "five products" else good_systems(problem, points)


def true_pgs(name, policy):
    problem, (points, good) = ALL[name][0], truth(name)
    if good is not None:
        return share_good(good, policy, points)
    ours = problem.grid.frame(policy.choose(points))  # the products' profits add up, and so do their gaps
    gains = [
        np.max([problem.mean(points, ours.assign(**{decision: level})) for level in levels], axis=0)
        - problem.mean(points, ours)
        for decision, levels in problem.grid.decisions.items()
    ]
    return np.mean(np.sum(gains, axis=0) < problem.delta)


def fit_and_warnings(problem, budget, seed):
    with warnings.catch_warnings(record=True, action="always") as said:
        policy = rscc.Adaptive(budget=budget).fit(problem, seed=FIRST_SEED + seed)
    return policy, "\n".join(str(each.message) for each in said)


def fit_run(name, budget, listed, seed):
    policy, said = fit_and_warnings(as_list(ALL[name][0]) if listed else ALL[name][0], budget, seed)
    return true_pgs(name, policy), "unrelated" in said


def peaks_run(run):
    return fit_run(f"peaks {1 + run % 10}", 6000, False, run)


def summary(pgs):
    return f"EPGS {pgs.mean():.3f} ± {stats.sem(pgs):.3f}, least {pgs.min():.3f}"


def quality(repeat):
    for name, (_, budget) in list(TABLE.items())[:4]:
        print(f"{name:18} {budget:6,}: {summary(repeat(FITS, fit_run, name, budget, False)[0])}")
    print(f"{'peaks, ten fields':18}  6,000: {summary(repeat(FITS, peaks_run)[0])}")


def kinds(repeat):
    for name, (_, budget) in KINDS.items():
        smaller = 2 * budget if name == "unrelated" else budget // 4
        pgs, warned = repeat(FITS, fit_run, name, smaller, False)
        print(f"{name:10} grid {smaller:6,}: {summary(pgs)}; warned of unrelated levels {warned.mean():.0%}")
        print(f"{name:10} list {budget:6,}: {summary(repeat(LIST_FITS, fit_run, name, budget, True)[0])}")


TWINS = {
    "orders": (problems.orders(), with_ranges(problems.orders()), 500),
    "reorder": (problems.reorder(), with_ranges(problems.reorder()), 2000),
    "shares": (shares(np.arange(21) / 20), shares(rscc.Range(0, 1)), 1000),
}


def ranges_run(name, seed):
    """The true mean objective in δ, with levels and with ranges."""
    *twins, budget = TWINS[name]
    points, found = twins[0].covariates.sample(100, np.random.default_rng(0)), []
    for problem in twins:
        rows = rscc.Adaptive(budget=budget).fit(problem, seed=FIRST_SEED + seed).choose(points)
        found.append(true_scores(problem, points, rows[:, None])[0].mean() / problem.delta)
    return found


def ranges(repeat):
    for name in TWINS:
        levels, ranged = repeat(10, ranges_run, name)
        print(f"{name:8} ranges gain {np.mean(ranged - levels):.2f}δ ± {stats.sem(ranged - levels):.2f}")


SHORT_FITS = {
    "orders": (150, 250, 500),
    "stations": (250, 450, 1000),
    "peaks 4": (500, 1500),
    "0/1": (1500,),
    "text": (300,),
}


def estimate_run(name, budget, seed):
    policy, said = fit_and_warnings(ALL[name][0], budget, seed)
    with warnings.catch_warnings(action="ignore"):
        table = policy.explain(truth(name)[0][:100])
    return true_pgs(name, policy), table.chance_good[table.selected].mean(), "may be weak" in said


def estimates(repeat):
    """What short fits think of themselves, and which of them warn."""
    cases = [(name, budget) for name, budgets in SHORT_FITS.items() for budget in budgets]
    pgs, own, warned = np.hstack([repeat(12, estimate_run, *case) for case in cases])
    for low, high in pairwise((0, 0.5, 0.7, 0.9, np.inf)):
        band = (low <= pgs) & (pgs < high)
        print(
            f"true PGS from {low}: {band.sum()} fits, true {pgs[band].mean():.2f}, own estimate "
            f"{own[band].mean():.2f} (under 0.7 in {np.sum(own[band] < 0.7)}); "
            f"{warned[band].sum():.0f} warned"
        )


@cache
def good_start(name):
    """A testbed problem, and a plane through its true best decisions at 16 contexts."""
    problem = problems.BUILT_IN[name]()
    grid, points = problem.grid, problem.covariates.sample(16, np.random.default_rng(5))
    best = np.array([true_best(problem, x) for x in points])
    plane = np.linalg.lstsq(np.column_stack([np.ones(len(points)), points]), grid.coordinates_of(best))[0]

    def decide(contexts):
        return grid.frame(
            grid.at_coordinates((plane[0] + np.asarray(contexts, float) @ plane[1:]).clip(0, 1))
        )

    return problem, SimpleNamespace(decide=decide)


def start_run(name, seed):
    problem, start = good_start(name)
    points = problem.covariates.sample(50, np.random.default_rng(6))
    policy = rscc.Adaptive(budget=2000, start=start).fit(problem, seed=FIRST_SEED + seed)
    rows = np.stack([np.array(start.decide(points), float), policy.choose(points)], axis=1)
    return np.diff(true_scores(problem, points, rows)[0]).mean() / problem.delta


def starts(repeat):
    for name in ("ore", "reorder", "seats", "project"):
        gains = repeat(10, start_run, name)
        print(f"{name:8} gains {gains.mean():.2f}δ on its start; δ worse in {np.sum(gains <= -1)} fits")


def pilot_run(name, seed):
    problem = ALL[name][0]
    found = rscc.pilot(problem, seed=FIRST_SEED + seed)
    budget = found.budgets.fit[(found.budgets.delta == problem.delta) & (found.budgets.tolerance == 1)].item()
    if np.isnan(budget):
        return budget, np.nan
    policy = rscc.Adaptive(budget=int(budget), runs=found.runs).fit(problem, seed=FIRST_SEED + seed)
    return budget, true_pgs(name, policy)


def pilots(repeat):
    """The budget that a pilot suggests, and the fit that it buys with the pilot's runs."""
    for name in ("orders", "stations", "stations, limit 3", "peaks 1", "0/1"):
        budgets, pgs = repeat(10, pilot_run, name)
        priced = np.isfinite(budgets)
        print(
            f"{name:18} budgets {np.sort(budgets).tolist()}: {summary(pgs[priced]) if priced.any() else ''}"
        )


@cache
def poor_policy(name):
    """A short fit that is bad in 7 to 13% of contexts, and its true PGS."""
    problem, budget = ALL[name][0], {"orders": 250, "stations": 450, "peaks 1": 1500}[name]
    points = problem.covariates.sample(2000, np.random.default_rng(1))
    good = good_systems(problem, points)
    for seed in range(10):
        policy = rscc.Adaptive(budget=int(budget)).fit(problem, seed=FIRST_SEED + seed)
        if abs((pgs := share_good(good, policy, points[:CONTEXTS])) - 0.9) <= 0.03:
            return policy, share_good(good, policy, points)
        budget *= 1.2 if pgs < 0.9 else 0.85
    raise RuntimeError(f"no fit of {name} was bad in about a tenth of contexts")


def shortlist_run(name, seed):
    policy, pgs = poor_policy(name)
    found = rscc.certify(policy, ALL[name][0], points=100, seed=seed, rivals="shortlist")
    return pgs, found.lower_bound, len(found.failed) / found.points, found.replications, found.rivals_tried


def shortlists(repeat):
    for name in ("orders", "stations", "peaks 1"):
        pgs, bound, failed, cost, tried = repeat(30, shortlist_run, name)
        print(
            f"{name:10} true PGS {pgs.mean():.3f}, {failed.mean():.3f} of contexts failed, mean bound "
            f"{bound.mean():.3f}, {np.sum(bound <= pgs)} of {len(pgs)} under the truth; "
            f"{tried.mean():.0f} rivals, {np.median(cost):,.0f} replications"
        )


def formulas_run(name, seed):
    name = f"peaks {1 + seed}" if name == "peaks" else name
    policy = rscc.Adaptive(budget=ALL[name][1]).fit(ALL[name][0], seed=FIRST_SEED + seed)
    simple = policy.simplify(degree=1), policy.simplify(degree=2), policy.simplify(12)
    return [true_pgs(name, each) for each in (policy, *simple)]


def formulas(repeat):
    print("The true PGS over 10 fits: the policy, formulas of degree 1 and 2, and a tree of 12 leaves")
    for name in ("staffing", "orders", "stations", "stations, limit 3", "peaks"):
        found = repeat(10, formulas_run, name)
        print(
            f"  {name:18} {found.mean(axis=1).round(3)}; degree 2 loses {np.mean(found[0] - found[2]):.3f} ± "
            f"{stats.sem(found[0] - found[2]):.3f}"
        )


def timed_fit(problem, budget):
    """The policy, and the processor's seconds outside the simulator."""
    started = time.process_time()
    policy = rscc.Adaptive(budget=budget).fit(problem)
    return policy, time.process_time() - started - policy.runs.seconds.sum()


def planning(repeat):
    warnings.simplefilter("ignore", rscc.RsccWarning)
    for name in ("orders", "stations, limit 3", "five products"):
        for budget in (2000, 20_000):
            seconds = timed_fit(ALL[name][0], budget)[1]
            peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e3
            print(f"{name:18} {budget:6,}: {1e3 * seconds / budget:.1f} ms a run; {peak:.0f} MB so far")


def deciding(repeat):
    warnings.simplefilter("ignore", rscc.RsccWarning)
    for problem in (five_products(), wide(10, 15), wide(4, 1000), problems.stations()):
        policy, seconds = timed_fit(problem, 2000)
        points = problem.covariates.sample(10_000, np.random.default_rng(0))
        policy.decide(points[0])
        started = time.perf_counter()
        for x in points[:100]:
            policy.decide(x)
        print(
            f"{len(problem.grid):17,} systems: {seconds / 2:.1f} ms a run to fit, "
            f"{10 * (time.perf_counter() - started):.1f} ms a decision"
        )
    np.savetxt(source := io.BytesIO(), points, delimiter=",", header="arrivals,trauma_share", comments="")
    started = time.perf_counter()
    policy.predict_csv(io.BytesIO(source.getvalue()), io.BytesIO())
    print(f"a file of 10,000 contexts on stations: {time.perf_counter() - started:.0f} s")


if __name__ == "__main__":
    main(
        sys.argv[1:],
        (quality, kinds, ranges, estimates, starts, pilots, shortlists, formulas, planning, deciding),
    )
