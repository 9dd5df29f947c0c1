"""The most probable hyperparameters, under independent normal priors."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from rscc.core.arrays import Floats

DECISIVE = 5.0  # the log odds by which a compressed scale must fit better, to be used; tuned
_BOUND = 4.0  # prior standard deviations, beyond which a covariance could overflow or lose its rank
_TOLERANCE = 1e-5  # relative, in the cost: far below any difference that changes a decision


def most_probable(
    deviance: Callable[[Floats], tuple[float, Floats]],
    prior: tuple[Floats, Floats],
    start: Floats,
    steps: int,
) -> tuple[Floats, float]:
    """Minimise the cost (D(θ) + ‖z‖²)/2 with z = (θ − mean)/deviation, and return θ and that cost.

    `deviance` gives D = −2·log(marginal likelihood) and its gradient. `prior` has the means and deviations.
    """
    from scipy.optimize import minimize

    means, deviations = prior

    def cost(vector: Floats) -> tuple[float, Floats]:
        (value, gradient), z = deviance(vector), (vector - means) / deviations
        return float(value + z @ z) / 2, gradient / 2 + z / deviations

    low, high = means - _BOUND * deviations, means + _BOUND * deviations
    best = minimize(
        cost,
        start.clip(low, high),
        jac=True,
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
        options={"maxiter": steps, "ftol": _TOLERANCE},
    )
    return np.asarray(best.x), float(best.fun)
