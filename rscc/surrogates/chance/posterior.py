"""What is believed of the chance that a run keeps a limit."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.limits import Limit
from rscc.covariates.scaling import Scaling
from rscc.decisions.grid import Grid
from rscc.runs.record import Runs
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.posterior import Prospect
from rscc.surrogates.chance.curve import ChanceCurve
from rscc.surrogates.chance.margins import at_runs, margins_of, shares_of
from rscc.surrogates.chance.standardised import Standardised
from rscc.surrogates.observations import expanded
from rscc.surrogates.posterior import Doubt

_MOST_RUNS = 30_000  # that the curve is fitted to: the latest. They give a chance to about 0.002.


@dataclass(frozen=True, eq=False)
class ChancePosterior:
    """A `Posterior` of the chance's slack. Its fields are part of the policy format.

    Attributes:
        body: The posterior of the margin: for a grid, `Standardised`.
        grid: None for a list's surrogate, whose systems are numbers.
        link: From η, the log odds scaled to tolerances at the limit, to the slack.
    """

    body: Any
    scaling: Scaling
    grid: Grid | None
    curve: ChanceCurve
    link: Link

    compression = None
    free_levels = False

    @classmethod
    def fitted(
        cls, limit: Limit, body: Any, scaling: Scaling, grid: Grid | None, runs: Runs, *, crn: bool
    ) -> ChancePosterior:
        """`body` has been fitted to the `margins_of` these runs."""
        assert limit.chance is not None
        margins = margins_of(limit, runs)
        used = np.flatnonzero(~np.isnan(margins))[-_MOST_RUNS:]
        runs, margins = runs[used], margins[used]
        if isinstance(body, Standardised):
            margins = margins / at_runs(body.spreads, runs)
        inputs = _inputs(scaling, grid, runs.contexts, runs.decisions[:, None])[:, 0]
        ordered = np.append(np.ones(len(scaling.scale), bool), grid.ordered if grid else False)
        places = expanded(at_runs(body.means, runs), body.compression)
        curve = ChanceCurve.fitted(limit.chance, inputs, ordered, places, margins, shares_of(runs, crn=crn))
        link = Link((1 - limit.chance) / limit.tolerance, True, limit.chance / limit.tolerance)
        return cls(body, scaling, grid, curve, link)

    @property
    def size(self) -> int:
        return int(self.body.size + len(self.curve.correction))

    def at(self, point: Floats) -> Callable[[Floats], Floats]:
        body = self.body.at(point)
        return lambda rows: self._slacks(point[None], rows[None], body(rows)[None])[0]

    def means(self, points: Floats, systems: Floats) -> Floats:
        return self._slacks(points, systems, self.body.means(points, systems))

    def doubt(self, points: Floats, systems: Floats) -> Doubt:
        eta, slopes, own = self._linearised(points, systems)
        (variances, loadings), secants = self.body.doubt(points, systems), self.link.secant(eta)
        loadings = np.concatenate([slopes[..., None] * loadings, own], axis=2)
        return Doubt(variances * (slopes * secants) ** 2, secants[..., None] * loadings)

    def noise(self, points: Floats, systems: Floats) -> Floats:
        """That of whether a run keeps the limit, which is what a test counts."""
        slacks = self.means(points, systems)
        return np.asarray((self.link.scale - slacks) * (slacks + (self.link.floor or 0))).clip(0)

    def prospect(self, point: Floats, rows: Floats, count: int = 1) -> Prospect:
        """The margin's, on the scale of η."""
        body = self.body.prospect(point, rows, count)
        eta, slopes, own = (each[0] for each in self._linearised(point[None], rows[None]))
        both = np.outer(slopes, slopes)
        return Prospect(eta, both * body.doubt + own @ own.T, both * body.noise)

    def room(self, points: Floats, systems: Floats) -> Floats:
        """How far each margin's place is above that which would just keep the chance, on the body's scale."""
        eta, slopes, _ = self._linearised(points, systems)
        return eta / slopes

    def _slacks(self, points: Floats, systems: Floats, values: Floats) -> Floats:
        inputs = _inputs(self.scaling, self.grid, points, systems)
        return self.link.mean(
            self.link.width * self.curve.odds(inputs, expanded(values, self.body.compression))
        )

    def _linearised(self, points: Floats, systems: Floats) -> tuple[Floats, Floats, Floats]:
        """η; its slope in the body's value; and the loadings of the curve's own doubt about it."""
        values, scale = self.body.means(points, systems), self.body.compression
        at = _inputs(self.scaling, self.grid, points, systems), expanded(values, scale)
        slopes, own = self.curve.errors(*at)
        stretch = np.divide(at[1], values, out=np.ones(values.shape), where=values != 0)
        width = self.link.width
        return width * self.curve.odds(*at), width * slopes * stretch, width * own


def _inputs(scaling: Scaling, grid: Grid | None, points: Floats, systems: Floats) -> Floats:
    features = scaling.features(points)[:, None].repeat(systems.shape[1], axis=1)
    return np.concatenate([features, grid.coordinates_of(systems) if grid else systems], axis=2)
