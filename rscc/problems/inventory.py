"""The single-period inventory problem of section 4.2."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from annotated_types import Interval, Len

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import MAX_SYSTEMS, Checked, Count, Finite, Positive
from rscc.core.errors import InputError
from rscc.core.jit import Compiled
from rscc.simulation.problem import Problem

Amounts = Annotated[list[Positive], Len(1, 100), "a list of positive numbers, one for each product"]
Quantities = Annotated[list[Count], Len(1, 100), "a list of positive whole numbers, one for each product"]
Correlation = Annotated[float, Interval(gt=-1, lt=1), "a number strictly between -1 and 1"]


def inventory(
    *,
    eta: float = 195.0,
    zeta: float = 40.0,
    rho: float = 0.9,
    prices: Sequence[float] = (10.0, 15.0),
    costs: Sequence[float] = (6.0, 7.0),
    multiples: Sequence[int] = (100, 150),
    capacity: int = 600,
    delta: float = 363.0,
) -> Problem:
    """Order each product for one period, having seen its demand in the period before.

    Demand is normal with mean `eta` and standard deviation `zeta`, with correlation `rho` between the
    periods. Profit is Σ price·min(demand, order) − cost·order. The systems are all orders of at least one
    of each product's `multiples`, within `capacity` in total. The paper prints ζ² = 40, but its numbers
    come from ζ = 40.

    >>> inventory().labels[:3]
    ('(100, 150)', '(100, 300)', '(100, 450)')
    """
    from scipy import stats

    model = _Newsvendor(eta, zeta, rho, prices, costs, multiples, capacity)  # type: ignore[arg-type]
    if not len(model.prices) == len(model.costs) == len(model.multiples):
        raise InputError("prices, costs and multiples differ in length. Give one of each for every product.")
    return Problem(
        name="inventory",
        systems=model.orders,
        covariates={f"demand_{i + 1}": stats.norm(eta, zeta) for i in range(len(model.prices))},
        simulate_batch=model.simulate,
        mean=model.mean,
        delta=delta,
    )


@dataclass(frozen=True)
class _Newsvendor(Checked):
    eta: Finite
    zeta: Positive
    rho: Correlation
    prices: Amounts
    costs: Amounts
    multiples: Quantities
    capacity: Count

    @cached_property
    def orders(self) -> list[tuple[int, ...]]:
        orders: list[tuple[int, ...]] = [()]
        for i, step in enumerate(self.multiples):
            room = self.capacity - sum(self.multiples[i + 1 :])
            choices = [(order, range(step, room - sum(order) + 1, step)) for order in orders]
            if sum(len(quantities) for _, quantities in choices) > MAX_SYSTEMS:
                raise InputError(f"capacity = {self.capacity} allows over {MAX_SYSTEMS:,} orders. Lower it.")
            orders = [(*order, quantity) for order, quantities in choices for quantity in quantities]
        if len(orders) < 2:
            raise InputError(
                f"capacity = {self.capacity} leaves fewer than 2 orders to choose among. Raise it."
            )
        return orders

    @cached_property
    def _parameters(self) -> tuple[Floats, Floats, Floats, float, float, float]:
        """Quantities and outlay by system; prices; and demand's intercept, slope and deviation given x."""
        quantities = np.array(self.orders, dtype=float)
        demand = (1 - self.rho) * self.eta, self.rho, self.zeta * math.sqrt(1 - self.rho**2)
        return quantities, (quantities * self.costs).sum(axis=1), np.array(self.prices), *demand

    def mean(self, points: Floats) -> Floats:
        from scipy.special import ndtr

        quantities, outlays, prices, intercept, slope, deviation = self._parameters
        demand = intercept + slope * np.asarray(points, dtype=float)[:, None, :]
        z = (quantities - demand) / deviation
        loss = np.exp(-z * z / 2) / math.sqrt(2 * math.pi) - z * ndtr(-z)  # E max(Z − z, 0)
        return np.asarray((prices * (demand - deviation * loss)).sum(axis=2) - outlays)

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
        z = rng.standard_normal((len(self.prices), len(systems), n))
        _profits(z, np.asarray(x), np.asarray(systems), *self._parameters)
        return z[0, :, :].T


@Compiled
def _profits(
    z: Floats,
    x: Floats,
    systems: Integers,
    quantities: Floats,
    outlays: Floats,
    prices: Floats,
    intercept: float,
    slope: float,
    deviation: float,
) -> None:
    """Turn standard normals, by (product, system, replication), into profits, which end up in `z[0]`."""
    for k in range(len(prices)):
        expected, price = intercept + slope * x[k], prices[k]
        for i in range(len(systems)):
            stock, outlay = quantities[systems[i], k], outlays[systems[i]]
            for r in range(z.shape[2]):
                demand = expected + deviation * z[k, i, r]
                z[0, i, r] = (z[0, i, r] if k else -outlay) + price * (demand if demand < stock else stock)
