"""The selector protocol."""

from __future__ import annotations

from typing import Protocol

from rscc.simulation.sampler import Sampler


class Selector(Protocol):
    """A ranking and selection procedure: the paper's R(x, α, δ).

    Set the attribute `independent = True` to have the systems sampled without common random numbers. Set
    `checks_feasibility = True` if it heeds constraints, through `Sampler.draw_all`.
    """

    def select(self, sampler: Sampler, *, delta: float, alpha: float, n0: int) -> int:
        """The index of a system that is within δ of the best, with probability 1 − α."""
