"""The noiseless selector of section 3.1."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rscc.simulation.sampler import Sampler


@dataclass(frozen=True)
class Oracle:
    """Select the true best, with no simulation. The problem must have a `mean`."""

    needs_true_means: ClassVar[bool] = True

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        return int(sampler.reveal().argmax())
