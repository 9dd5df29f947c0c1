"""On a grid, a margin's place in units of its own spread: z = m/s.

Near the best systems the spread may change as sharply as the place. So it has a surrogate of the same kind,
which is fitted to the sizes of the runs' errors. Systems that met the same noise show its changes precisely.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Floats
from rscc.runs.record import Runs
from rscc.surrogates.bowl.posterior import BowlPosterior, Prospect
from rscc.surrogates.chance.curve import nearness, quantiles
from rscc.surrogates.chance.margins import at_runs, shares_of
from rscc.surrogates.posterior import Doubt

_UNIT = 4.0  # the typical spread, as it is fitted: enough that a slack's link is then its logarithm
_NARROWEST = 0.05  # of the typical spread


@dataclass(frozen=True, eq=False)
class Standardised:
    """The body of a `ChancePosterior`, with s = 1 if typical. Its fields are part of the policy format.

    Attributes:
        place: The posterior of m, less `offset`.
        narrowing: That of `_UNIT`·(1 − s).
        offset: An earlier fit's `needed`. A slack's posterior is most exact about 0, so 0 is put there.
        needed: The z that just keeps the chance.
    """

    place: BowlPosterior
    narrowing: BowlPosterior
    offset: float
    needed: float

    compression = None

    @classmethod
    def fitted(
        cls,
        chance: float,
        runs: Runs,
        margins: Floats,
        fit: Callable[[Floats, str], BowlPosterior],
        offset: float,
        *,
        crn: bool,
    ) -> Standardised:
        """`fit` takes a value for each run, and a name for what they are."""
        place = fit(margins - offset, "margin")
        places = at_runs(place.means, runs)
        errors = margins - offset - places
        weights = shares_of(runs, crn=crn) * nearness(places, errors)[1]
        typical = float(np.average(np.abs(errors), weights=weights)) or 1.0
        narrowing = fit(_UNIT * (1 - np.abs(errors) / typical), "spread")
        return cls(place, narrowing, offset, float(quantiles(-errors, weights, np.array(chance))))

    @property
    def size(self) -> int:
        return self.place.size + self.narrowing.size

    def spreads(self, points: Floats, systems: Floats) -> Floats:
        return _spreads(self.narrowing.means(points, systems))

    def at(self, point: Floats) -> Callable[[Floats], Floats]:
        place, narrowing = self.place.at(point), self.narrowing.at(point)
        return lambda rows: (place(rows) + self.offset) / _spreads(narrowing(rows))

    def means(self, points: Floats, systems: Floats) -> Floats:
        return (self.place.means(points, systems) + self.offset) / self.spreads(points, systems)

    def doubt(self, points: Floats, systems: Floats) -> Doubt:
        """That of (m − needed·s)/s, whose sign says whether the chance is kept."""
        loadings = [factor * each.doubt(points, systems).loadings for each, factor in self._parts]
        spreads = self.spreads(points, systems)
        return Doubt(np.zeros(spreads.shape), np.concatenate(loadings, axis=2) / spreads[..., None])

    def prospect(self, point: Floats, rows: Floats, count: int = 1) -> Prospect:
        """On the scale of z. The two parts' errors are taken to be independent."""
        at, (doubt, noise) = (point[None], rows[None]), np.zeros((2, len(rows), len(rows)))
        spreads = self.spreads(*at)[0]
        for posterior, factor in self._parts:
            own = posterior.prospect(point, rows, count)
            slopes = factor * posterior.link.secant(own.means) / spreads
            doubt += np.outer(slopes, slopes) * own.doubt
            noise += np.outer(slopes, slopes) * own.noise
        return Prospect((self.place.means(*at)[0] + self.offset) / spreads, doubt, noise)

    @property
    def _parts(self) -> tuple[tuple[BowlPosterior, float], ...]:
        """Each, with the slope in it of m − needed·s."""
        return (self.place, 1.0), (self.narrowing, self.needed / _UNIT)


def _spreads(narrowing: Floats) -> Floats:
    return np.asarray(np.maximum(1 - narrowing / _UNIT, _NARROWEST))
