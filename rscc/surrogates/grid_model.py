"""The fits of all of a problem's outputs, and the ridge that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.limits import Limit
from rscc.decisions.grid import Grid
from rscc.runs.record import Runs
from rscc.surrogates.bowl.blocks import blocks_of
from rscc.surrogates.bowl.fitting import Fit, Fitter
from rscc.surrogates.bowl.penalties import RARER, Penalised, penalised
from rscc.surrogates.bowl.posterior import BowlPosterior
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.surrogate import BowlSurrogate
from rscc.surrogates.bowl.warp import Warp
from rscc.surrogates.chance.margins import is_graded, margins_of
from rscc.surrogates.chance.posterior import ChancePosterior
from rscc.surrogates.chance.standardised import Standardised
from rscc.surrogates.known import KnownScore
from rscc.surrogates.planes import ExactPlane
from rscc.surrogates.posterior import GridPosterior
from rscc.surrogates.searched import CONTENDERS
from rscc.surrogates.surrogate import ceiling_of

UNPAIRED = 2.0  # times as far
_SUMMITS, _ANCHORS = 10, 160  # of the latest leaders


@dataclass(frozen=True, eq=False)
class Model:
    """What one round hands to the next. A *leader* is the best system that was found at some context.

    Attributes:
        limits: One for each slack.
        known: For each score, its formula if it has one.
        start: The first ridge.
        leaders: The features of the latest ones' contexts, and their rows.
        fits: By the score's number, and by what is fitted: its "mean", its "margin" and that margin's
            "spread", or "success" in avoiding a penalty.
    """

    grid: Grid
    delta: float
    crn: bool
    limits: Sequence[Limit]
    known: Sequence[KnownScore | None]
    start: Ridge
    ridge: Ridge
    leaders: tuple[Floats, Floats]
    fits: dict[tuple[int, str], Fit] = field(default_factory=dict)
    surrogate: BowlSurrogate | None = None

    @classmethod
    def at_first(
        cls,
        grid: Grid,
        start: Ridge,
        limits: Sequence[Limit],
        known: Sequence[KnownScore | None],
        *,
        delta: float,
        crn: bool,
    ) -> Model:
        leaders = np.empty((0, len(start.scaling.scale))), start.weights[:0]
        return cls(grid, delta, crn, limits, known, start, start, leaders)

    def fitted(self, runs: Runs, scores: Floats, *, is_behind: bool = False) -> Model:
        """To these runs. `scores` has a row for the objective, and one for each slack, with NaN for none."""
        z, leaders = self.leaders
        offsets = self.ridge.coordinates_of(self.grid, leaders) - self.ridge.at(z)
        summits = np.vstack([np.zeros(len(self.grid.axes)), offsets[-_SUMMITS:]])
        fitter = Fitter(
            self.grid,
            self.ridge,
            self.start,
            summits,
            self.crn,
            is_limited=len(scores) > 1,
            is_behind=is_behind,
        )
        fits, ceilings = dict[tuple[int, str], Fit](), []

        def fit(i: int, runs: Runs, values: Floats, part: str = "mean") -> BowlPosterior:
            is_slack, distinct = i > 0 or part != "mean", np.unique(values)
            two = distinct if is_slack and len(distinct) == 2 and distinct[0] < 0 < distinct[1] else None
            blocks, earlier = blocks_of(runs, values, crn=self.crn), self.fits.get((i, part))
            fits[i, part] = fitter.fit(blocks, earlier, is_slack=is_slack, two=two)
            return fits[i, part].posterior

        def posterior(i: int, runs: Runs, values: Floats) -> GridPosterior:
            if formula := self.known[i]:
                return formula
            limit = self.limits[i - 1] if i else None
            if limit and limit.chance and is_graded(margins := margins_of(limit, runs)):
                last = self.surrogate and getattr(self.surrogate.slacks[i - 1], "body", None)
                offset = last.needed if isinstance(last, Standardised) else 0.0
                own = partial(fit, i, runs)
                body = Standardised.fitted(limit.chance, runs, margins, own, offset, crn=self.crn)
                return ChancePosterior.fitted(limit, body, self.ridge.scaling, self.grid, runs, crn=self.crn)
            if plane := ExactPlane.through(
                self.grid, self.ridge.scaling, runs.contexts, runs.decisions, values
            ):
                return plane
            if not (failed := penalised(values)).any():
                return fit(i, runs, values)
            penalty = float(values[failed].mean())
            success, some = fit(i, runs, 1.0 - 2 * failed, "success"), np.flatnonzero(failed)[-500:]
            chances = (1 - success.means(runs.contexts[some], runs.decisions[some, None])) / 2
            return Penalised(
                fit(i, runs[~failed], values[~failed]), success, penalty, float(chances.min()) / RARER
            )

        posteriors = []
        for i, values in enumerate([scores[0] / self.delta, *scores[1:]]):
            known = ~np.isnan(values)
            posteriors.append(posterior(i, runs[known], values[known]))
            if i:
                ceilings.append(
                    ceiling_of(
                        max(each.means.max() for each in blocks_of(runs[known], values[known], crn=self.crn))
                    )
                )
        shared = self.delta, posteriors[0], tuple(posteriors[1:]), tuple(ceilings), CONTENDERS, self.grid
        return replace(self, fits=fits, surrogate=BowlSurrogate(*shared, self.ridge, z, offsets))

    def following(self, points: Floats, rows: Floats) -> Model:
        """With these new leaders, and the ridge and its warp moved to suit them. The next fit uses it."""
        new = self.ridge.scaling.features(points)
        z, leaders = (np.vstack(pair)[-_ANCHORS:] for pair in zip(self.leaders, (new, rows), strict=True))
        ridge = self.ridge.under(Warp.about(self.grid, leaders))
        ridge = ridge.through(new, ridge.coordinates_of(self.grid, rows))
        return replace(self, ridge=ridge, leaders=(z, leaders))

    @property
    def widths(self) -> Floats:
        """For each decision, how far it can move for the same loss as the others, relative to them.

        Without common random numbers, near systems share no noise, so they must lie further apart.
        """
        widths, fit = np.full(len(self.grid.axes), 1.0 if self.crn else UNPAIRED), self.fits.get((0, "mean"))
        if fit and self.surrogate and not self.surrogate.slacks and self.grid.ordered.any():
            widths[self.grid.ordered] *= np.exp((fit.settings["widths"].mean() - fit.settings["widths"]) / 2)
        return widths
