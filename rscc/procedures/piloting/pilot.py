"""A first look at a problem: how noisy it is, and what each δ would cost."""

from __future__ import annotations

from typing import Annotated

from annotated_types import Interval

from rscc.core.checks import Map, Seed, check, check_map
from rscc.policy.findings import Pilot
from rscc.procedures.piloting.on_grid import grid_pilot
from rscc.procedures.piloting.on_list import list_pilot
from rscc.simulation.guard import reporting_failures
from rscc.simulation.problem import Problem, check_problem

Budget = Annotated[int, Interval(ge=1, le=1_000_000), "a whole number from 1 to 1,000,000"]


def pilot(problem: Problem, *, budget: int = 500, seed: int = 0, map: Map = map) -> Pilot:
    """Learn, from at most `budget` replications, how noisy a problem is and what each δ would cost.

    The problem needs no `delta`. The costs are those of `Certified(adaptive=True)`. For a list they come from
    cheap stand-ins that are drawn to fit the runs, which takes some seconds. For a grid they come from a rule
    of thumb. `map` spreads the runs, as for a fit.
    """
    check_problem(problem, needs_delta=False)
    check_map(map)
    budget, seed = check("budget", budget, Budget), check("seed", seed, Seed)
    with reporting_failures(problem, map) as (spread, _):
        return (grid_pilot if problem.grid else list_pilot)(problem, budget, seed, spread)
