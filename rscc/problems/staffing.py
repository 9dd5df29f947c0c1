"""A queue: a few systems are hopelessly bad in each context, and most of the noise is shared by all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated

import numpy as np
from annotated_types import Ge

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked
from rscc.simulation.problem import Problem

Spread = Annotated[float, Ge(0), "a finite number, 0 or more"]
_SERVERS = np.arange(3, 11)
_WAGE, _WAITING = 20.0, 10.0  # an hour, for each server and for each customer in the queue
_ROOM = 100  # places in the queue
_LOOKS = 8


def staffing(*, shared: float = 40.0, crn: bool = True, delta: float = 4.0) -> Problem:
    """How many servers, from 3 to 10, given the arrivals an hour and the minutes that a service takes?

    The queue is M/M/c with 100 places. A replication is the cost of an hour: 20 for each server, and 10 for
    each customer waiting, averaged over 8 independent looks at the steady state. With too few servers the
    queue fills, at a cost of about 250 δ. The takings add normal noise that no system changes, with standard
    deviation `shared`.
    """
    from scipy import stats

    model = _Queue(shared)
    return Problem(
        name="staffing",
        systems=_SERVERS.tolist(),
        covariates={"arrivals": stats.uniform(20, 40), "minutes": stats.uniform(4, 3)},
        simulate_batch=model.simulate,
        mean=model.mean,
        delta=delta,
        minimize=True,
        crn=crn,
    )


@dataclass(frozen=True)
class _Queue(Checked):
    shared: Spread

    def mean(self, points: Floats) -> Floats:
        parts = np.array_split(points.prod(axis=1) / 60, 1 + len(points) // 4096)
        lengths = np.arange(_ROOM + 1)
        waiting = [
            np.concatenate([_chances(loads, c) @ lengths for loads in parts]) for c in _SERVERS.tolist()
        ]
        return np.asarray(_WAGE * _SERVERS + _WAITING * np.transpose(waiting))

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
        costs = self.shared * rng.standard_normal((len(systems), n))
        for cost, c in zip(costs, _SERVERS[systems].tolist(), strict=True):
            below = _chances(x[:1] * x[1] / 60, c)[0, :-1].cumsum()
            cost += _WAGE * c + _WAITING / _LOOKS * below.searchsorted(rng.random((n, _LOOKS))).sum(axis=1)
        return costs.T


def _chances(loads: Floats, servers: int) -> Floats:
    """The steady-state chance that 0, 1, ..., 100 customers wait: a row for each offered load."""
    busy = np.minimum(np.arange(1, servers + _ROOM + 1), servers)
    weights = (loads[:, None] / busy).cumprod(axis=1)  # of 1, 2, ... customers present; that of none is 1
    weights[:, servers - 1] += 1 + weights[:, : servers - 1].sum(axis=1)
    waiting = weights[:, servers - 1 :]
    return np.asarray(waiting / waiting.sum(axis=1, keepdims=True))
