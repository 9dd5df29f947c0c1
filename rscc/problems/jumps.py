"""A problem on which smoothing should do badly: means with jumps, and skewed noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked, Dimension, Positive, Seed, Systems
from rscc.core.streams import stream
from rscc.covariates.independent import unit_cube
from rscc.simulation.problem import Problem

_STEPS = 2


def jumps(*, p: int = 5, d: int = 2, sigma: float = 1.0, seed: int = 0, delta: float = 0.2) -> Problem:
    """Piecewise-constant means on U(0, 1)^d, with exponential noise (skewness 2).

    Each system's mean is the sum of two steps. A step crosses a random plane through a point of
    [0.2, 0.8]^d, from −a to a with a standard normal. `seed` fixes them. The noise has mean 0 and
    standard deviation `sigma`.
    """
    model = _Steps(p, d, sigma, seed)
    return Problem(
        name="jumps",
        systems=range(1, model.p + 1),
        covariates=unit_cube(model.d),
        simulate_batch=model.simulate,
        mean=model.mean,
        delta=delta,
    )


@dataclass(frozen=True)
class _Steps(Checked):
    p: Systems
    d: Dimension
    sigma: Positive
    seed: Seed

    @cached_property
    def _planes(self) -> tuple[Floats, Floats, Floats]:
        """Normals, offsets and heights."""
        rng, shape = stream(self.seed, "jumps"), (self.p, _STEPS, self.d)
        normals = rng.standard_normal(shape)
        return normals, (normals * rng.uniform(0.2, 0.8, shape)).sum(axis=2), rng.standard_normal(shape[:2])

    def mean(self, points: Floats) -> Floats:
        normals, offsets, heights = self._planes
        means: Floats = np.where(np.einsum("jsd,nd->njs", normals, points) > offsets, heights, -heights).sum(
            2
        )
        return means

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
        noise = self.sigma * (rng.standard_exponential((len(systems), n)) - 1)
        return noise.T + self.mean(x[None])[:, systems]
