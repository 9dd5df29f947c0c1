"""Staffing one hour of a call centre, given the forecast of its calls and their handling time."""

from collections.abc import Generator

import numpy as np
import simpy
from numpy.typing import NDArray

import rscc

WAGE = 20.0  # for an agent's hour
WAITING = 0.5  # for a caller's minute in the queue
LOST_CALL = 8.0  # for a caller who hangs up
PATIENCE = 3.0  # minutes, on average


def hour_cost(x: NDArray[np.float64], agents: int, rng: np.random.Generator) -> float:
    """The wages and the callers' losses of one simulated hour."""
    calls_per_hour, handle_minutes = x
    env = simpy.Environment()
    desks = simpy.Resource(env, capacity=agents)
    losses = []

    def caller(arrival: float, patience: float, handling: float) -> Generator[simpy.Event, object, None]:
        yield env.timeout(arrival)
        with desks.request() as turn:
            yield turn | env.timeout(patience)
            losses.append(WAITING * (env.now - arrival) + (0 if turn.triggered else LOST_CALL))
            if turn.triggered:
                yield env.timeout(handling)

    # Drawing each caller's numbers up front gives every staffing level exactly the same callers.
    for arrival in rng.uniform(0, 60, rng.poisson(calls_per_hour)):
        env.process(caller(arrival, rng.exponential(PATIENCE), rng.gamma(4, handle_minutes / 4)))
    env.run()
    return WAGE * agents + sum(losses)


problem = rscc.Problem(
    systems={f"{agents} agents": agents for agents in (3, 4, 5, 6, 7, 8)},
    covariates=rscc.Empirical("history.csv", names=["calls_per_hour", "handle_minutes"]),
    simulate=hour_cost,
    delta=10.0,
    minimize=True,
    crn=True,
)
