"""Which systems of a grid to run together at one context: the leader, and those that would teach most.

A rival that is t standard deviations σ from beating the leader adds σ·(t·Φ(t) + φ(t)) to the expected loss.
The slope of that in σ² is φ(t)/2σ, which is the worth of knowing its lead better. Systems join the block one
at a time, each for how far its run would lower those variances. So the noise sets how far apart they are.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from rscc.core.arrays import Floats
from rscc.decisions import steps
from rscc.decisions.settling import allowed_near, sample
from rscc.decisions.space import Space, distinct
from rscc.search.met import Found
from rscc.surrogates.bowl.posterior import Prospect
from rscc.surrogates.bowl.surrogate import BowlSurrogate
from rscc.surrogates.known import KnownScore
from rscc.surrogates.planes import ExactPlane

NEAREST, FURTHEST = 0.02, 0.2  # of an axis: the spreads of the candidates about the leader
FAR = 0.15  # the most of the blocks that look for another peak, wherever it could be highest
# In δ. With less at stake near the leader, distant systems may join any block. With more, fewer blocks look
# afar, in proportion: noise that hides the near peak's top would hide another's too.
SETTLED = 0.3
WORTH = 0.5  # a system joins while it teaches this share of what the others do, on average
_CLOSE, _PAIRS, _DISTANT = (
    10,
    16,
    16,
)  # candidates: that the search met; either side of the leader; and anywhere
_HOPE = 3.0  # standard deviations, for another peak
_NEW_LABEL = 0.3  # the chance that a candidate has another


class Block(NamedTuple):
    """Systems to run at a context, and what the leader may be losing there."""

    point: Floats
    rows: Floats
    at_stake: float = 0.0


def next_block(
    surrogate: BowlSurrogate,
    point: Floats,
    found: Found,
    widths: Floats,
    *,
    most: int,
    count: int,
    rng: np.random.Generator,
) -> Block:
    """Up to `most` systems, for `count` replications each. `widths` are as a `Model`'s."""
    from scipy.special import ndtr

    # A leader that has leapt to a false peak is shown up only by a run beside the usual choice.
    grid, usual = surrogate.grid, surrogate.starts_at(point)[:1]
    widths = widths / surrogate.ridge.warp.slope(grid.coordinates_of(found.rows[0]))
    near = distinct(
        found.closest()[:_CLOSE],
        usual[grid.meets_condition(usual, point)],
        around(grid, found.rows[0], point, widths, _PAIRS, rng),
    )
    rows = distinct(near, sample(grid, point, _DISTANT, rng))
    objective, *slacks = (
        _prospect(each, point, rows, count) for each in (surrogate.objective, *surrogate.slacks)
    )
    doubt = objective.doubt
    spread = np.sqrt((doubt.diagonal() + doubt[0, 0] - 2 * doubt[0]).clip(1e-9))
    leads = objective.means - objective.means[0]
    rooms = [
        (each.means + eased, np.sqrt(each.doubt.diagonal().clip(1e-9)))
        for each, eased in zip(slacks, surrogate.easings, strict=True)
    ]
    gains, feasible = _above_zero(leads, spread), np.prod([ndtr(room / sd) for room, sd in rooms], axis=0)
    breaches = sum(float(_above_zero(-room[:1], sd[:1])[0]) for room, sd in rooms)
    at_stake = float((gains * feasible).max()) + breaches
    unsettled = (float((gains * feasible)[: len(near)].max()) + breaches) / SETTLED
    if len(rows) > len(near) and rng.random() < FAR / max(unsettled, 1):
        hopes = np.min([leads + _HOPE * spread, *(room + _HOPE * sd for room, sd in rooms)], axis=0)[
            len(near) :
        ]
        return Block(point, rows[np.append(0, len(near) + np.argsort(-hopes)[: most - 1])], at_stake)

    worths = [_density(leads / spread) / spread * feasible * (np.arange(len(rows)) > 0)]
    for room, sd in rooms:  # a rival's feasibility is worth its lead, and the leader's a bad selection
        worths.append(_density(room / sd) / sd**2 * np.append(2 * (1 + sd[0]), np.minimum(gains, 1 + sd)[1:]))
    views = [
        (doubt - doubt[0], doubt + objective.noise),
        *((each.doubt, each.doubt + each.noise) for each in slacks),
    ]
    chosen = _most_telling(views, worths, most, len(rows) if unsettled < 1 else max(len(near), most))
    return Block(point, rows[chosen], at_stake)


def around(
    space: Space, row: Floats, x: Floats, widths: Floats, pairs: int, rng: np.random.Generator
) -> Floats:
    """Allowed rows either side of this one, in random directions and at many distances."""
    shape, radii = (pairs, len(row)), np.geomspace(NEAREST, FURTHEST, pairs)[:, None]
    lengths = np.floor(radii * widths * space.shape * rng.standard_normal(shape) + rng.random(shape))
    moves = np.where(
        space.ordered, lengths, rng.integers(space.shape, size=shape) * (rng.random(shape) < _NEW_LABEL)
    )
    rows = steps.stepped(space, row, np.vstack([moves, -moves]).astype(np.int64))
    allowed = space.meets_condition(rows, x)
    return rows if allowed.all() else np.vstack([rows[allowed], allowed_near(space, rows[~allowed], x, rng)])


def _most_telling(
    views: list[tuple[Floats, Floats]], worths: list[Floats], most: int, eligible: int
) -> list[int]:
    """The leader, and then those of the first `eligible` candidates that are worth their runs.

    For each output, a view has the covariances of what matters with each candidate's run, and those among the
    runs. Both are conditioned on each run that is chosen.
    """
    chosen, taught = list[int](), 0.0
    while len(chosen) < min(most, len(worths[0])):
        gains = np.sum(
            [
                worth @ cross**2 / among.diagonal().clip(1e-9)
                for worth, (cross, among) in zip(worths, views, strict=True)
            ],
            axis=0,
        )
        gains[chosen], gains[eligible:] = -1, -1
        j = int(gains.argmax()) if chosen else 0
        if chosen and gains[j] < WORTH * taught / len(chosen):
            break
        chosen, taught = [*chosen, j], taught + gains[j]
        shares = [among[j] / max(among[j, j], 1e-9) for _, among in views]
        views = [
            (cross - np.outer(cross[:, j], s), among - np.outer(among[:, j], s))
            for (cross, among), s in zip(views, shares, strict=True)
        ]
    return chosen


def _prospect(posterior: Any, point: Floats, rows: Floats, count: int) -> Prospect:
    if isinstance(posterior, ExactPlane | KnownScore):
        return Prospect(posterior.at(point)(rows), np.zeros((len(rows),) * 2), np.eye(len(rows)))
    found: Prospect = posterior.prospect(point, rows, count)
    return found


def _density(t: Floats) -> Floats:
    return np.asarray(np.exp(-t * t / 2) / np.sqrt(2 * np.pi))


def _above_zero(means: Floats, spreads: Floats) -> Floats:
    """E max(Y, 0), for a normal Y."""
    from scipy.special import ndtr

    return np.asarray(means * ndtr(means / spreads) + spreads * _density(means / spreads))
