"""From a policy to a small tree that loses little."""

from __future__ import annotations

from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Floats
from rscc.core.errors import InputError
from rscc.core.streams import stream
from rscc.simplification.tree import Tree
from rscc.simplification.tree_search import best_trees
from rscc.surrogates.summary import summarise

Leaves = Annotated[int, Interval(ge=1, le=64), "a whole number from 1 to 64"]
MAX_SYSTEMS, MAX_COVARIATES = 200, 50
_GAP_WEIGHT = 0.25  # of a gap of one δ, beside a bad selection's 1
_MADE_UP = 4096


def simple_tree(policy: Any, leaves: int) -> tuple[Tree, dict[str, Any]]:
    """The tree, and what the model expects: the loss by leaves, and how often nothing is feasible."""
    if not can_simplify(policy):
        raise InputError(
            f"simplify takes at most {MAX_SYSTEMS} systems and {MAX_COVARIATES} covariates, and this policy "
            "has "
            f"{len(policy.systems):,} and {len(policy.covariates):,}."
        )
    points = typical_contexts(policy)
    summary, sizes = summarise(policy.surrogate, points), policy.coding.sizes
    # A bad selection is a loss in itself. The gap is compressed, so that a disaster in one context counts
    # for much, but not for everything.
    losses = 1 - summary.good + _GAP_WEIGHT * np.arcsinh(summary.losses / policy.delta)
    if policy.limits:  # where no system is acceptable, this leads to the closest
        losses += _GAP_WEIGHT * np.arcsinh(
            -(summary.slacks + policy.surrogate.easings).min(axis=2).clip(None, 0)
        )
    trees = best_trees(points, sizes, losses, leaves)

    def expected(rule: Any) -> dict[str, float]:
        cells = np.arange(len(points)), rule.predict(points)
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
    return len(policy.systems) <= MAX_SYSTEMS and len(policy.covariates) <= MAX_COVARIATES


def typical_contexts(policy: Any) -> Floats:
    """A sample of the covariates. A policy of format 1 has none, so its design points are blurred."""
    if policy.sample is not None:
        return np.asarray(policy.sample)
    design, rng = policy.database.points, stream("typical contexts")
    (m, d), (low, high) = design.shape, policy.span
    blur = policy.database.scale * m ** (-1 / (d + 2)) * rng.standard_normal((_MADE_UP, d))
    return np.asarray((design[rng.integers(m, size=_MADE_UP)] + blur).clip(low, high))
