"""Why a policy selects what it does: every system's prospects in each context."""

from __future__ import annotations

from typing import Any

import numpy as np

from rscc.classifiers.database import Database
from rscc.classifiers.neighbours import nearest_site
from rscc.classifiers.outlook import Prospects
from rscc.classifiers.planes import HighestPlane
from rscc.core.arrays import Floats
from rscc.core.goodness import judged

NO_MODEL = (
    "this policy has no model of the means and their errors, so `mean` and `gap` are {source}, and there are "
    'no intervals or chances. For those, fit with rscc.Adaptive (use = "adaptive"), or with the classifier '
    '"gp".'
)


def rough_prospects(rule: Any, database: Database, points: Floats) -> tuple[Prospects, str]:
    """What can be said without a model of the errors, and the warning that says so."""
    nearest = nearest_site(points, database)
    scores, source = database.scores[nearest], "those of the nearest design point"
    if isinstance(rule, HighestPlane):
        scores, source = rule.coefficients[:, 0] + points @ rule.coefficients[:, 1:].T, "those of its planes"
    slacks = np.empty((0, *scores.shape)) if database.slacks is None else database.slacks[:, nearest]
    known, unknown = np.isfinite(scores), np.full(scores.shape, np.nan)
    filled = np.where(known, scores, np.nanmin(database.scores))
    gaps = judged(filled, False, 1, slacks.min(axis=0) if len(slacks) else None)[0]
    gaps = np.where(known, gaps, np.nan)
    prospects = Prospects(
        scores, gaps, unknown, unknown, unknown, unknown, unknown, np.moveaxis(slacks, 0, -1)
    )
    return prospects, NO_MODEL.format(source=source)


def columns(policy: Any, points: Floats, prospects: Prospects) -> dict[str, Any]:
    """The columns of `Policy.explain`, less `context`, each with a row for each context and system."""
    n, p = prospects.scores.shape
    table = {
        "system": np.tile(np.array(policy.systems, object), (n, 1)),
        "selected": policy.choose(points)[:, None] == np.arange(p),
        "mean": -prospects.scores if policy.database.minimize else prospects.scores,
        "gap": prospects.gaps,
        "gap_low": prospects.low,
        "gap_high": prospects.high,
        "chance_good": prospects.good,
        **({"chance_feasible": prospects.feasible} if policy.limits else {}),
        **{
            f"mean_{name}": limit + unit * prospects.slacks[..., c]
            for c, (name, (limit, unit)) in enumerate(policy.limits.items())
        },
        "outside": (policy.beyond(points, 0).any(axis=1) | _is_unvisited(policy, points)).repeat(p),
    }
    return {name: np.ravel(values) for name, values in table.items()}


def _is_unvisited(policy: Any, points: Floats) -> Any:
    """Marks the points with a label that no design point had."""
    unseen = [
        ~np.isin(points[:, i], policy.database.points[:, i])
        for i in map(policy.covariates.index, policy.categories)
    ]
    return np.any(unseen, axis=0)
