"""A queue: a few systems are hopelessly bad in each context, and most of the noise is shared by all."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked, Probability, check
from rscc.problems.queues import waiting_chances
from rscc.simulation.constraints import AtLeast
from rscc.simulation.problem import Problem

Spread = Annotated[float, Ge(0), "a finite number, 0 or more"]
_SERVERS = np.arange(3, 11)
_WAGE, _WAITING = 20.0, 10.0  # an hour, for each server and for each customer in the queue
_ROOM = 100  # places in the queue
_LOOKS, _CUSTOMERS = 8, 100


def staffing(
    *, shared: float = 40.0, crn: bool = True, delta: float = 4.0, service: float | None = None
) -> Problem:
    """How many servers, from 3 to 10, given the arrivals an hour and the minutes that a service takes?

    The queue is M/M/c with 100 places. A replication is the cost of an hour: 20 for each server, and 10 for
    each customer waiting, averaged over 8 independent looks at the steady state. With too few servers the
    queue fills, at a cost of about 250 δ. The takings add normal noise that no system changes, with standard
    deviation `shared`.

    With `service`, at least that share of customers must wait under a minute, within 0.01. A replication then
    also gives that share among 100 customers.
    """
    from scipy import stats

    model = _Queue(shared) if service is None else _TimedQueue(shared)
    limits = (
        None
        if service is None
        else {"service": AtLeast(check("service", service, Probability), tolerance=0.01)}
    )
    return Problem(
        name="staffing",
        systems=_SERVERS.tolist(),
        covariates={"arrivals": stats.uniform(20, 40), "minutes": stats.uniform(4, 3)},
        simulate_batch=model.simulate,
        mean=model.mean,
        objective="cost" if limits else None,
        constraints=limits,
        delta=delta,
        minimize=True,
        crn=crn,
    )


@dataclass(frozen=True)
class _Queue(Checked):
    shared: Spread

    def mean(self, points: Floats) -> Any:
        parts = np.array_split(points.prod(axis=1) / 60, 1 + len(points) // 4096)
        lengths = np.arange(_ROOM + 1)
        waiting = [
            np.concatenate([waiting_chances(loads, c, _ROOM) @ lengths for loads in parts])
            for c in _SERVERS.tolist()
        ]
        return np.asarray(_WAGE * _SERVERS + _WAITING * np.transpose(waiting))

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Any:
        costs = self.shared * rng.standard_normal((len(systems), n))
        for cost, c in zip(costs, _SERVERS[systems].tolist(), strict=True):
            below = waiting_chances(x[:1] * x[1] / 60, c, _ROOM)[0, :-1].cumsum()
            cost += _WAGE * c + _WAITING / _LOOKS * below.searchsorted(rng.random((n, _LOOKS))).sum(axis=1)
        return costs.T


class _TimedQueue(_Queue):
    def mean(self, points: Floats) -> Any:
        return {
            "cost": super().mean(points),
            "service": np.transpose([_in_time(points, c) for c in _SERVERS.tolist()]),
        }

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Any:
        costs = super().simulate(x, systems, n, rng)
        chances = [_in_time(x[None], c)[0] for c in _SERVERS[systems]]
        served = [(rng.random((n, _CUSTOMERS)) < chance).mean(axis=1) for chance in chances]
        return {"cost": costs, "service": np.transpose(served)}


def _in_time(points: Floats, servers: int) -> Floats:
    """The chance of waiting under a minute. A customer who finds k waiting needs k + 1 services to end."""
    from scipy.special import gammainc

    loads = points.prod(axis=1) / 60
    waiting = waiting_chances(loads, servers, _ROOM)
    waiting[:, 0] = waiting[:, 1] * servers / loads  # that none waits, but every server is busy
    in_time = gammainc(np.arange(1, _ROOM + 1), servers / points[:, 1:])
    return np.asarray(1 - waiting.sum(axis=1) + (waiting[:, :-1] * in_time).sum(axis=1)).clip(0, 1)
