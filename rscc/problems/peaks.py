"""A random surface over two decisions: several peaks, so that the best system jumps with the context."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rscc.core.arrays import Floats
from rscc.core.checks import Checked, Seed
from rscc.covariates.independent import unit_cube
from rscc.decisions.grid import Grid
from rscc.simulation.problem import Problem

_LEVELS, _WAVES, _NOISE = 30, 200, 0.7
_FREQUENCIES = np.array([[1.2], [1.2], [4], [4]])  # their standard deviations: two covariates, two decisions
_TURN = 6.283  # the range of the phases


def peaks(*, seed: int = 1, delta: float = 0.25) -> Problem:
    """Two decisions of 30 levels and two covariates, all from 0 to 1, in one Gaussian field of variance 1.

    `seed` picks the field. The noise is normal and independent, with standard deviation 0.7.
    """
    field, levels = _Field(seed), np.linspace(0, 1, _LEVELS)
    return Problem(
        name="peaks",
        systems=Grid({"a": levels, "b": levels}),
        covariates=unit_cube(2),
        simulate_batch=field.simulate,
        mean=field.mean,
        delta=delta,
    )


@dataclass(frozen=True)
class _Field(Checked):
    """√(2/W)·Σ cos(ωᵀ(x, a, b) + phase), over W random waves."""

    seed: Seed

    def mean(self, points: Floats, decisions: Any) -> Floats:
        frequencies, phases = self._waves
        angles = np.hstack([points, decisions.to_numpy(float)]) @ frequencies + phases
        return np.asarray(np.sqrt(2 / _WAVES) * np.cos(angles).sum(axis=1))

    def simulate(self, x: Floats, decisions: Any, n: int, rng: np.random.Generator) -> Floats:
        means = self.mean(np.tile(x, (len(decisions), 1)), decisions)
        return means + _NOISE * rng.standard_normal((n, len(decisions)))

    @cached_property
    def _waves(self) -> tuple[Floats, Floats]:
        rng = np.random.default_rng(self.seed)
        return rng.normal(size=(len(_FREQUENCIES), _WAVES)) * _FREQUENCIES, rng.uniform(0, _TURN, _WAVES)
