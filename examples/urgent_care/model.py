"""Which staff and which queueing rule cost least, and keep the mean wait under 20 minutes?"""

from collections.abc import Generator
from typing import Any

import numpy as np
import simpy
from scipy import stats

import rscc

OPEN = 10 * 60  # minutes
WAGES = {"triage": 220.0, "exam": 520.0, "lab": 260.0}  # a day
MINUTES = {"triage": 6, "exam": 18, "lab": 14}  # the mean of a visit
SORTING = 150.0  # the daily cost of estimating each visit's length, so that short ones can go first


def one_day(x: Any, decision: Any, rng: np.random.Generator) -> dict[str, float]:
    """The cost of one simulated day, and its patients' mean wait over all stations."""
    arrivals, needs_lab = x
    env = simpy.Environment()
    staff = {station: simpy.PriorityResource(env, capacity=decision[station]) for station in WAGES}
    sorted_by_length = decision["rule"] == "shortest first"
    waits = []

    def patient(arrival: float, visits: dict[str, float]) -> Generator[simpy.Event, object, None]:
        yield env.timeout(arrival)
        for station, minutes in visits.items():
            with staff[station].request(priority=round(minutes) if sorted_by_length else 0) as turn:
                yield turn
                yield env.timeout(minutes)
        waits.append(env.now - arrival - sum(visits.values()))

    # Drawing every patient up front gives each plan exactly the same day.
    for arrival in rng.uniform(0, OPEN, 1 + rng.poisson(arrivals - 1)):
        visits = {station: rng.gamma(2, mean / 2) for station, mean in MINUTES.items()}
        if rng.random() > needs_lab:
            del visits["lab"]
        env.process(patient(arrival, visits))
    env.run()
    wages = sum(wage * decision[station] for station, wage in WAGES.items())
    return {"cost": wages + SORTING * sorted_by_length, "wait": float(np.mean(waits))}


problem = rscc.Problem(
    systems=rscc.Grid(
        {
            "triage": range(1, 5),
            "exam": range(2, 11),
            "lab": range(1, 6),
            "rule": ["first come", "shortest first"],
        },
        where="triage + lab <= 7",
    ),
    covariates={"arrivals": stats.uniform(100, 120), "needs_lab": stats.uniform(0.2, 0.4)},
    simulate=one_day,
    objective="cost",
    minimize=True,
    constraints={"wait": rscc.AtMost(20, tolerance=4)},
    delta=200,
    crn=True,
)
