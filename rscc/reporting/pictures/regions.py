"""What a policy selects, and where."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from rscc.classifiers.base import selections
from rscc.core.arrays import Floats, Integers
from rscc.core.checks import brief
from rscc.core.errors import InputError, suggest
from rscc.policy.policy import Policy
from rscc.reporting.pictures import canvas, systems
from rscc.reporting.pictures.decisions import decision_map
from rscc.reporting.pictures.lettering import label
from rscc.reporting.pictures.space import Names, Slice, covariate_axes, evenly
from rscc.surrogates.climbing import GridSurrogate

_STEPS = {1: 2000, 2: 360}  # along each axis
_CLIMBED_STEPS = {1: 400, 2: 42}  # fewer where each selection takes a climb


def decision_regions(
    policy: Policy,
    *,
    covariates: Names = None,
    at: Mapping[str, Any] | None = None,
    decision: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The system that a policy selects over its fitted range, and the winner at each design point.

    It shows one or two `covariates`: by default, the first two. The others are held `at` the values given,
    or else at the design's medians, and the design points are projected onto that slice. For a grid it shows
    the level of one `decision` instead: by default, the first.
    """
    if not isinstance(policy, Policy):
        raise InputError(
            f"policy = {brief(policy)}: give what a procedure's fit or rscc.load_policy returns."
        )
    names = list(policy.grid.decisions) if policy.grid else []
    if decision is not None and decision not in names:
        raise InputError(f"decision = {brief(decision)} is unknown. {suggest(decision, names)}")
    view, levels, chosen = sliced(policy, covariates, at)
    if policy.grid:
        return decision_map(
            policy.grid, decision or names[0], view, levels, chosen, verdict(policy), ax=canvas.axes_for(ax)
        )
    design, winners, steps = policy.database.points, policy.database.winners, len(levels[0])
    styles = systems.styles(np.concatenate([chosen, winners]), len(policy.systems))
    design = design[:, view.columns]

    ax = canvas.axes_for(ax)
    ax.set_xlim(levels[0][0], levels[0][-1])
    titles = ["The selected system" + verdict(policy), view.held()]
    note = "projected design point" if view.held() else "design point"
    keys: list[canvas.Key] = [(canvas.symbol(**{**_dot(0, 1), "color": "white"}), note)]
    if len(levels) == 1:
        rows, remark = systems.band_rows(ax, list(styles), policy.systems)
        for row, system in enumerate(rows):
            systems.band(ax, row, levels[0], chosen == system, **canvas.fill(styles[system]))
            x = design[winners == system, 0]
            ax.plot(x, np.full(len(x), row), **_dot(styles[system], len(design)))
        view.name_ticks(ax)
        return canvas.finish(ax, systems.bands_size(len(rows)), [*titles, remark], view.labels[0], keys=keys)

    for system, style in styles.items():
        if (inside := chosen.reshape(steps, steps) == system).any():
            look = canvas.fill(style)
            ax.contourf(*levels, inside, levels=[0.5, 1.5], colors=look["facecolor"]).set(**look)
            if not inside.all():
                ax.contour(*levels, inside, levels=[0.5], colors="white", linewidths=1.2)
        if (won := winners == system).any():
            ax.plot(*design[won].T, **_dot(style, len(design)))
        handle: Any = (Patch(**canvas.fill(style)), canvas.symbol(**_dot(style, 1)))
        keys.append((handle, label(policy.systems[system])))
    ax.set_ylim(levels[1][0], levels[1][-1])
    covariate_axes(ax)
    view.name_ticks(ax)
    return canvas.finish(ax, (4.8, 4.2), titles, view.labels[0], view.labels[1], keys)


def sliced(
    policy: Policy, covariates: Names, at: Mapping[str, Any] | None
) -> tuple[Slice, list[Floats], Integers]:
    """The slice, the steps along each of its axes, and the selection at each combination of those."""
    view = Slice(policy.coding, policy.database.points, covariates, at)
    reach = np.vstack([policy.span, policy.database.points])[:, view.columns]
    steps = (_CLIMBED_STEPS if isinstance(policy.rule, GridSurrogate) else _STEPS)[len(view.columns)]
    steps //= 1 if len(policy.covariates) <= 50 else 4
    levels = [
        np.linspace(-0.5, len(labels) - 0.5, steps) if labels else evenly(values, steps)
        for values, labels in zip(reach.T, view.categories, strict=True)
    ]
    return view, levels, selections(policy.rule, view.points(*levels), len(policy.systems))


def verdict(policy: Policy) -> str:
    """What a title must add."""
    return " (NOT certified)" * (policy.certified is False)


def _dot(style: int, design_points: int) -> dict[str, Any]:
    size = 6.5 if design_points <= 100 else 3.5
    edge = {"markeredgecolor": canvas.INK, "markeredgewidth": size / 10}
    return {
        **canvas.marker(style),
        **edge,
        "markersize": size,
        "linestyle": "none",
        "clip_on": False,
        "in_layout": False,
    }
