"""A grid's policy in the decisions' own terms: a map of each, and how the outcome changes about a choice."""

from __future__ import annotations

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.patches import Patch

from rscc.core.arrays import Floats, Integers
from rscc.decisions.grid import Grid
from rscc.policy import beliefs
from rscc.policy.policy import Policy
from rscc.reporting.pictures import canvas
from rscc.reporting.pictures.lettering import label, make_literal
from rscc.reporting.pictures.space import Slice, covariate_axes
from rscc.reporting.text import value_text
from rscc.surrogates.summary import summarise

_KEYS = 12  # levels that a legend names
_REACH = 4  # levels on each side of the choice


def decision_map(
    grid: Grid, name: str, view: Slice, axes: list[Floats], chosen: Integers, title: str, *, ax: Axes
) -> Axes:
    """One decision's level over a slice. Numbers run from light to dark, and text has a colour for each."""
    column, levels = list(grid.decisions).index(name), grid.decisions[name]
    used, places = np.unique(grid.positions(chosen)[:, column], return_inverse=True)
    titles, texts = [f"{label(name)}{title}", view.held()], [label(value_text(levels[i])) for i in used]
    named = np.unique(np.linspace(0, len(used) - 1, _KEYS).round().astype(int))
    if len(axes) == 1:
        heights = np.array(levels, float)[used] if grid.ordered[column] else np.arange(len(used))
        ax.step(axes[0], heights[places], where="mid", color=canvas.colour(0))
        ax.set_yticks(heights[named], [texts[i] for i in named])
        view.name_ticks(ax)
        return canvas.finish(ax, (4.8, 2.6), titles, view.labels[0])
    shades = colormaps["viridis_r"]((used - used[0]) / max(np.ptp(used), 1))[:, :3]
    colours = (
        shades
        if grid.ordered[column]
        else np.array([to_rgb(canvas.colour(i, 0.7)) for i in range(len(used))])
    )
    ax.pcolormesh(
        *axes, colours[places].reshape(len(axes[1]), len(axes[0]), 3), shading="nearest", rasterized=True
    )
    ax.set(xlim=axes[0][[0, -1]], ylim=axes[1][[0, -1]])
    covariate_axes(ax)
    view.name_ticks(ax)
    keys: list[canvas.Key] = [(Patch(facecolor=colours[i]), texts[i]) for i in named[::-1]]
    return canvas.finish(ax, (3.8, 3.3), titles, view.labels[0], view.labels[1], keys)


def about_the_choice(
    policy: Policy, grid: Grid, name: str, point: Floats, output: str | None, *, ax: Axes
) -> Axes:
    """The objective, or a constrained `output`, as one decision moves and the others stay as chosen."""
    column, choice = list(grid.decisions).index(name), policy.rule.predict(point[None])
    here, levels = grid.positions(np.asarray(choice))[0], grid.decisions[name]
    positions = np.arange(len(levels))[max(0, here[column] - _REACH) : here[column] + _REACH + 1]
    systems = grid.indices(np.where(np.arange(len(here)) == column, positions[:, None], here))
    positions, systems = positions[systems >= 0], systems[systems >= 0]
    # The surrogate's own selection is added, as gaps are measured from it.
    summary = summarise(
        policy.surrogate, point[None], np.append(systems, policy.surrogate.predict(point[None]))[None]
    )
    summary = beliefs.in_own_units(policy, point[None], summary)
    x, sign = np.arange(len(systems)), -1 if policy.database.minimize else 1
    keys: list[canvas.Key] = []
    if output is None:
        y, gaps = sign * summary.scores[0, :-1], summary.gaps[0, :-1]
        ends = [y - sign * (end[0, :-1] - gaps) for end in (summary.low, summary.high)]
        if np.ptp(ends, axis=0).any() and not policy.limits:
            ax.vlines(x, ends[0], ends[1], color=canvas.colour(0, 0.4), linewidth=4)
            keys.append((Patch(facecolor=canvas.colour(0, 0.4)), "90% interval"))
    else:
        limit, unit = policy.limits[output]
        y = limit + unit * summary.slacks[0, :-1, list(policy.limits).index(output)]
        keys.append((ax.axhline(limit, color=canvas.colour(5), linestyle="--"), "the limit"))
    ax.plot(x, y, **canvas.marker(0), linestyle="-" if grid.ordered[column] else "none")
    chosen = positions == here[column]
    star = ax.plot(x[chosen], y[chosen], marker="*", markersize=13, color=canvas.colour(1), linestyle="none")
    ax.set_xticks(
        x, [label(value_text(levels[i])) for i in positions], rotation=0 if grid.ordered[column] else 30
    )
    for text in ax.get_xticklabels():
        make_literal(text)
    what = label(output or policy.provenance.get("objective", "output"))
    return canvas.finish(
        ax,
        (3.8, 2.2),
        [f"{what} against {label(name)}"],
        label(name),
        f"Mean {what}",
        [(star[0], "the choice"), *keys],
    )
