"""Problems on which a certificate is likeliest to err: system 0 is wrong by exactly δ where x > 0.9."""

from functools import partial

import numpy as np
from scipy import stats

import rscc

TRUE_PGS = 0.9
DELTA = 0.5


class FirstSystem:
    def predict(self, points):
        return np.zeros(len(points), int)


def normal(rng, n):
    return rng.standard_normal(n)


def lognormal_losses(rng, n):
    return (np.exp(0.5) - rng.lognormal(0, 1, n)) / np.sqrt((np.e - 1) * np.e)


def rare_loss(chance, rng, n):
    return (chance - (rng.random(n) < chance)) / (chance * (1 - chance)) ** 0.5


def noisy(noise, crn, louder=1, output_range=None):
    """System 0 has this noise, of variance 1, times `louder` where it is bad. Its rival has little."""

    def output(system, bad, n, rng):
        if system == 0:
            return noise(rng, n) * (louder if bad else 1)
        return (DELTA if bad else -2 * DELTA) + 0.34 * (rng.random(n) - 0.5)

    def simulate(x, systems, n, rng):
        shared = rng.random(n) if crn else 0
        return np.array([output(j, x[0] > TRUE_PGS, n, rng) + shared for j in systems.tolist()]).T

    return _problem(simulate, delta=DELTA, crn=crn, output_range=output_range)


def binary(rate, delta, crn):
    """System 0 gives 1 at this rate. No range is declared."""

    def simulate(x, systems, n, rng):
        rates = np.array([rate, rate + (delta if x[0] > TRUE_PGS else -delta)])
        return (rng.random((n, len(systems))) < rates[systems]).astype(float)

    return _problem(simulate, delta=delta, crn=crn)


def _problem(simulate, **settings):
    return rscc.Problem(
        systems=[0, 1], covariates={"x": stats.uniform()}, simulate_batch=simulate, **settings
    )


# Each takes `crn`.
OUTPUTS = {
    "Normal": partial(noisy, normal),
    "Lognormal losses": partial(noisy, lognormal_losses),
    "A loss 1 time in 20": partial(noisy, partial(rare_loss, 0.05)),
    "A loss 1 time in 100": partial(noisy, partial(rare_loss, 0.01)),
    "1 in 20, tripled where bad": partial(noisy, partial(rare_loss, 0.05), louder=3),
    "1 in 100, tripled where bad": partial(noisy, partial(rare_loss, 0.01), louder=3),
    "The same, with `output_range`": partial(
        noisy, partial(rare_loss, 0.01), louder=3, output_range=(-31, 2)
    ),
}
BINARY_OUTPUTS = {
    "0/1, rate 0.5, δ = 0.1": partial(binary, 0.5, 0.1),
    "0/1, rate 0.05, δ = 0.02": partial(binary, 0.05, 0.02),
    "0/1, rate 0.001, δ = 0.001": partial(binary, 0.001, 0.001),
}
