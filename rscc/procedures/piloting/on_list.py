"""The pilot of a list: every system a few times at a few contexts, and what a fit would take."""

from __future__ import annotations

import math

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Map
from rscc.core.errors import InputError, held_warnings
from rscc.core.goodness import best_feasible
from rscc.core.progress import Status, listening, tell
from rscc.core.streams import derive_seed, stream
from rscc.designs import KMeans
from rscc.policy.findings import HELPFUL_RATIO, Pilot
from rscc.policy.policy import Policy
from rscc.policy.runs import Runs, as_frame
from rscc.procedures.adaptive.campaign import Campaign
from rscc.procedures.adaptive.planner import ListPlanner
from rscc.procedures.adaptive.procedure import least_budget
from rscc.procedures.adaptive.rules import Risk
from rscc.procedures.certified import Certified
from rscc.procedures.piloting.readings import (
    LEAST_REPLICATIONS,
    closest,
    crn_ratio,
    deltas_to_price,
    noise_table,
    ranked,
    simulate_all,
    study_lines,
    warn_of_outputs,
)
from rscc.procedures.piloting.stand_in import stand_in
from rscc.simulation.outputs import scores
from rscc.simulation.problem import Problem, altered
from rscc.surrogates.cholesky import one_thread

_FOLDS = LEAST_REPLICATIONS
_MOST_CONTEXTS = 48
_REACH = 3_000_000  # replications that a stand-in may take
_DRAWS = 3  # stand-ins for each δ, of which the median is taken


def list_pilot(problem: Problem, budget: int, seed: int, map: Map) -> Pilot:
    p, least = len(problem.systems), least_budget(problem, Risk()) // 2
    if budget < _FOLDS * least:
        raise InputError(
            f"budget = {budget:,} does not run every system {_FOLDS} times at a few contexts. The least that "
            f"will do is {_FOLDS * least:,}."
        )
    m = max(least // p, min(_MOST_CONTEXTS, budget // (p * (_FOLDS + 1))))
    sites = np.unique(KMeans(m).points(problem.covariates, stream(seed, "pilot", "design")), axis=0)
    m, n = len(sites), budget // (p * len(sites))
    tell(Status(budget=m * p * n))
    runs = simulate_all(problem, sites, np.tile(np.arange(p), (m, 1)), n, (seed, "pilot"), map)
    tell(Status("working out the budgets"))
    with held_warnings(), listening(lambda status: None):
        found = _findings(problem, runs, m, seed)
    warn_of_outputs(
        problem, runs, scores(problem, runs.named or runs.outputs)[1:].reshape(-1, m, p, n).mean(axis=3)
    )
    return found


def _findings(problem: Problem, runs: Runs, m: int, seed: int) -> Pilot:
    import pandas as pd

    p = len(problem.systems)
    table = scores(problem, runs.named or runs.outputs).reshape(1 + len(problem.constraints), m, p, -1)
    ranks = ranked(table)
    deltas, chosen = deltas_to_price(problem, table[0], ranks)
    fixed, gain, error = _gain(altered(problem, delta=chosen), runs, table, seed)

    residuals = _residuals(table[0], ranks, problem.crn)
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
    ratio, budget = crn_ratio(table[0], ranks), costs[deltas.index(chosen), 0]
    if add_crn := ratio < HELPFUL_RATIO and not problem.crn:
        paired = altered(problem, delta=chosen, crn=True)
        budget = _falling(_costs(paired, runs, _residuals(table[0], ranks, True), seed)[None])[0, 0]
    return Pilot(
        problem=problem.name,
        runs=as_frame(runs, problem.covariates.coding, problem.labels),
        seconds=seconds,
        systems=noise_table(problem, runs, m, problem.labels),
        crn=problem.crn,
        crn_ratio=ratio,
        best_fixed=problem.labels[fixed],
        gain=gain,
        gain_error=error,
        budgets=pd.DataFrame(budgets),
        delta=chosen,
        lines=study_lines(problem, chosen, budget, add_crn),
    )


def _residuals(objective: Floats, ranks: Integers, crn: bool) -> Floats:
    """The shape of the noise that matters: that of the best systems, or under `crn` of their differences."""
    close = closest(objective, ranks, 3)
    close = close[:, 1:] - close[:, :1] if crn else close
    deviations = (close - close.mean(axis=2, keepdims=True)).ravel()
    return np.asarray(deviations / deviations.std()) if deviations.std() else np.array([-1.0, 1.0])


def _trained(problem: Problem, runs: Runs, seed: int) -> Policy:
    campaign = Campaign(problem, Risk(), seed)
    campaign.take_in(runs)
    return campaign.policy()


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
        chosen = _trained(problem, training, seed).choose(sites)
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
    planner = ListPlanner(problem, Risk(), seed)
    planner.take_in(runs)
    with one_thread():
        models, found = planner.models(), list[tuple[float, float]]()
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
