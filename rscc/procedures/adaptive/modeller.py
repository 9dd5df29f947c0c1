"""Keeping one output's model up with the runs of an adaptive fit."""

from __future__ import annotations

from rscc.classifiers.choice import Choice, Chooser
from rscc.classifiers.observations import Cells
from rscc.classifiers.posterior import Model
from rscc.core.arrays import Floats
from rscc.procedures.adaptive.ledger import Ledger
from rscc.simulation.problem import Problem

_RETUNE = 1.7  # the growth in runs after which the choice of model is made again


class Modeller:
    """Of the objective, or of one constraint's slack. `plain` is as for `Chooser`."""

    def __init__(
        self, problem: Problem, ledger: Ledger, centre: Floats, *, plain: bool, constraint: int | None = None
    ) -> None:
        self._covariates, self._ledger, self.centre = problem.covariates, ledger, centre
        delta = problem.delta if constraint is None else None
        self._constraint, self._chooser = (
            constraint,
            Chooser(delta, problem.crn, self._covariates.coding.sizes, plain),
        )
        self._choice: Choice | None = None
        self._chosen_at = 0.0

    def standardised(self, points: Floats) -> Floats:
        return self._covariates.features(points, self.centre)

    def current(self) -> Model:
        """The model to plan with."""
        points, cells = self._data()
        if self._choice is None or cells.counts.sum() >= _RETUNE * self._chosen_at:
            self._choice, self._chosen_at = (
                self._chooser.choose(points, cells, self._choice),
                cells.counts.sum(),
            )
        return self._chooser.model(points, cells, self._choice)

    def final(self) -> Model:
        """The model to decide with. It changes no later plan."""
        points, cells = self._data()
        return self._chooser.model(points, cells, self._chooser.choose(points, cells, self._choice))

    def _data(self) -> tuple[Floats, Cells]:
        ledger = self._ledger
        cells = ledger.cells() if self._constraint is None else ledger.slack_cells()[self._constraint]
        return self.standardised(ledger.sites), cells
