"""The Gaussian process's kernel, and the choice of its parameters.

    k(x, x′) = 1 + a·xᵀx′/d + b·exp(−r²/2) + c·exp(−r),   r² = Σ ((xᵢ − x′ᵢ)/ℓᵢ)²

The parameters are the logarithms of (a, b, c, ℓ₁, ..., ℓ_d), for standardised covariates and values.

A category has a column for each label, and those share one ℓ. With a category, r² also has a term (zᵀ(x −
x′))², and z ends the parameters. That lets labels be alike, or act as a shift in a number, as a weekday does
in demand.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from rscc.classifiers.neighbours import squared_distances
from rscc.core.arrays import Floats
from rscc.covariates.coding import Sizes, owners

_JITTER = 1e-7
_PRIOR_MEANS = (-1.0, 0.0, -3.0)
_PRIOR_DEVIATIONS = (2.0, 1.5, 2.5)
_LENGTH_DEVIATION = 0.7
_INDEX_DEVIATION = 0.5


def covariance(left: Floats, right: Floats, parameters: Floats) -> Floats:
    """The kernel between every row of `left` and every row of `right`."""
    linear, smooth, rough, _ = _terms(left, right, parameters)
    return 1 + linear + smooth + rough


def with_noise(kernel: Floats, noise: Floats) -> Floats:
    """The covariance of noisy values. The jitter lets exact or repeated points be factorised."""
    return kernel + np.diag(noise + _JITTER)


def fit_kernel(
    points: Floats, values: Floats, noise: Floats, sizes: Sizes | None = None
) -> tuple[Floats, float]:
    """Maximise the marginal likelihood of every column of `values` together, under a weak prior.

    Sharing the parameters among systems is what makes them estimable from half a dozen points. Returns
    them, and minus the logarithm of their posterior density.
    """

    def evidence(kernel: Floats) -> tuple[float, Floats]:
        total, slope = 0.0, np.zeros(kernel.shape)
        for y, variances in zip(values.T, noise.T, strict=True):
            noisy = with_noise(kernel, variances)
            inverse = np.linalg.inv(noisy)
            weights = inverse @ y
            total += y @ weights + np.linalg.slogdet(noisy)[1]
            slope += inverse - np.outer(weights, weights)
        return total, slope

    return tune_kernel(points, evidence, None, sizes)


def tune_kernel(
    points: Floats,
    evidence: Callable[[Floats], tuple[float, Floats]],
    start: Floats | None,
    sizes: Sizes | None,
) -> tuple[Floats, float]:
    """`fit_kernel` for any model. `evidence` gives −2·log(likelihood), and its slope in the kernel."""
    from scipy.optimize import minimize

    width = points.shape[1]
    d = len(sizes) if sizes else width
    prior = np.array([*_PRIOR_MEANS, *[np.log(1.2 * np.sqrt(d))] * d])
    deviations = np.array([*_PRIOR_DEVIATIONS, *[_LENGTH_DEVIATION] * d])
    tied, first = np.arange(3 + d), prior  # each parameter's place among the free ones, and where those start
    if sizes:
        tied = np.concatenate([tied[:3], 3 + owners(sizes), 3 + d + np.arange(width)])
        # At z = 0 the slope is 0, so the numbers start it off. That treats all labels alike.
        first = np.append(prior, _INDEX_DEVIATION * np.equal(sizes, 0)[owners(sizes)])
        prior, deviations = np.pad(prior, (0, width)), np.append(deviations, [_INDEX_DEVIATION] * width)

    def cost(free: Floats) -> tuple[float, Floats]:
        parameters, z = free[tied], (free - prior) / deviations
        linear, smooth, rough, r = _terms(points, points, parameters)
        total, slope = evidence(1 + linear + smooth + rough)
        by_distance = slope * (smooth + rough / np.maximum(r, 1e-12)) * (r > 0)
        gradient = [(slope * term).sum() for term in (linear, smooth, rough)]
        gradient += [
            (by_distance * (x[:, None] - x) ** 2).sum()
            for x in (points * np.exp(-parameters[3 : 3 + width])).T
        ]
        if sizes:
            index = points @ parameters[3 + width :]
            gradient += list(-2 * (by_distance * (index[:, None] - index)).sum(axis=1) @ points)
        return (total + z @ z) / 2, np.bincount(tied, gradient) / 2 + z / deviations

    bounds = list(zip(prior - 4 * deviations, prior + 4 * deviations, strict=True))
    best = minimize(
        cost,
        first if start is None else start[np.unique(tied, return_index=True)[1]],
        jac=True,
        method="L-BFGS-B",
        bounds=bounds,
        options={"maxiter": 40, "ftol": 1e-5},
    )
    return np.asarray(best.x[tied]), float(best.fun)


def one_thread() -> Any:
    """A block in which linear algebra uses one thread. More would round differently on each machine."""
    return _thread_pools().limit(limits=1)


@cache
def _thread_pools() -> Any:
    import scipy.optimize  # noqa: F401  (loads SciPy's own BLAS, so that the controller finds it)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _terms(left: Floats, right: Floats, parameters: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The linear, smooth and rough terms, and r."""
    a, b, c = np.exp(parameters[:3]).tolist()
    squared = squared_distances(left, right, np.exp(-parameters[3 : 3 + left.shape[1]]))
    if len(z := parameters[3 + left.shape[1] :]):
        squared += (np.einsum("nd,d->n", left, z)[:, None] - np.einsum("md,d->m", right, z)) ** 2
    r = np.sqrt(squared)
    return (
        a / left.shape[1] * np.einsum("nd,md->nm", left, right),
        b * np.exp(-0.5 * squared),
        c * np.exp(-r),
        r,
    )
