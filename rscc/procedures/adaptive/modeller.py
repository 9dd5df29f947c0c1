"""Choosing the model that suits the runs so far: its scale, its kernel, and whether levels are shared."""

from __future__ import annotations

from typing import NamedTuple

from rscc.classifiers.gp import MARGIN
from rscc.core.arrays import Floats
from rscc.procedures.adaptive.ledger import Cells, Ledger
from rscc.procedures.adaptive.model import Model, Prior, tuned_prior
from rscc.procedures.adaptive.observations import Observations, knee_to_try, observe
from rscc.simulation.problem import Problem

_RETUNE = 1.7  # the growth in runs after which the choice is made again


class _Choice(NamedTuple):
    prior: Prior
    shared: bool
    knee: float | None


class Modeller:
    """Of the objective, or of one constraint's slack.

    A `plain` one keeps to the output's own scale, and to independent systems unless `crn` is set.
    """

    def __init__(
        self, problem: Problem, ledger: Ledger, centre: Floats, *, plain: bool, constraint: int | None = None
    ) -> None:
        self._problem, self._ledger, self.centre, self._plain = problem, ledger, centre, plain
        self._constraint, self._is_slack = constraint, constraint is not None
        self._unit = 1.0 if self._is_slack else problem.delta
        self._choice: _Choice | None = None
        self._chosen_at = 0.0

    def standardised(self, points: Floats) -> Floats:
        return self._problem.covariates.features(points, self.centre)

    def current(self) -> Model:
        """The model to plan with."""
        cells = self._cells()
        if self._choice is None or cells.counts.sum() >= _RETUNE * self._chosen_at:
            self._choice, self._chosen_at = self._choose(cells), cells.counts.sum()
        return self._model(cells, self._choice)

    def final(self) -> Model:
        """The model to decide with. It changes no later plan."""
        cells = self._cells()
        return self._model(cells, self._choose(cells))

    def _cells(self) -> Cells:
        return (
            self._ledger.cells() if self._constraint is None else self._ledger.slack_cells()[self._constraint]
        )

    def _seen(self, points: Floats, cells: Cells, knee: float | None) -> Observations:
        return observe(points, cells, self._unit, knee, about_zero=self._is_slack)

    def _model(self, cells: Cells, choice: _Choice) -> Model:
        points = self.standardised(self._ledger.sites)
        return Model(points, self._seen(points, cells, choice.knee), choice.prior, choice.shared)

    def _choose(self, cells: Cells) -> _Choice:
        points, sizes = self.standardised(self._ledger.sites), self._problem.covariates.coding.sizes
        start, seen = self._choice and self._choice.prior.parameters, self._seen(points, cells, None)
        knee = None if self._plain else knee_to_try(cells, self._unit, about_zero=self._is_slack)
        shared = self._problem.crn or knee is not None or (not self._plain and _move_together(seen))
        shared &= not self._is_slack
        choice = _Choice(tuned_prior(points, seen, shared, start, sizes), shared, None)
        if knee is not None:
            compressed = tuned_prior(points, self._seen(points, cells, knee), shared, start, sizes)
            if compressed.cost < choice.prior.cost - MARGIN:
                return _Choice(compressed, shared, knee)
        return choice


def _move_together(seen: Observations) -> bool:
    """Whether the systems' common level varies from site to site much more than their differences do."""
    values = seen.values[seen.known.all(axis=1)]
    if len(values) < 3:
        return False
    levels = values.mean(axis=1, keepdims=True)
    return bool(levels.var() > 2 * (values - levels).var(axis=0).mean())
