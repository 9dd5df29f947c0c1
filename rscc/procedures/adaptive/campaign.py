"""An adaptive fit under way: two rounds in flight, so that workers have runs while the next is planned."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from rscc.classifiers import Rule
from rscc.classifiers.encoded import Encoded
from rscc.classifiers.gp import BestFeasible, HighestSurface
from rscc.classifiers.kernel import one_thread
from rscc.classifiers.knn import KNN
from rscc.classifiers.posterior import Model
from rscc.core.arrays import Flags, Floats
from rscc.core.checks import Map
from rscc.core.progress import Status, tell
from rscc.core.streams import stream
from rscc.policy.policy import Policy
from rscc.policy.runs import Runs
from rscc.procedures.adaptive.earlier import by_site
from rscc.procedures.adaptive.planner import Planner
from rscc.procedures.base import make_database, make_policy
from rscc.simulation.moments import COUNT
from rscc.simulation.outputs import scores
from rscc.simulation.problem import Problem
from rscc.simulation.runs import Result, Run, TimedRunner

MAX_BUDGET = 10_000_000


class Campaign:
    """Round k is planned from the outputs of the rounds up to k − 2, whatever has finished since."""

    def __init__(self, problem: Problem, rule: Any, seed: int) -> None:
        self._problem, self._rule, self._seed = problem, rule, seed
        self._planner, self._runner = Planner(problem, rule, seed), TimedRunner(problem, (seed, "runs"))
        self._unsent: deque[Run] = deque()  # what the budget left of the latest round
        self.spent = 0

    @property
    def estimate(self) -> float | None:
        """The model's own PGS, when the latest round was planned."""
        return self._planner.estimate

    def take_in(self, runs: Runs) -> None:
        """Learn from runs that were made elsewhere. They cost nothing."""
        ledger, all_scores = self._planner.ledger, scores(self._problem, runs.named or runs.outputs)
        for point, rows in by_site(runs, self._problem):
            (site,) = ledger.add_sites(point[None]).tolist()
            for system in np.unique(runs.systems[rows]).tolist():
                own = rows[runs.systems[rows] == system]
                named = runs.named and {name: outputs[own] for name, outputs in runs.named.items()}
                ledger.add(
                    site, system, Result(all_scores[:, own], dict(named or {}), np.nan), runs.contexts[own]
                )

    def spend(self, budget: int | None, deadline: float | None, map: Map, *, last: bool = True) -> None:
        """Simulate up to `budget` replications in all, or to the `deadline` once the first design is done.

        Progress is shown against the budget only if this is the `last` work.
        """
        flying: deque[tuple[list[Run], Iterator[Floats]]] = deque()
        limit = MAX_BUDGET if budget is None else budget
        sent, more, first = self.spent, True, self.spent == 0
        while True:
            while more and len(flying) < 2:
                runs = self._next_runs(limit - sent)
                sent, more = sent + sum(run.n for run in runs), not self._unsent and sent < limit
                self._report(budget if last else None, deadline)
                flying.append((runs, iter(map(self._runner, runs))))
            if not flying:
                return
            runs, outputs = flying.popleft()
            for run, values in zip(runs, outputs, strict=True):
                self._planner.ledger.add(run.site, run.systems[0], self._runner.read(values))
                self.spent += run.n
                if deadline is not None and not first and time.monotonic() > deadline:
                    return
            first = False

    def policy(self) -> Policy:
        """The best that the runs so far allow."""
        problem, ledger = self._problem, self._planner.ledger
        used = np.asarray(ledger.moments[:, COUNT].any(axis=1))
        points, moments = ledger.sites[used], ledger.moments[used]
        cells = ledger.cells()
        winners = np.nanargmax(cells.means[used], axis=1)
        database = make_database(
            problem, points, winners, moments, None, ledger.slacks[:, used] if problem.constraints else None
        )
        database = replace(database, cubes=None if cells.cubes is None else cells.cubes[used])
        if problem.crn:
            freedom = np.where(cells.counts > 1, cells.counts - 1, np.nan)
            contrasts = -cells.means[used] if problem.minimize else cells.means[used]
            database = replace(
                database, contrasts=contrasts, contrast_variances=(cells.squares / freedom)[used]
            )
        rule: Rule = KNN().train(database, stream(self._seed, "classifier"))
        if getattr(self._rule, "smooths", True) or problem.constraints:
            with one_thread():
                objective, *slacks = (self._surface(model, used) for model in self.models())
            rule = BestFeasible(objective, tuple(slacks)) if slacks else objective
            rule = Encoded(rule, database.sizes) if database.sizes else rule
            database.winners[:] = rule.predict(points)
        policy = make_policy(problem, database, rule)
        policy.replications, policy.run_table = self.spent, ledger.runs(problem.minimize)
        return policy

    def models(self) -> list[Model]:
        """The objective's, and each slack's, given the runs so far."""
        return [each.final() for each in (self._planner.modeller, *self._planner.slack_modellers)]

    def standardised(self, points: Floats) -> Floats:
        """The points as those models take them."""
        return self._planner.modeller.standardised(points)

    def _surface(self, model: Model, used: Flags) -> HighestSurface:
        centre, scale, prior = (
            self._planner.modeller.centre,
            self._problem.covariates.feature_scale,
            model.prior,
        )
        return HighestSurface(
            model.points[used], centre, scale, prior.parameters, model.weights[:, used], prior.offsets
        )

    def _next_runs(self, room: int) -> list[Run]:
        """As much of the next round as there is room for."""
        if not self._unsent and room:
            with one_thread():
                self._unsent.extend(self._runner.divide(self._planner.next_round()))
        runs = []
        while self._unsent and self._unsent[0].n <= room:
            runs.append(self._unsent.popleft())
            room -= runs[-1].n
        return runs

    def _report(self, budget: int | None, deadline: float | None) -> None:
        estimate = self.estimate
        note = (
            "" if estimate is None else f"PGS about {estimate:.3f} (the model's estimate, not a certificate)"
        )
        tell(Status(note, budget, deadline))
