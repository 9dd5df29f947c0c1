"""What an adaptive fit asks of its method. A learner never runs the simulator."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, Protocol

from rscc.classifiers import Rule
from rscc.classifiers.database import Database
from rscc.core.arrays import Floats
from rscc.core.revisions import ADAPTIVE_FIT, GRID_FIT, LIMITED_FIT, note_revised
from rscc.decisions.grid import Grid
from rscc.policy.policy import Policy
from rscc.procedures.adaptive.grid_learner import GridLearner
from rscc.procedures.adaptive.list_learner import ListLearner
from rscc.procedures.adaptive.rules import Risk
from rscc.procedures.base import make_policy
from rscc.runs.record import Runs
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Run
from rscc.surrogates.cholesky import one_thread

Start = Callable[[Floats], Floats]  # today's practice: from (n, d) contexts to (n, k) rows


class Learner(Protocol):
    """A new one takes any record. From one call to the next, the finished runs may only grow at their end.

    Attributes:
        estimate: The PGS that it expected when it last asked, if it had learned anything.
    """

    estimate: float | None

    def ask(self, runs: Runs, n: int | None = None) -> list[Run]:
        """The next round: about n replications, or as many as suit. They do not repeat the pending runs."""

    def recommend(self, runs: Runs) -> tuple[Database, Rule]:
        """What these finished runs hold, and the best rule that they allow. It changes no later round."""


def joint_grid(problem: Problem, rule: Any) -> Grid | None:
    """The grid, if it gets one surrogate for all its systems. Any rule but the default takes it as a list."""
    return problem.grid if type(rule) is Risk else None


def learner_for(problem: Problem, rule: Any, seed: int, start: Start | None = None) -> Learner:
    """A list's first round runs every system, so it needs no `start`."""
    note_revised(ADAPTIVE_FIT)
    if problem.constraints:
        note_revised(LIMITED_FIT)
    if grid := joint_grid(problem, rule):
        note_revised(GRID_FIT)
        return GridLearner(problem, grid, seed, start)
    return ListLearner(problem, rule, seed)


def recommended(learner: Learner, problem: Problem, runs: Runs) -> Policy:
    """Its policy, which keeps the runs."""
    with one_thread():
        policy = make_policy(problem, *learner.recommend(runs))
    policy.run_table = runs
    return policy
