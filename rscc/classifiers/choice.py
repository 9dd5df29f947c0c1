"""Choosing the model that suits some cells: its scale, its kernel, and whether levels are shared."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

from rscc.classifiers.gp import MARGIN
from rscc.classifiers.observations import Cells, Observations, knee_to_try, observe
from rscc.classifiers.posterior import Model, Prior, tuned_prior
from rscc.core.arrays import Floats
from rscc.covariates.coding import Sizes


class Choice(NamedTuple):
    """`knee` is where the scale starts to compress, or None for the output's own."""

    prior: Prior
    shared: bool
    knee: float | None


@dataclass(frozen=True)
class Chooser:
    """For one output, at standardised points.

    Attributes:
        delta: The objective's δ; or None for a slack, which is in tolerances and whose level matters.
        crn: Whether the cells hold only differences within a site.
        sizes: The covariates' numbers of labels.
        plain: Keep to the output's own scale, and to independent systems unless `crn` is set.
    """

    delta: float | None
    crn: bool
    sizes: Sizes | None
    plain: bool = False

    def choose(self, points: Floats, cells: Cells, earlier: Choice | None = None) -> Choice:
        """The likeliest model, searched for from an earlier one."""
        start, seen = earlier.prior.parameters if earlier else None, self._seen(points, cells, None)
        knee = None if self.plain else knee_to_try(cells, self.delta or 1, about_zero=self.delta is None)
        shared = self.crn or knee is not None or (not self.plain and _move_together(seen))
        shared &= self.delta is not None
        choice = Choice(tuned_prior(points, seen, shared, start, self.sizes), shared, None)
        if knee is not None:
            compressed = tuned_prior(points, self._seen(points, cells, knee), shared, start, self.sizes)
            if compressed.cost < choice.prior.cost - MARGIN:
                return Choice(compressed, shared, knee)
        return choice

    def model(self, points: Floats, cells: Cells, choice: Choice) -> Model:
        """The posterior under this choice."""
        return Model(points, self._seen(points, cells, choice.knee), choice.prior, choice.shared)

    def _seen(self, points: Floats, cells: Cells, knee: float | None) -> Observations:
        return observe(points, cells, self.delta or 1, knee, about_zero=self.delta is None)


def _move_together(seen: Observations) -> bool:
    """Whether the systems' common level varies from site to site much more than their differences do."""
    values = seen.values[seen.known.all(axis=1)]
    if len(values) < 3:
        return False
    levels = values.mean(axis=1, keepdims=True)
    return bool(levels.var() > 2 * (values - levels).var(axis=0).mean())
