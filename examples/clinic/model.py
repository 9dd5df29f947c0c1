"""How many nurses, given the forecast and the weekday, cost least and see 90% of patients in time?"""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy

import rscc

OPEN = 8 * 60  # minutes
IN_TIME = 20  # minutes of waiting
WAGE, OVERTIME = 240.0, 0.75  # for a nurse's day, and for each nurse's minute after closing
VISIT = {"Monday": 36, "Saturday": 22}  # mean minutes; on other days 28


def one_day(x: Any, nurses: int, rng: np.random.Generator) -> dict[str, float]:
    """The cost of one simulated day, and the share of its patients who were seen in time."""
    env = simpy.Environment()
    staff = simpy.Resource(env, capacity=nurses)
    waits = []

    def patient(arrival: float, visit: float) -> Generator[simpy.Event, object, None]:
        yield env.timeout(arrival)
        with staff.request() as turn:
            yield turn
            waits.append(env.now - arrival)
            yield env.timeout(visit)

    # Drawing every patient up front gives each number of nurses exactly the same day.
    for arrival in rng.uniform(0, OPEN, 1 + rng.poisson(x["forecast"] - 1)):
        env.process(patient(arrival, rng.gamma(6, VISIT.get(x["date:weekday"], 28) / 6)))
    env.run()
    return {
        "cost": nurses * (WAGE + OVERTIME * max(0, env.now - OPEN)),
        "service": float(np.mean(np.less(waits, IN_TIME))),
        "longest_wait": max(waits),
    }


problem = rscc.Problem(
    systems=[2, 3, 4, 5, 6],
    covariates=rscc.Empirical("history.csv", names=["forecast", "date:weekday"]),
    simulate=one_day,
    objective="cost",
    minimize=True,
    constraints={"service": rscc.AtLeast(0.9, tolerance=0.04)},
    output_range={"service": (0, 1)},
    crn=True,
)
