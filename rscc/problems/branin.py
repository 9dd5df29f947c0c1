"""The Branin test of contextual ranking and selection: ten systems in ten contexts."""

from __future__ import annotations

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.covariates import Empirical
from rscc.simulation.problem import Problem

# The setting of the experiments in Sait Cakmak's contextual_rs. Each context has its weight in per cent.
_CONTEXTS = {
    0.9701: 3, 0.7078: 7, 0.4594: 20, 0.9207: 10, 0.6450: 15,
    0.7911: 20, 0.1786: 2, 0.3511: 8, 0.5813: 10, 0.2882: 5,
}  # fmt: skip
_SYSTEMS = np.linspace(-5, 10, 10)
_NOISE = 3.0


def branin(*, delta: float = 0.01) -> Problem:
    """The mean is −Branin(a, 15·x)·100/290, for ten even steps of a from −5 to 10, with normal noise of 3.

    The default δ is below every gap, so the PGS is the weighted chance of selecting the exact best.
    """
    return Problem(
        name="branin",
        systems=range(1, len(_SYSTEMS) + 1),
        covariates=Empirical(np.repeat(list(_CONTEXTS), list(_CONTEXTS.values())), ["x"]),
        simulate_batch=_simulate,
        mean=_mean,
        delta=delta,
    )


def _mean(points: Floats) -> Floats:
    a, b = _SYSTEMS, 15 * points
    value = (b - 5.1 * a**2 / (4 * np.pi**2) + 5 * a / np.pi - 6) ** 2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(
        a
    )
    return np.asarray(-(value + 10) * 100 / 290)


def _simulate(x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
    return _mean(x[None])[:, systems] + _NOISE * rng.standard_normal((n, len(systems)))
