"""The surrogate that an adaptive fit on a grid decides by."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.streams import stream
from rscc.decisions import steps
from rscc.decisions.space import distinct
from rscc.search.met import Found
from rscc.surrogates.bowl.posterior import BowlPosterior
from rscc.surrogates.bowl.priors import DECISION_LENGTH, SHORTEST
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.doubting import likeliest_good
from rscc.surrogates.searched import CONTENDERS, GridSurrogate

_NEAR = 10  # anchors that a search starts from
_CLOSEST = 8  # rivals that may be selected in place of the best that was found
# Or the best with each of these, in tolerances. One that seems to miss a limit may truly be the one to beat.
_ROOMS = np.array([-1, 0.2, 0.4, 0.6, 0.8, 1, 1.25, 1.5, 2, 3, 5])
_TOWARD = np.geomspace(1 / 64, 1, 13)  # shares of the way to safety, at which to look for those
_MANY_LEVELS = 5  # of fewer, neighbours may well differ as much as strangers
_POOL = 64  # of the closest rivals, from which the contenders are picked
# The share of the other decisions' gains that adds to the largest. It calibrates the fit's estimate, on
# `ore`, `seats`, `project` and `workshop`, and changes no selection.
_ADDED = 1 / 8
_REACHES = (0.015, 0.04, 0.1, 0.2)  # of an axis: how far off its best value may be


@dataclass(frozen=True, eq=False)
class BowlSurrogate(GridSurrogate):
    """Its fields are part of the policy format.

    Attributes:
        anchors: The features of some contexts at which a good system is known.
        offsets: That system's, from the ridge.
    """

    ridge: Ridge
    anchors: Floats
    offsets: Floats

    def starts_at(self, point: Floats) -> Floats:
        """The ridge; and the best systems of near contexts, both moved with it and left as they were."""
        z = self.ridge.scaling.features(point[None])
        near = np.argsort(((self.anchors - z) ** 2).sum(axis=1), kind="stable")[:_NEAR]
        here, there, offsets = self.ridge.at(z), self.ridge.at(self.anchors[near]), self.offsets[near]
        return self.ridge.rows_at(self.grid, np.vstack([here, here + offsets, there + offsets]))

    @property
    def levels_seem_unrelated(self) -> bool:
        """Whether in some output, a step along any numeric decision of many levels leads to a stranger."""
        many = self.grid.ordered & np.greater(self.grid.shape, _MANY_LEVELS)
        bodies = (getattr(each, "body", each) for each in (self.objective, *self.slacks))
        places = (getattr(each, "place", each) for each in bodies)
        lengths = (
            each.basis.kernel.decision_lengths[many] for each in places if isinstance(each, BowlPosterior)
        )
        shortest = np.maximum(
            1 / (np.array(self.grid.shape)[many] - 1), 1.05 * DECISION_LENGTH / np.exp(SHORTEST)
        )
        return any(many.any() and (each < shortest).all() for each in lengths)

    def rivals_at(self, point: Floats) -> Floats:
        """After the few closest come those likeliest to beat the selection by δ, and keep the limits."""
        rows = super().rivals_at(point)
        pool = rows[:_POOL]
        values, first = self.means(point[None], pool[None])[:, 0], np.zeros(1, np.intp)
        doubts = [posterior.doubt(point[None], pool[None]) for posterior in (self.objective, *self.slacks)]
        variances = np.array([doubts[0].of_leads(first)[0], *(each.marginal()[0] for each in doubts[1:])])
        values[0] -= values[0, 0]
        threats = ((values - 1) / np.sqrt(variances + 1e-12)).min(axis=0)
        threats[: _CLOSEST // 2] = np.inf
        return distinct(pool[np.sort(np.argsort(-threats, kind="stable")[:CONTENDERS])], rows)

    def selected(self, point: Floats, found: Found) -> Floats:
        if not self.slacks:
            return np.asarray(found.rows[0])
        rows = self._safer(point, found)
        return np.asarray(rows[likeliest_good(self, point[None], rows[None])[0]])

    def unseen_gains(self, point: Floats, row: Floats, draws: int) -> Floats:
        """Each decision may be a little off. Their gains add up, and rivals show only the largest."""
        grid, moved = self.grid, np.flatnonzero(self.grid.ordered)
        if len(moved) < 2:
            return np.zeros(draws)
        lengths = np.ceil(np.outer(np.take(grid.shape, moved), _REACHES))
        moves = np.eye(len(row))[moved, None] * np.hstack([lengths, -lengths])[..., None]
        rows = steps.stepped(grid, row, moves.reshape(-1, len(row)).astype(np.int64))
        rows = np.vstack([row, np.where(grid.meets_condition(rows, point)[:, None], rows, row)])[None]
        drawn = (
            self.objective.means(point[None], rows)
            + self.objective.doubt(point[None], rows).draws(draws, stream("unseen"))[:, 0]
        )
        gains = (drawn[:, 1:] - drawn[:, :1]).reshape(draws, len(moved), -1).max(axis=2).clip(0)
        return np.asarray(_ADDED * (gains.sum(axis=1) - gains.max(axis=1)))

    def _safer(self, point: Floats, found: Found) -> Floats:
        """The best that was found, its closest rivals, and the best at each of many amounts of room.

        Gaps are taken among these. With too few amounts, a needlessly safe system would seem to have none.
        """
        grid = self.grid
        best, safest = self.ridge.coordinates_of(grid, found.rows[[0, int(found.room.argmax())]])
        ends = np.array([self.ridge.at(self.ridge.scaling.features(point[None]))[0], safest])
        between = best + np.multiply.outer(_TOWARD, (ends - best) * grid.ordered).reshape(-1, len(best))
        rows = self.ridge.rows_at(grid, between)
        rows = distinct(found.rows[:1], rows[grid.meets_condition(rows, point)])
        values, room = self.score_at(point)(rows)
        values, room = np.append(found.values, values), np.append(found.room, np.asarray(room))
        each = np.where(room >= np.minimum(_ROOMS, room.max())[:, None], values, -np.inf).argmax(axis=1)
        return distinct(found.closest()[:_CLOSEST], np.vstack([found.rows, rows])[each])
