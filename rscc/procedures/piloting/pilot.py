"""Running every system a few times at a few contexts, and working out what a fit would take."""

from __future__ import annotations

import json
import math
from typing import Annotated

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Map, Seed, check, check_map
from rscc.core.errors import InputError, held_warnings, warn
from rscc.core.goodness import best_feasible, no_acceptable
from rscc.core.progress import Status, listening, tell
from rscc.core.streams import derive_seed, stream
from rscc.designs import KMeans
from rscc.policy.findings import HELPFUL_RATIO, Pilot
from rscc.policy.runs import Runs, as_frame
from rscc.procedures.adaptive.campaign import Campaign
from rscc.procedures.adaptive.procedure import least_budget
from rscc.procedures.adaptive.rules import Risk
from rscc.procedures.certified import Certified
from rscc.procedures.piloting.stand_in import stand_in
from rscc.simulation.constraints import borderline_limits
from rscc.simulation.guard import reporting_failures
from rscc.simulation.outputs import joined_by_name, scores
from rscc.simulation.problem import Problem, altered, check_problem
from rscc.simulation.runs import Run, TimedRunner
from rscc.surrogates.cholesky import one_thread

Budget = Annotated[int, Interval(ge=1, le=1_000_000), "a whole number from 1 to 1,000,000"]
_FOLDS = 3  # the least replications of each system at a context
_MOST_CONTEXTS = 48
_REACH = 3_000_000  # replications that a stand-in may take
_DRAWS = 3  # stand-ins for each δ, of which the median is taken


def pilot(problem: Problem, *, budget: int = 500, seed: int = 0, map: Map = map) -> Pilot:
    """Learn, from at most `budget` replications, how noisy a problem is and what each δ would cost.

    The problem needs no `delta`. The costs are those of `Certified(adaptive=True)` on cheap stand-ins that
    are drawn to fit the runs, which takes some seconds. `map` spreads the runs, as for a fit.
    """
    check_problem(problem, needs_delta=False)
    check_map(map)
    budget, seed = check("budget", budget, Budget), check("seed", seed, Seed)
    p, least = len(problem.systems), least_budget(problem, Risk()) // 2
    if budget < _FOLDS * least:
        raise InputError(
            f"budget = {budget:,} does not run every system {_FOLDS} times at a few contexts. The least that "
            f"will do is {_FOLDS * least:,}."
        )
    m = max(least // p, min(_MOST_CONTEXTS, budget // (p * (_FOLDS + 1))))
    sites = np.unique(KMeans(m).points(problem.covariates, stream(seed, "pilot", "design")), axis=0)
    runs = _simulate(problem, sites, budget // (p * len(sites)), seed, map)
    tell(Status("working out the budgets"))
    with held_warnings(), listening(lambda status: None):
        found = _findings(problem, runs, len(sites), seed)
    slacks = scores(problem, runs.named or runs.outputs)[1:].reshape(
        -1, len(sites), p, len(runs.outputs) // (p * len(sites))
    )
    if lacking := int(no_acceptable(slacks.mean(axis=3).min(axis=0, initial=0)).sum()):
        warn(
            f"problem {problem.name!r}: no system seemed to meet the constraints at {lacking} of the pilot's "
            f"{len(sites)} contexts. Those count against a certificate. Add a larger system, or relax a "
            "limit."
        )
    if problem.constraints and (sentences := borderline_limits(problem.constraints, slacks.mean(axis=3))):
        warn(f"problem {problem.name!r}: {sentences}")
    if runs.never_vary(problem.outputs):
        warn(
            f"problem {problem.name!r}: every output of the pilot was the same. If others are rare, raise "
            "its budget."
        )
    return found


def _simulate(problem: Problem, sites: Floats, n: int, seed: int, map: Map) -> Runs:
    """By site, system and replication. They share random numbers, which shows what that would save."""
    runner, p = TimedRunner(altered(problem, crn=True), (seed, "pilot")), len(problem.systems)
    runs = list(runner.divide(Run(i, x, (j,), 0, n) for i, x in enumerate(sites) for j in range(p)))
    tell(Status(budget=len(sites) * p * n))
    with reporting_failures(problem, map) as (spread, _):
        results = [runner.read(value) for value in spread(runner, runs)]
    outputs = np.concatenate([result.scores[0] for result in results]) * (-1 if problem.minimize else 1)
    seconds = np.repeat(
        [result.seconds / run.n for run, result in zip(runs, results, strict=True)], runs[0].n
    )
    named = joined_by_name([result.named for result in results if result.named])
    return Runs(
        sites.repeat(p * n, axis=0),
        np.tile(np.arange(p).repeat(n), len(sites)),
        outputs,
        seconds,
        named or None,
    )


def _findings(problem: Problem, runs: Runs, m: int, seed: int) -> Pilot:
    import pandas as pd

    p = len(problem.systems)
    table = scores(problem, runs.named or runs.outputs).reshape(1 + len(problem.constraints), m, p, -1)
    ranks = _ranked(table)
    deltas, chosen = _deltas(problem, table[0], ranks)
    fixed, gain, error = _gain(altered(problem, delta=chosen), runs, table, seed)

    outputs, residuals = runs.outputs.reshape(m, p, -1), _residuals(table[0], ranks, problem.crn)
    deviations, n = outputs - outputs.mean(axis=2, keepdims=True), outputs.shape[2]
    variances = (deviations**2).mean(axis=(0, 2)) * n / (n - 1)
    third = (deviations**3).mean(axis=(0, 2)) * n**2 / ((n - 1) * (n - 2))
    systems = {
        "mean": outputs.mean(axis=(0, 2)),
        "noise": np.sqrt(variances),
        "skew": third / np.where(variances > 0, variances, np.inf) ** 1.5,
        **{
            f"mean {name}": (runs.named or {})[name].reshape(m, p, -1).mean(axis=(0, 2))
            for name in problem.constraints
        },
    }
    seconds = float(runs.seconds.mean())
    costs = _falling(
        np.array([_costs(altered(problem, delta=delta), runs, residuals, seed) for delta in deltas])
    )
    budgets = {
        "delta": deltas,
        "fit": costs[:, 0],
        "certificate": costs[:, 1],
        "seconds": costs.sum(axis=1) * seconds,
    }
    ratio, budget = _crn_ratio(table[0], ranks), costs[deltas.index(chosen), 0]
    if add_crn := ratio < HELPFUL_RATIO and not problem.crn:
        paired = altered(problem, delta=chosen, crn=True)
        budget = _falling(_costs(paired, runs, _residuals(table[0], ranks, True), seed)[None])[0, 0]
    return Pilot(
        problem=problem.name,
        runs=as_frame(runs, problem.covariates.coding, problem.labels),
        seconds=seconds,
        systems=pd.DataFrame(systems, pd.Index(problem.labels, name="system")),
        crn=problem.crn,
        crn_ratio=ratio,
        best_fixed=problem.labels[fixed],
        gain=gain,
        gain_error=error,
        budgets=pd.DataFrame(budgets),
        delta=chosen,
        lines=_lines(problem, chosen, budget, add_crn),
    )


def _ranked(table: Floats) -> Integers:
    """At each site, the systems from the best to the worst by their sample means, the infeasible last."""
    means = table.mean(axis=3)
    return np.asarray(np.lexsort((-means[0], -means[1:].min(axis=0, initial=0)), axis=1))


def _closest(values: Floats, ranks: Integers, count: int) -> Floats:
    return np.take_along_axis(values, ranks[:, :count, None], axis=1)


def _deltas(problem: Problem, objective: Floats, ranks: Integers) -> tuple[list[float], float]:
    """Four round values, about the problem's own or half the usual gap between the best two systems."""
    if problem.delta is not None:
        return [problem.delta * factor for factor in (0.5, 1, 2, 4)], problem.delta
    gaps = np.abs(np.diff(_closest(objective, ranks, 2).mean(axis=2), axis=1))
    size = float(np.median(gaps) or gaps.mean() or objective.std() or 2) / 2
    power = math.floor(math.log10(size))
    ladder = [float(f"{step}e{power + shift}") for shift in range(-1, 3) for step in (1, 2, 5)]
    nearest = int(np.abs(np.log(np.divide(ladder, size))).argmin())
    return ladder[nearest - 1 : nearest + 3], ladder[nearest]


def _crn_ratio(objective: Floats, ranks: Integers) -> float:
    pair = _closest(objective, ranks, 2)
    apart = pair.var(axis=2, ddof=1).sum()
    return float((pair[:, 0] - pair[:, 1]).var(axis=1, ddof=1).sum() / apart) if apart else 1.0


def _residuals(objective: Floats, ranks: Integers, crn: bool) -> Floats:
    """The shape of the noise that matters: that of the best systems, or under `crn` of their differences."""
    close = _closest(objective, ranks, 3)
    close = close[:, 1:] - close[:, :1] if crn else close
    deviations = (close - close.mean(axis=2, keepdims=True)).ravel()
    return np.asarray(deviations / deviations.std()) if deviations.std() else np.array([-1.0, 1.0])


def _informed(problem: Problem, runs: Runs, seed: int) -> Campaign:
    campaign = Campaign(problem, Risk(), seed)
    campaign.take_in(runs)
    return campaign


def _gain(problem: Problem, runs: Runs, table: Floats, seed: int) -> tuple[int, float, float]:
    """The best single system, and a policy's gain over it. Each fold is judged on choices made without it."""
    _, m, p, n = table.shape
    sites, folds, gains = runs.contexts[:: p * n], np.arange(n) % _FOLDS, np.empty((m, n))
    for fold in range(_FOLDS):
        kept = np.tile(folds != fold, m * p)
        named = runs.named and {name: outputs[kept] for name, outputs in runs.named.items()}
        training = Runs(
            runs.contexts[kept], runs.systems[kept], runs.outputs[kept], runs.seconds[kept], named
        )
        chosen = _informed(problem, training, seed).policy().choose(sites)
        leads = table[0, np.arange(m), chosen] - table[0, :, _best_fixed(table[..., folds != fold])]
        gains[:, folds == fold] = leads[:, folds == fold]
    return (
        _best_fixed(table),
        float(gains.mean()),
        float(gains.mean(axis=1).std(ddof=1) / m**0.5) if m > 1 else math.nan,
    )


def _best_fixed(table: Floats) -> int:
    """With constraints, the best of those that meet them in the most contexts."""
    means = table.mean(axis=3)
    feasible = (means[1:] >= 0).all(axis=0).sum(axis=0)
    return int(best_feasible(means[0].mean(axis=0), feasible - feasible.max()))


def _costs(problem: Problem, runs: Runs, residuals: Floats, seed: int) -> Floats:
    """The median replications of a fit and of its certificate, over stand-ins. Infinite if out of reach."""
    with one_thread():
        models, found = _informed(problem, runs, seed).planner.models(), list[tuple[float, float]]()
    while len(found) < _DRAWS and found.count((math.inf, math.inf)) <= _DRAWS // 2:
        other = stand_in(problem, models, residuals, (seed, "stand-in", len(found)))
        if other is None:
            found.append((math.inf, math.inf))
            continue
        procedure = Certified(adaptive=True, max_replications=_REACH)
        policy = procedure.fit(other, seed=derive_seed(seed, len(found)))
        testing = policy.certificate.replications if policy.certificate else 0
        found.append((policy.replications - testing, testing) if policy.certified else (math.inf, math.inf))
    return np.asarray(np.median(found, axis=0))


def _falling(costs: Floats) -> Floats:
    """Each column evened out so that it never rises, and rounded. NaN is for what is out of reach."""
    from scipy.optimize import isotonic_regression

    reached = np.isfinite(costs).all(axis=1)
    evened = np.full(costs.shape, np.nan)
    for column, values in enumerate(costs[reached].T):
        fitted = np.exp(isotonic_regression(np.log(values), increasing=False).x)
        evened[reached, column] = [float(f"{count:.2g}") for count in fitted]
    return evened


def _lines(problem: Problem, delta: float, budget: float, add_crn: bool) -> str:
    crn = ["crn = true"] * add_crn
    limit = (
        f"budget = {budget:.0f}"
        if budget > 0
        else "minutes = 60  # a certificate at this delta seems out of reach"
    )
    return "\n".join(
        [
            f"# In the [[problem]] {json.dumps(problem.name)}:",
            f"delta = {delta!r}",
            *crn,
            "",
            "[[procedure]]",
            'use = "adaptive"',
            limit,
        ]
    )
