"""Measure how much each constant of a grid's fit matters, when it is halved or doubled.

    python benchmarks/constants.py

One at a time would take days. So every fit halves a random quarter of them, and doubles another quarter. A
regression of log(loss + 0.1δ) on those changes then gives each one's effect, among changes to the others.
"""

import sys
from contextlib import ExitStack
from functools import cache
from unittest.mock import patch

import numpy as np
from guarantees import main
from limits import best_at

import rscc
from rscc import problems
from rscc.procedures.adaptive import grid_learner, rivals
from rscc.simulation.outputs import true_scores
from rscc.surrogates import grid_model
from rscc.surrogates.bowl import blocks, checking, fitting, noise, priors, scales, scoring, warp

FITS, FIRST_SEED, CONTEXTS, BUDGET = 36, 101, 60, 2000
PROBLEMS = [problems.ore(), problems.seats(), problems.project(decisions=10)]
PROBLEMS += [problems.workshop(), problems.reorder(), problems.stations()]
NAMES = {
    grid_learner: "WIDEST GROWTH BLOCKS LOOKED_AT _REPEATS _CENTRAL",
    rivals: "NEAREST FURTHEST FAR SETTLED WORTH _HOPE",
    checking: "LEAST_CAUTION",
    fitting: "SURPRISE CENTRES _DEEPEST",
    scales: "LEAST_SCALE NOISES",
    warp: "_LOWEST_MEAN",
    noise: "_REACH",
    priors: "CONTEXT_LENGTH DECISION_LENGTH DISPLACEMENTS MISFIT SHORTEST LEAST_DEPTH _CURVATURE",
    scoring: "ASTRAY SAY FLATTEST",
    blocks: "SUNKEN",
    grid_model: "_SUMMITS",
}
ABOVE_ONE = ("_REPEATS", "LEAST_CAUTION")  # their excess over 1 is what changes
CONSTANTS = [
    (module, name, entry)
    for module, names in NAMES.items()
    for name in names.split()
    for entry in range(np.size(getattr(module, name)))
]


@cache
def truth(i):
    points = PROBLEMS[i].covariates.sample(CONTEXTS, np.random.default_rng(0))
    return points, np.array([best_at(PROBLEMS[i], x) for x in points])


def changed(module, name, entry, factor):
    old, least = getattr(module, name), name in ABOVE_ONE
    new = np.array(old, float, ndmin=1)
    new[entry] = least + (new[entry] - least) * factor
    return patch.object(module, name, tuple(new) if np.ndim(old) else type(old)(new[0]))


def run(i, seed):
    """The loss in δ, and then each constant's power of 2."""
    problem, (points, best) = PROBLEMS[i], truth(i)
    powers = np.random.default_rng([i, seed]).choice([-1, 0, 0, 1], len(CONSTANTS))
    with ExitStack() as stack:
        for constant, power in zip(CONSTANTS, powers, strict=True):
            stack.enter_context(changed(*constant, 2.0**power))
        rows = rscc.Adaptive(budget=BUDGET).fit(problem, seed=FIRST_SEED + seed).choose(points)
    gaps = best - true_scores(problem, points, rows[:, None])[0, :, 0]
    return [gaps.clip(0).mean() / problem.delta, *powers]


def effects(repeat):
    found = [repeat(FITS, run, i).T for i in range(len(PROBLEMS))]
    losses, powers = np.hsplit(np.vstack(found), [1])
    columns = np.hstack([powers == -1, powers == 1, np.eye(len(found)).repeat(len(found[0]), axis=0)])
    if len(columns) <= columns.shape[1]:
        sys.exit(f"{len(columns)} fits are too few to tell the effects apart. Raise REPEATS.")
    logs, inverse = np.log(losses[:, 0] + 0.1), np.linalg.pinv(columns)
    weights = inverse @ logs
    variance = ((logs - columns @ weights) ** 2).sum() / (len(logs) - len(weights))
    errors = np.sqrt(variance * (inverse**2).sum(axis=1))
    for half, (_, name, entry) in enumerate(CONSTANTS):
        shown = (f"{weights[i]:+.2f} ± {errors[i]:.2f}" for i in (half, half + len(CONSTANTS)))
        print("{:16} {} halved {}, doubled {}".format(name, entry or " ", *shown))


if __name__ == "__main__":
    main(sys.argv[1:], (effects,))
