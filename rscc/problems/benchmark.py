"""The linear benchmark problems of Shen, Hong and Zhang (2021)."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked, Dimension, Positive, Systems, check
from rscc.core.errors import InputError
from rscc.core.jit import Compiled
from rscc.covariates import Covariates
from rscc.covariates.base import corners, sobol_nodes
from rscc.covariates.independent import unit_cube
from rscc.covariates.pooled import Pooled
from rscc.simulation.problem import Problem

Noise = Literal["equal", "increasing", "decreasing", "heteroscedastic"]
Distribution = Literal["uniform", "normal"]
MAX_NORMAL_DIMENSION = 50


def benchmark(
    *,
    p: int = 5,
    d: int = 3,
    noise: Noise = "equal",
    covariates: Distribution = "uniform",
    delta: float = 1.0,
) -> Problem:
    """Parallel planes, μⱼ(x) = δ·[j is the first system] + Σxᵢ, with normal noise.

    Every system but the first is worse by exactly δ. `noise` sets σ: 10 for all, evenly spaced from 5 up
    to 15 or from 15 down to 5, or 10·|μⱼ(x)|. The covariates are independent U(0, 1), or normal with means
    0.5, variances 1 and covariances 0.5, truncated to the unit cube.

    >>> benchmark(p=2, d=1).mean(np.array([[0.25]]))
    array([[1.25, 0.25]])
    """
    model = _Planes(p, noise, delta)
    d = check("d", d, Dimension)
    normal = check("covariates", covariates, Distribution) == "normal"
    distribution: Covariates = _TruncatedNormal(d) if normal else unit_cube(d)
    return Problem(
        name="benchmark",
        systems=range(1, model.p + 1),
        covariates=distribution,
        simulate_batch=model.simulate,
        mean=model.mean,
        delta=delta,
    )


@dataclass(frozen=True)
class _Planes(Checked):
    p: Systems
    noise: Noise
    delta: Positive

    @cached_property
    def _sigmas(self) -> Floats:
        ends = {"increasing": (5, 15), "decreasing": (15, 5)}.get(self.noise, (10, 10))
        return np.linspace(ends[0], ends[1], self.p)

    def mean(self, points: Floats) -> Floats:
        return np.asarray(self.delta * np.eye(1, self.p) + np.sum(points, axis=1)[:, None])

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
        output = rng.standard_normal((len(systems), n))
        proportional = self.noise == "heteroscedastic"
        _outputs(output, np.asarray(x), np.asarray(systems), self.delta, self._sigmas, proportional)
        return output.T


@Compiled
def _outputs(
    z: Floats, x: Floats, systems: Integers, delta: float, sigmas: Floats, proportional: bool
) -> None:
    """Turn standard normals, a row for each system, into replications."""
    level = 0.0
    for value in x:
        level += value
    for i in range(len(systems)):
        mean = level + (delta if systems[i] == 0 else 0.0)
        sigma = sigmas[systems[i]] * (abs(mean) if proportional else 1.0)
        for r in range(z.shape[1]):
            z[i, r] = mean + sigma * z[i, r]


class _TruncatedNormal(Pooled):
    """Drawn by rejection: a uniform point of the cube is kept in proportion to the normal density."""

    def __init__(self, d: int) -> None:
        if d > MAX_NORMAL_DIMENSION:
            raise InputError(
                f'd = {d}: with covariates = "normal" it must be at most {MAX_NORMAL_DIMENSION}.'
            )
        super().__init__([f"x{i + 1}" for i in range(d)])

    def sample(self, n: int, rng: np.random.Generator) -> Floats:
        kept: list[Floats] = []
        while sum(map(len, kept)) < n:
            kept.append(self._accepted(rng.random((4096, len(self.names) + 1))))
        return np.concatenate(kept)[:n]

    @cached_property
    def pool(self) -> Floats:
        return self._accepted(sobol_nodes(len(self.names) + 1, 15))

    def extreme_points(self) -> Floats:
        return corners(np.tile([0.0, 1.0], (len(self.names), 1)))

    def _accepted(self, unit: Floats) -> Floats:
        # The covariance (I + 11ᵀ)/2 has the inverse 2·(I − 11ᵀ/(d + 1)).
        centred = unit[:, :-1] - 0.5
        density = np.exp(centred.sum(axis=1) ** 2 / (len(self.names) + 1) - (centred**2).sum(axis=1))
        return np.ascontiguousarray(unit[unit[:, -1] < density, :-1])
