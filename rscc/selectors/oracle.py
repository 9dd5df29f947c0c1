"""The noiseless selector of section 3.1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rscc.core.goodness import best_feasible
from rscc.simulation.sampler import Sampler


@dataclass(frozen=True)
class Oracle:
    """Select the true best, with no simulation. The problem must have a `mean`."""

    needs_true_means: ClassVar[bool] = True
    checks_feasibility: ClassVar[bool] = True

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        means = sampler.reveal()
        return int(
            best_feasible(means, sampler.slacks.min(axis=0)) if sampler.constraints else means.argmax()
        )
