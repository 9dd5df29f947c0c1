"""Ordering several products at once: one smooth peak, which moves with the forecast."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from annotated_types import Interval

from rscc.core.arrays import Floats
from rscc.core.checks import Checked, check
from rscc.decisions.grid import Grid
from rscc.simulation.problem import Problem

Products = Annotated[int, Interval(ge=1, le=5), "a whole number from 1 to 5"]
Levels = Annotated[int, Interval(ge=2, le=250), "a whole number from 2 to 250"]
_PRICES, _COSTS = np.array([10.0, 15, 8, 12, 9]), np.array([6.0, 7, 2, 9, 4])
_SHARES = np.array([1, 0.8, 1.1, 0.9, 0.7])  # of the forecast, in each product's mean demand
_LEAST, _MOST, _DAYS = 30, 204, 7


def orders(*, products: int = 2, levels: int = 30, delta: float = 6.0) -> Problem:
    """How much of each product to stock each day, given the forecast of demand and its relative spread?

    Each order has so many `levels`, evenly from 30 to 204. Demand is normal, and is not truncated. A
    replication is the mean daily profit of a week, and every system meets the same demand.
    """
    from scipy import stats

    model, sizes = _Newsvendor(products), np.linspace(_LEAST, _MOST, check("levels", levels, Levels)).round(6)
    amounts = sizes.astype(int) if (sizes % 1 == 0).all() else sizes
    return Problem(
        name="orders",
        systems=Grid({f"order{i + 1}": amounts for i in range(products)}),
        covariates={"forecast": stats.uniform(60, 80), "spread": stats.uniform(0.15, 0.25)},
        simulate_batch=model.simulate,
        mean=model.mean,
        delta=delta,
        crn=True,
    )


@dataclass(frozen=True)
class _Newsvendor(Checked):
    products: Products

    def mean(self, points: Floats, decisions: Any) -> Floats:
        """E[min(D, q)] = μ − σ·(φ(z) − z·Φ(−z)), with z = (q − μ)/σ."""
        from scipy.special import ndtr

        stock, demand = decisions.to_numpy(float), points[:, :1] * _SHARES[: self.products]
        z = (stock - demand) / (demand * points[:, 1:])
        unmet = demand * points[:, 1:] * (np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) - z * ndtr(-z))
        return self._profit(demand - unmet, stock)

    def simulate(self, x: Floats, decisions: Any, n: int, rng: np.random.Generator) -> Floats:
        stock = decisions.to_numpy(float)
        demand = (
            x[0] * _SHARES[: self.products] * (1 + x[1] * rng.standard_normal((n, _DAYS, 1, self.products)))
        )
        return self._profit(np.minimum(demand, stock).mean(axis=1), stock)

    def _profit(self, sold: Floats, stock: Floats) -> Floats:
        return np.asarray((sold * _PRICES[: self.products] - stock * _COSTS[: self.products]).sum(axis=-1))
