"""What a policy's surrogate believes, for a policy of any kind or age."""

from __future__ import annotations

from typing import Any

import numpy as np

from rscc.classifiers.encoded import Encoded
from rscc.classifiers.gp import fit_surrogate, raw_samples
from rscc.classifiers.neighbours import nearest_site
from rscc.core.arrays import Flags, Floats, Integers
from rscc.core.goodness import best_feasible
from rscc.core.streams import stream
from rscc.covariates.coding import one_hot
from rscc.covariates.scaling import Scaling
from rscc.decisions import moves
from rscc.policy.released import BestFeasible
from rscc.surrogates.cholesky import one_thread
from rscc.surrogates.listed import ListPosterior
from rscc.surrogates.offset import offset_posterior
from rscc.surrogates.summary import Summary, summarise
from rscc.surrogates.surrogate import Surrogate

_MOST_POINTS = 500  # of a database, for a surrogate that is fitted after the fact: its cost is their cube
_MADE_UP = 4096  # typical contexts
_CONTEXTS = 64  # over which single systems are compared
_ALMOST_AS_OFTEN = 0.02  # a share of those, as for a certificate's best single system


def typical_contexts(policy: Any, most: int | None = None) -> Floats:
    """A sample of the covariates. A policy of format 1 has none, so its design points are blurred."""
    points, rng = policy.sample, stream("typical contexts")
    if points is None:
        design = policy.database.points
        (m, d), (low, high) = design.shape, policy.span
        blur = (
            policy.database.scale * m ** (-1 / (d + 2)) * rng.standard_normal((_MADE_UP, d))
        )  # Scott's rule, widened
        points = (design[rng.integers(m, size=_MADE_UP)] + blur).clip(low, high)
    return np.asarray(points if most is None else points[rng.permutation(len(points))[:most]])


def fitted_afterwards(policy: Any) -> Surrogate:
    """A surrogate for a policy that stores none."""
    return fit_surrogate(policy.database, _scaling(policy), policy.delta, _busiest(policy))


def shared_offset(policy: Any) -> ListPosterior | None:
    """The posterior of what all systems share, if the surrogate knows only their differences."""
    surrogate, database, kept = policy.surrogate, policy.database, _busiest(policy)
    if not surrogate.objective.free_levels:
        return None
    points, raw = database.points[kept], raw_samples(database).at(kept).in_units(surrogate.delta)
    crn = database.differences is not None or database.contrasts is not None
    with one_thread():
        systems = surrogate.contenders(points)
        if database.systems is not None:  # a compressed scale is undone from the selection, so that is added
            systems, raw = np.column_stack([database.systems[kept], systems[:, 0]]), raw.with_empty_column()
        return offset_posterior(surrogate, _scaling(policy).centred_on(points), points, systems, raw, crn=crn)


def summary_beside(policy: Any, points: Floats, chosen: Integers) -> Summary:
    """Of every system of a list; or on a grid, of these selections and their closest rivals."""
    systems = policy.surrogate.contenders(points)
    if policy.database.systems is not None:
        rows = [
            moves.distinct(np.append(own, row))[: len(row)] for own, row in zip(chosen, systems, strict=True)
        ]
        systems = np.reshape(rows, systems.shape).astype(np.int64)
    return summarise(policy.surrogate, points, systems)


def in_own_units(policy: Any, points: Floats, summary: Summary) -> Summary:
    """With the shared offset back in its scores."""
    offset = 0 if policy.offset is None else policy.surrogate.delta * policy.offset.means(points)
    return summary._replace(scores=summary.scores + offset)


def expected_slacks(policy: Any, points: Floats) -> Floats:
    """(constraints, n, k), for systems that include the safest known. NaN where one was not run."""
    if surrogate := policy.stored_surrogate:
        means = (surrogate.means(part, surrogate.safest(part)) for part in surrogate.parts(points))
        return np.concatenate([surrogate.natural_slacks(each) for each in means], axis=1)
    rule, database = policy.rule.rule if isinstance(policy.rule, Encoded) else policy.rule, policy.database
    if isinstance(rule, BestFeasible):
        parts = np.array_split(
            one_hot(points, database.sizes), 1 + len(points) * len(database.points) // 2**16
        )
        return np.array([np.concatenate([each.heights(part) for part in parts]) for each in rule.slacks])
    return np.asarray(database.slacks[:, nearest_site(points, database)])


def lacks_feasible(policy: Any, points: Floats, chosen: Integers) -> Flags:
    """Marks the points where no system is expected to meet the constraints, given the selections there."""
    lacking, surrogate = np.full(len(points), policy.database.slacks is not None), policy.stored_surrogate
    if lacking.any() and policy.database.systems is not None:  # a feasible selection spares a climb
        lacking = surrogate.least_room(surrogate.means(points, chosen[:, None]))[:, 0] < 0
    if lacking.any():
        easings = surrogate.easings[:, None, None] if surrogate else 0
        lacking[lacking] = (expected_slacks(policy, points[lacking]) + easings).min(axis=0).max(axis=1) < 0
    return lacking


def best_fixed(policy: Any) -> int:
    """The single system that the surrogate finds best overall, among those that keep best to the limits."""
    surrogate, points = policy.surrogate, typical_contexts(policy, _CONTEXTS)
    selected = surrogate.predict(points)

    def best_of(systems: Integers) -> int:
        values = surrogate.means(points, np.column_stack([np.tile(systems, (len(points), 1)), selected]))
        feasible = (
            (surrogate.least_room(values) >= 0).mean(axis=0) if surrogate.slacks else np.ones(values.shape[2])
        )
        often = feasible[:-1] - feasible[:-1].max() + _ALMOST_AS_OFTEN
        return int(systems[best_feasible(surrogate.natural_scores(values).mean(axis=0)[:-1], often)])

    if policy.database.systems is None:
        return best_of(np.arange(len(policy.systems)))
    here, best = -1, best_of(np.unique(selected))
    for _ in range(_CONTEXTS):
        if best == here:
            break
        here, best = best, best_of(np.append(best, moves.along(policy.grid, best, (1, 2))))
    return best


def _scaling(policy: Any) -> Scaling:
    return Scaling.of(typical_contexts(policy), policy.database.scale, policy.database.sizes)


def _busiest(policy: Any) -> Integers:
    return np.sort(np.argsort(-policy.database.counts.sum(axis=1), kind="stable")[:_MOST_POINTS])
