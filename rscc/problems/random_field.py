"""Smooth, curved means: a Gaussian random field for each system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.checks import Checked, Dimension, Positive, Seed, Systems
from rscc.core.streams import derive_seed, stream
from rscc.covariates.independent import unit_cube
from rscc.simulation.constraints import AtLeast
from rscc.simulation.problem import Problem

_FEATURES = 256


def random_field(
    *,
    p: int = 5,
    d: int = 2,
    roughness: float = 3.0,
    sigma: float = 1.0,
    seed: int = 0,
    delta: float = 0.2,
    limit: float | None = None,
) -> Problem:
    """p independent Gaussian fields on U(0, 1)^d, with covariance exp(−roughness·‖x − x′‖²).

    Each is a sum of 256 random Fourier features, fixed by `seed`. The noise is normal, with standard
    deviation `sigma`. With `limit`, a second output has such fields too, and must be at least that, within δ.
    """
    model = _Fields(p, d, roughness, sigma, seed)
    pair = None if limit is None else _Pair(model, replace(model, seed=derive_seed(seed, "constraint")))
    return Problem(
        name="random_field",
        systems=range(1, model.p + 1),
        covariates=unit_cube(model.d),
        simulate_batch=(pair or model).simulate,
        mean=(pair or model).mean,
        objective="value" if pair else None,
        constraints=None if limit is None else {"level": AtLeast(limit, tolerance=delta)},
        delta=delta,
    )


@dataclass(frozen=True)
class _Fields(Checked):
    p: Systems
    d: Dimension
    roughness: Positive
    sigma: Positive
    seed: Seed

    @cached_property
    def _features(self) -> tuple[Floats, Floats, Floats]:
        """Frequencies, phases and amplitudes."""
        rng, shape = stream(self.seed, "random field"), (self.p, _FEATURES)
        return (
            rng.normal(0, np.sqrt(2 * self.roughness), (*shape, self.d)),
            rng.uniform(0, 2 * np.pi, shape),
            rng.normal(0, np.sqrt(2 / _FEATURES), shape),
        )

    def _at(self, x: Floats, systems: Integers) -> Floats:
        frequencies, phases, amplitudes = (feature[systems] for feature in self._features)
        values: Floats = (amplitudes * np.cos(np.einsum("ijk,k->ij", frequencies, x) + phases)).sum(axis=1)
        return values

    def mean(self, points: Floats) -> Floats:
        return np.array([self._at(x, np.arange(self.p)) for x in np.asarray(points, dtype=float)])

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> Floats:
        return (self._at(x, systems)[:, None] + self.sigma * rng.standard_normal((len(systems), n))).T


@dataclass(frozen=True)
class _Pair:
    value: _Fields
    level: _Fields

    def mean(self, points: Floats) -> dict[str, Floats]:
        return {name: fields.mean(points) for name, fields in vars(self).items()}

    def simulate(self, x: Floats, systems: Integers, n: int, rng: np.random.Generator) -> dict[str, Floats]:
        return {name: fields.simulate(x, systems, n, rng) for name, fields in vars(self).items()}
