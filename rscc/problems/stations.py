"""Staffing three stations of a clinic: steep cliffs, skewed noise, and perhaps a limit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Positive, check
from rscc.decisions.grid import Grid
from rscc.problems.queues import waiting_chances
from rscc.simulation.constraints import AtMost
from rscc.simulation.problem import Problem

_NAMES = ("triage", "exam", "trauma")
_WAGES, _RATES = np.array([10.0, 16, 22]), np.array([6, 3, 1.5])  # an hour, for each of the staff
_WAITING, _SHARED = 10.0, 40.0  # the hourly cost of a waiting patient; the standard deviation of the takings
_MOST_STAFF, _ROOM, _LOOKS = 10, 60, 16
_TOLERANCE = 0.3


def stations(*, limit: float | None = None, delta: float | None = None) -> Problem:
    """How many staff, from 1 to 10, at each of three stations, given the arrivals and the share of trauma?

    Each station is an M/M/c queue with 60 places. A replication is the cost of an hour: the wages, and 10 for
    each patient waiting, averaged over 16 independent looks at the steady state. An overloaded station costs
    over 100δ. The takings add normal noise that no system changes. δ is 4.

    With `limit`, the cost is the wages alone, and δ is 8. At most so many patients may wait, within 0.3.
    """
    from scipy import stats

    limits = (
        None if limit is None else {"waiting": AtMost(check("limit", limit, Positive), tolerance=_TOLERANCE)}
    )
    model = _Clinic(limited=bool(limits))
    return Problem(
        name="stations",
        systems=Grid(dict.fromkeys(_NAMES, range(1, _MOST_STAFF + 1))),
        covariates={"arrivals": stats.uniform(8, 12), "trauma_share": stats.uniform(0.1, 0.3)},
        simulate_batch=model.simulate,
        mean=model.mean,
        objective="cost" if limits else None,
        constraints=limits,
        delta=(8.0 if limits else 4.0) if delta is None else delta,
        minimize=True,
        crn=True,
    )


@dataclass(frozen=True)
class _Clinic:
    limited: bool

    def mean(self, points: Floats, decisions: Any) -> Any:
        staff, waiting = decisions.to_numpy(int), np.zeros(len(points))
        for loads, servers in zip(_loads(points).T, staff.T, strict=True):
            for c in np.unique(servers).tolist():
                distinct, places = np.unique(loads[servers == c], return_inverse=True)
                waiting[servers == c] += (waiting_chances(distinct, c, _ROOM) @ np.arange(_ROOM + 1))[places]
        return self._outputs(staff @ _WAGES, waiting, 0)

    def simulate(self, x: Floats, decisions: Any, n: int, rng: np.random.Generator) -> Any:
        staff, loads = decisions.to_numpy(int), _loads(x[None])[0]
        looks, takings = rng.random((len(_NAMES), n, _LOOKS)), _SHARED * rng.standard_normal((n, 1))
        waiting = np.zeros((n, len(staff)))
        for (j, station), c in np.ndenumerate(staff):
            below = waiting_chances(loads[station, None], c, _ROOM)[0, :-1].cumsum()
            waiting[:, j] += below.searchsorted(looks[station]).mean(axis=1)
        return self._outputs(np.broadcast_to(staff @ _WAGES, waiting.shape), waiting, takings)

    def _outputs(self, wages: Floats, waiting: Floats, takings: Any) -> Any:
        return {"cost": wages, "waiting": waiting} if self.limited else wages + _WAITING * waiting - takings


def _loads(points: Floats) -> Floats:
    """Everyone passes triage, and then goes to one of the other two."""
    arrivals, share = points.T
    return np.asarray(np.column_stack([arrivals, arrivals * (1 - share), arrivals * share]) / _RATES)
