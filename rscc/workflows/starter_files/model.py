"""How many loaves should a bakery bake, given last week's sales and tomorrow's chance of rain?

Replace the simulator, the systems and the covariates with your own.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import stats

import rscc


def profit(x: NDArray[np.float64], loaves: int, rng: np.random.Generator) -> float:
    """One replication of one system in the context x. Take all randomness from `rng`."""
    last_week, rain = x  # in the order of `covariates` below
    demand = rng.normal(last_week * (1 - 0.3 * rain), 12)
    return float(3.0 * min(max(demand, 0), loaves) - 1.2 * loaves)


problem = rscc.Problem(
    systems=[60, 80, 100, 120, 140],  # the candidate decisions
    covariates={  # what is known when deciding; for observed history, use rscc.Empirical("history.csv")
        "last_week": stats.uniform(70, 80),  # from 70 to 150
        "rain": stats.beta(2, 3),
    },
    simulate=profit,
    delta=5.0,  # the smallest loss, in the simulator's units, that you would care about
    minimize=False,  # True if the simulator returns a cost
    crn=True,  # compare the systems on the same random numbers, which usually saves simulation
)
