"""What the objective comes to as one covariate moves: most usefully, one that is a limit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from rscc.core.arrays import Flags, Floats
from rscc.core.checks import brief
from rscc.core.errors import InputError
from rscc.core.streams import stream
from rscc.decisions.space import distinct
from rscc.policy.beliefs import lacks_feasible, typical_contexts
from rscc.policy.policy import Policy
from rscc.reporting.pictures import canvas
from rscc.reporting.pictures.lettering import label
from rscc.reporting.pictures.space import Slice, covariate_axes, steps_over
from rscc.surrogates.bowl.posterior import BowlPosterior
from rscc.surrogates.cholesky import one_thread

_STEPS, _DRAWS = 41, 400
_SHARES = (0.25, 0.5, 0.75)  # of the way from the choice to each rival
_TAIL = 0.05  # on each side of a 90% interval


class Outcome(NamedTuple):
    """At each context: the objective under the policy's choice, and an interval for the feasible best."""

    mean: Floats
    low: Floats
    high: Floats
    lacking: Flags  # where no system seems to meet the limits


def trade_off(
    policy: Policy, covariate: str, *, at: Mapping[str, Any] | None = None, ax: Axes | None = None
) -> Axes:
    """The objective's mean under the policy, against a `covariate` that is a limit or a price.

    The other covariates are held `at` the values given, or else at typical ones. The band is a 90% interval
    for the best that the limits allow. It is the surrogate's estimate, and no test.
    """
    if not isinstance(policy, Policy) or not policy.has_surrogate:
        raise InputError(
            f"policy = {brief(policy)}: give one that has a surrogate, as an adaptive fit's has, to estimate "
            "the objective by."
        )
    typical = typical_contexts(policy)
    view = Slice(policy.coding, typical, [covariate], at)
    if view.categories[0]:
        raise InputError(f"covariate = {covariate!r} is a category. Name one that is a number.")
    x = steps_over(typical[:, view.columns[0]], _STEPS)
    with one_thread():
        found = outcomes(policy, view.points(x))
    ax, shade = canvas.axes_for(ax), canvas.colour(0, 0.25)
    line = ax.plot(x, np.where(found.lacking, np.nan, found.mean), color=canvas.colour(0))
    ax.fill_between(x, found.low, found.high, where=~found.lacking, color=shade, linewidth=0)
    keys: list[canvas.Key] = [(line[0], "the policy"), (Patch(facecolor=shade), "90% interval")]
    if found.lacking.any():
        beyond = ax.plot(x, np.where(found.lacking, found.mean, np.nan), ":", color=canvas.colour(5))
        keys.append((beyond[0], "no system meets the limits"))
    covariate_axes(ax)
    view.mark_axes(ax, [x])
    what = label(policy.provenance.get("objective", "output"))
    titles = [f"{what} against {view.labels[0]}", view.held()]
    return canvas.finish(ax, (4.6, 2.8), titles, view.labels[0], f"Mean {what}", keys)


def outcomes(policy: Policy, points: Floats) -> Outcome:
    """In each draw from the surrogate, the best system is sought among the choices of all these contexts."""
    surrogate, chosen, rng = policy.surrogate, policy.choose(points), stream("trade-off")
    posteriors, found = (surrogate.objective, *surrogate.slacks), []
    for x, choice, near in zip(points[:, None], chosen, surrogate.contenders(points), strict=True):
        others = np.vstack([chosen, _between(policy, choice, near)])
        rows = distinct(choice, near, others[policy.space.meets_condition(others, x[0])])[None]
        means = surrogate.means(x, rows)
        drawn = means[:, None] + [each.doubt(x, rows).draws(_DRAWS, rng) for each in posteriors]
        scores, mean = surrogate.natural_scores(drawn)[:, 0], surrogate.natural_scores(means)[0, 0]
        best = np.take_along_axis(scores, surrogate.select(drawn), axis=1)[:, 0]
        if surrogate.objective.compression:  # each draw's scores are then from its own selection
            best = best - scores[:, 0] + mean
        level, variance = _shared_level(policy, x)
        best = best + surrogate.delta * np.sqrt(variance) * rng.standard_normal(_DRAWS)
        low, high = np.quantile(best, [_TAIL, 1 - _TAIL])
        found.append(surrogate.delta * level + np.array([mean, min(low, mean), max(high, mean)]))
    mean, low, high = np.transpose(found)
    ends = (-mean, -high, -low) if policy.database.minimize else (mean, low, high)
    return Outcome(*ends, lacks_feasible(policy, points, chosen))


def _between(policy: Policy, choice: Floats, near: Floats) -> Floats:
    """On a grid the best lies right on a limit, so a coarse choice of rivals would understate it."""
    if (grid := policy.grid) is None:
        return near
    start, ends = grid.coordinates_of(choice), grid.coordinates_of(near)
    return grid.at_coordinates(
        np.vstack([start + share * (ends - start) * grid.ordered for share in _SHARES])
    )


def _shared_level(policy: Policy, x: Floats) -> tuple[float, float]:
    """In δ: what all systems share beside the surrogate's scores, and a variance that its doubt omits."""
    if (offset := policy.offset) is not None:
        return offset.means(x).item(), offset.doubt(x).marginal().item()
    body = getattr(policy.surrogate.objective, "body", policy.surrogate.objective)
    return 0.0, body.level_variances(x).item() if isinstance(body, BowlPosterior) else 0.0
