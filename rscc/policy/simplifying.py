"""From a policy to a small tree that loses little."""

from __future__ import annotations

from dataclasses import replace
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Floats, Integers
from rscc.core.errors import InputError
from rscc.policy.beliefs import typical_contexts
from rscc.simplification.tree import Tree
from rscc.simplification.tree_search import best_trees
from rscc.surrogates.summary import Summary, summarise

Leaves = Annotated[int, Interval(ge=1, le=64), "a whole number from 1 to 64"]
MAX_SYSTEMS, MAX_COVARIATES = 200, 50
_GAP_WEIGHT = 0.25  # of a gap of one δ, beside a bad selection's 1
_GRID_CONTEXTS, _GRID_SYSTEMS = 800, 64  # which keep a grid's tree to some seconds


def simple_tree(policy: Any, leaves: int) -> tuple[Tree, dict[str, Any]]:
    """The tree, and what the model expects: the loss by leaves, and how often nothing is feasible."""
    if not can_simplify(policy):
        raise InputError(
            f"simplify takes at most {MAX_SYSTEMS} systems and {MAX_COVARIATES} covariates, and this policy "
            "has "
            f"{len(policy.systems):,} and {len(policy.covariates):,}."
        )
    (points, summary, allowed), sizes = _summarised(policy), policy.coding.sizes
    # A bad selection is a loss in itself. The gap is compressed, so that a disaster in one context counts
    # for much, but not for everything.
    losses = 1 - summary.good + _GAP_WEIGHT * np.arcsinh(summary.losses / policy.delta)
    if policy.limits:  # where no system is acceptable, this leads to the closest
        losses += _GAP_WEIGHT * np.arcsinh(
            -(summary.slacks + policy.surrogate.easings).min(axis=2).clip(None, 0)
        )
    trees = [
        replace(tree, systems=np.where(tree.systems < 0, -1, allowed[tree.systems]))
        for tree in best_trees(points, sizes, losses[:, : len(allowed)], leaves)
    ]

    def expected(rule: Any) -> dict[str, float]:
        cells = summary.of(rule.predict(points))
        return {"mean_gap": float(summary.losses[cells].mean()), "pgs": float(summary.good[cells].mean())}

    curve = {len(tree.leaves(sizes)): expected(tree) for tree in trees}
    rows = [{"leaves": count, **figures} for count, figures in sorted(curve.items())]
    lacking = float(
        ((summary.slacks + policy.surrogate.easings).min(axis=2, initial=0) < 0).all(axis=1).mean()
    )
    return trees[-1], {
        "loss_by_leaves": [*rows, {"leaves": None, **expected(policy.rule)}],
        "infeasible": lacking,
    }


def can_simplify(policy: Any) -> bool:
    """Whether it is within the limits."""
    few = policy.database.systems is not None or len(policy.systems) <= MAX_SYSTEMS
    return few and len(policy.covariates) <= MAX_COVARIATES


def _summarised(policy: Any) -> tuple[Floats, Summary, Integers]:
    """Typical contexts, the summary there, and the systems that a leaf may hold, which are its first columns.

    On a grid those are the commonest selections. Each context's own comes last, for gaps to be measured from.
    """
    surrogate = policy.surrogate
    if policy.database.systems is None:
        points = typical_contexts(policy)
        return points, summarise(surrogate, points), np.arange(len(policy.systems))
    points = typical_contexts(policy, _GRID_CONTEXTS)
    selected = surrogate.predict(points)
    distinct, first, counts = np.unique(selected, return_index=True, return_counts=True)
    allowed = distinct[np.lexsort((first, -counts))[:_GRID_SYSTEMS]]
    own = [selected] if policy.rule is surrogate else [policy.rule.predict(points), selected]
    return (
        points,
        summarise(surrogate, points, np.column_stack([np.tile(allowed, (len(points), 1)), *own])),
        allowed,
    )
