"""The pilot of a grid: a short fit finds good systems, which are then compared at fresh contexts."""

from __future__ import annotations

import math

import numpy as np

from rscc.certification.certify import FIRST_STAGE, least_points
from rscc.certification.rivals import default_kind, listed_at_first
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Map
from rscc.core.errors import InputError
from rscc.core.progress import Status, tell
from rscc.core.streams import derive_seed, stream
from rscc.designs import KMeans
from rscc.policy.beliefs import expected_slacks
from rscc.policy.findings import HELPFUL_RATIO, Pilot
from rscc.policy.policy import Policy
from rscc.policy.runs import as_frame
from rscc.procedures.adaptive.campaign import Campaign, joined
from rscc.procedures.adaptive.grid_planner import first_blocks
from rscc.procedures.adaptive.procedure import least_budget
from rscc.procedures.adaptive.rules import Risk
from rscc.procedures.piloting import readings
from rscc.simulation.outputs import scores
from rscc.simulation.problem import Problem, altered

_COMPARED = ("the selection", "its closest rival", "the next rival")
_SIDE_BY_SIDE, _LEAST_CONTEXTS, _MOST_CONTEXTS = 0.3, 4, 48  # that comparison's share of the budget
_PROVISIONAL = 50  # with no δ, the short fit takes one part in so many of the spread between random systems
# A rule of thumb, fitted to `Certified` on the built-in grids. With v the variance of a difference between
# close systems, in δ², a fit takes (a + b·v) runs for each decision and covariate. A certificate takes, at
# each context, its first stages, and c·v for each rival next to the selection.
_FIT_BASE, _FIT_SLOPE, _CERTIFICATE_SLOPE = 200, 150, 25
_OF_THE_GAIN = (
    0.2  # the least δ to suggest. On a fine grid, the gap between neighbours is too small to matter.
)
_REACH = 3_000_000  # replications


def grid_pilot(problem: Problem, budget: int, seed: int, map: Map) -> Pilot:
    import pandas as pd

    width, n = min(1 + len(_COMPARED), len(problem.systems)), readings.LEAST_REPLICATIONS
    if budget < (least := least_budget(problem, Risk()) + _LEAST_CONTEXTS * width * n):
        raise InputError(
            f"budget = {budget:,} does not cover a short fit. The least that will do is {least:,}."
        )
    m = int(
        np.clip(min(_SIDE_BY_SIDE * budget, budget - least) // (width * n), _LEAST_CONTEXTS, _MOST_CONTEXTS)
    )
    n = max(n, int(min(_SIDE_BY_SIDE * budget, budget - least) // (width * m)))
    tell(Status(budget=budget))
    policy = _short_fit(problem, budget - m * width * n, seed, map)
    assert policy.run_table is not None

    sites = problem.covariates.sample(m, stream(seed, "pilot", "fresh contexts"))
    systems = _side_by_side(policy, sites, width)
    compared = readings.simulate_all(problem, sites, systems, n, (seed, "pilot", "side by side"), map)
    table = scores(problem, compared.named or compared.outputs).reshape(-1, m, width, n)
    runs = joined([policy.run_table, compared])
    readings.warn_of_outputs(
        problem, runs, expected_slacks(policy, sites) if problem.constraints else table[1:, ..., 0]
    )

    means = table[0].mean(axis=2)
    gains = means[:, 0] - means[np.arange(m), (systems == policy.best_fixed).argmax(axis=1)]
    close = np.tile(np.arange(width), (m, 1))
    deltas, delta = readings.deltas_to_price(problem, table[0], close, least=_OF_THE_GAIN * gains.mean())
    ratio = readings.crn_ratio(table[0] if table[0].var(axis=2).any() else table[-1], close)
    add_crn, seconds = ratio < HELPFUL_RATIO and not problem.crn, float(np.nanmean(runs.seconds))
    costs = np.array([_costs(problem, table, each, crn=problem.crn) for each in deltas])
    return Pilot(
        problem=problem.name,
        runs=as_frame(runs, problem.covariates.coding, problem.labels),
        seconds=seconds,
        systems=readings.noise_table(
            problem, compared, m, [*_COMPARED[: width - 1], "the best single system"]
        ),
        crn=problem.crn,
        crn_ratio=ratio,
        best_fixed=problem.labels[policy.best_fixed],
        gain=float(gains.mean()),
        gain_error=float(gains.std(ddof=1) / math.sqrt(m)),
        budgets=pd.DataFrame(
            {
                "delta": deltas,
                "fit": costs[:, 0],
                "certificate": costs[:, 1],
                "seconds": costs.sum(axis=1) * seconds,
            }
        ),
        delta=delta,
        lines=readings.study_lines(
            problem, delta, _costs(problem, table, delta, crn=problem.crn or add_crn)[0], add_crn
        ),
        shortlist=default_kind(problem) == "shortlist",
    )


def _short_fit(problem: Problem, budget: int, seed: int, map: Map) -> Policy:
    """Its first design is run beforehand, to give it a δ if the problem has none."""
    assert problem.grid is not None
    (m, slots), rng = first_blocks(problem), stream(seed, "pilot", "design")
    sites, systems = (
        KMeans(m).points(problem.covariates, rng),
        np.array([problem.grid.sample(slots, rng) for _ in range(m)]),
    )
    first = readings.simulate_all(problem, sites, systems, 2, (seed, "pilot"), map)
    spread = float(first.outputs.reshape(m, -1).std(axis=1).mean())
    provisional = altered(problem, crn=True, delta=problem.delta or spread / _PROVISIONAL or 1.0)
    campaign = Campaign(provisional, Risk(), derive_seed(seed, "pilot"))
    campaign.take_in(first)
    campaign.spend(budget - len(first.outputs), None, map, last=False)
    return campaign.policy()


def _side_by_side(policy: Policy, sites: Floats, width: int) -> Integers:
    """At each, the selection and its closest rivals. The last gives way to the best single system."""
    systems = policy.surrogate.contenders(sites)[:, :width].copy()
    systems[(systems != policy.best_fixed).all(axis=1), -1] = policy.best_fixed
    return systems


def _costs(problem: Problem, table: Floats, delta: float, *, crn: bool) -> tuple[float, float]:
    """The runs of a fit and of its certificate, from (outputs, contexts, systems, replications) scores."""
    assert problem.grid is not None
    pair = table[0, :, :2] / delta
    variance = (
        (pair[:, 0] - pair[:, 1]).var(axis=1, ddof=1).mean() if crn else 2 * pair.var(axis=2, ddof=1).mean()
    )
    variance += (
        table[1:, :, 0].var(axis=2, ddof=1).mean(axis=1).sum()
    )  # the selection's slacks, in tolerances
    k, d = len(problem.grid.shape), len(problem.covariates.names)
    rivals = listed_at_first(problem) if default_kind(problem) == "shortlist" else len(problem.systems)
    fit = max((k + d) * (_FIT_BASE + _FIT_SLOPE * variance), least_budget(problem, Risk()))
    certificate = least_points(0.95, 0.95) * (FIRST_STAGE * rivals + _CERTIFICATE_SLOPE * variance * 2 * k)
    return (
        (float(f"{fit:.2g}"), float(f"{certificate:.2g}"))
        if fit + certificate <= _REACH
        else (math.nan, math.nan)
    )
