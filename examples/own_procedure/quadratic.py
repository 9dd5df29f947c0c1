"""A procedure of one's own: equal replications everywhere, and a quadratic surface for each system."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import rscc

Floats = NDArray[np.float64]


def terms(points: Floats) -> Floats:
    """1, each covariate, and each product of two."""
    z = np.column_stack([np.ones(len(points)), points])
    left, right = np.triu_indices(z.shape[1])
    return z[:, left] * z[:, right]


@dataclass
class QuadraticPolicy:
    """A policy needs only `predict` and `replications`."""

    coefficients: Floats
    replications: int

    def predict(self, points: Floats) -> NDArray[np.intp]:
        return (terms(points) @ self.coefficients).argmax(axis=1)


@dataclass
class Quadratic:
    """A procedure needs only `fit`. Its fields are the keys of its entry in the study file."""

    design: rscc.designs.Design
    n: int = 10

    def fit(self, problem: rscc.Problem, *, seed: int) -> QuadraticPolicy:
        points = np.asarray(self.design.points(problem.covariates, np.random.default_rng(seed)))
        samplers = [rscc.Sampler(problem, x, (seed, i)) for i, x in enumerate(points)]
        means = np.array([sampler.draw(self.n).mean(axis=0) for sampler in samplers])  # larger is better
        coefficients = np.linalg.lstsq(terms(points), means)[0]
        return QuadraticPolicy(coefficients, sum(int(sampler.counts.sum()) for sampler in samplers))
