"""Rinott's two-stage procedure."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from rscc.selectors.critical_values import replications_needed, rinott_h
from rscc.simulation.sampler import Sampler


@dataclass(frozen=True)
class Rinott:
    """Take Nᵢ = max(n0, ⌈h²Sᵢ²/δ²⌉) replications of each system, and select the best mean (Rinott 1978).

    It costs more than KN, but its good-selection guarantee is proven for independent normal output. So
    the paper's assumption A4 holds by proof, and common random numbers are not used.
    """

    independent: ClassVar[bool] = True

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        sampler.draw(n0)
        sampler.top_up(replications_needed(rinott_h(sampler.p, n0, alpha), sampler.variances, delta))
        return int(sampler.means.argmax())
