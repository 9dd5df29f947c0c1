"""What the settings are, what is expected of them, and the basis and the noise that they stand for.

All but `shear` and `trend` are logarithms. The priors only say where to begin, and what would be absurd.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats
from rscc.covariates.coding import owners
from rscc.surrogates.bowl.basis import Basis
from rscc.surrogates.bowl.kernel import CauchyKernel, Places
from rscc.surrogates.bowl.link import Link
from rscc.surrogates.bowl.noise import Noise
from rscc.surrogates.bowl.ridge import Ridge
from rscc.surrogates.bowl.settings import Prior, Settings
from rscc.surrogates.bowl.terms import Coefficients, pairs_of

CONTEXT_LENGTH = 2.5  # in standard deviations, times √d
DECISION_LENGTH = 0.4  # of an axis
# How far the best decision may be from the ridge, in axes: by a constant, and by each term of degree 1 and 2.
DISPLACEMENTS = (0.3, 0.1, 0.017)
MISFIT = 0.17  # of η: a system far behind need only be known roughly, however often it was run
SHORTEST = 1.5  # prior standard deviations. With a shorter length, g would fit each block's own noise.
_CURVATURE = 0.4  # the standard deviation of each Hᵢᵢ, as a share of its prior mean
# The bowl's coefficients are doubted in proportion to its depth, plus this share of a difference's noise. Or
# a plane, whose depth is 0, would be taken to have no slopes either.
LEAST_DEPTH = 0.5
# A 0/1 output's variance, as shares: a system's own, all systems', and near systems'. Left to the runs, most
# of which are alike, their sum would fall below 1, and the fit would be too sure of a limit.
_BERNOULLI = (0.25, 0.1, 0.65)
_FIXED = 1e-3  # a prior standard deviation that leaves a setting where it is


class Scales(NamedTuple):
    """Rough variances: of η, of the levels, of a replication, and of its part that systems do not share."""

    signal: float
    level: float
    noise: float
    unshared: float


def priors_for(ridge: Ridge, link: Link, scales: Scales, *, crn: bool) -> dict[str, Prior]:
    d, w, k, q = len(ridge.sizes), len(ridge.scaling.scale), len(ridge.ordered), int(ridge.ordered.sum())
    log, slopes, (signal, level, noise, apart) = np.log, np.square(DISPLACEMENTS), scales
    common = [apart / 10, noise / 2, apart / 2, *[4 * apart / k] * k, noise / 2]
    priors = {
        "context": Prior(log([CONTEXT_LENGTH * np.sqrt(d)] * d), 1.0, SHORTEST),
        "decision": Prior(log(np.where(ridge.ordered, DECISION_LENGTH, 1.0)), 1.0, SHORTEST),
        # Their products are g's variances, which stay within a few times η's. With far more, g would fit a
        # cliff as a polynomial does, and rise again beyond it to a peak that is not there.
        "signal": Prior(log(signal / 10), 3.0, above=0.75),
        "parts": Prior(log([1] + [1 / k] * k), 1.5, above=1.0),
        "shear": Prior([0.5] * k, 0.5, 1.0, 1.0),
        "depth": Prior(log(10 * np.sqrt(signal) / max(q, 1)), 2.0),  # times each width, the prior mean of Hᵢᵢ
        "widths": Prior([0.0] * q, 1.0),
        # The variances of G by degree, of c by degree, of a, and of H's pairs, beside H's diagonal squared.
        "bowl": Prior(log([*slopes, *0.3 * slopes, 0.3, 0.03]), [0.5, 2, 2, 0.5, 1.5, 1.5, 1, 1.5]),
        "noise": Prior(log(common if crn else [noise]), 4.0),
        # Noise that grew faster than the gap would excuse the mean from fitting a bad system at all.
        "trend": Prior([0.5] + [0.0] * (w + k), [0.2] + [0.3] * w + [1.0] * k, 2.5, 2.5),
        "misfit": Prior(
            log([0.01 if link.capped else level / 100, 0.01, MISFIT**2]),
            [1 if link.capped else 4, 1.5, _FIXED],
        ),
        "stretch": Prior(log(DECISION_LENGTH), 1.0, SHORTEST),
        "level": Prior(log(level / 100) / 2, 1.0, 3.0, 3.0),
    }
    if link.capped and not link.floor:
        # A slack's level decides selections, and along a ridge that follows the limit it hardly drifts. Each
        # term that is left free would add as much error as the level's constant has. Runs with only two
        # values do not show how large the drift may be, and shrinking it would make a short fit too sure.
        priors["drift"] = Prior(log([level / 10, level / 100]) / 2, 2.0, 3.0, 1.5)
    if link.floor:  # Bernoulli's variance follows from its mean, and is h′ times that at η = 0
        shares = np.array([*_BERNOULLI, *[1e-4] * (k + 1)] if crn else [1.0])
        priors["noise"] = Prior(log(link.scale * link.floor * shares), _FIXED)
        priors["trend"] = priors["trend"]._replace(deviations=_FIXED)
        priors["misfit"] = Prior(log([0.01, 0.01, 1e-4]), _FIXED)
    return priors


def built(
    settings: Settings, ridge: Ridge, centres: Places, pull: Floats, scales: Scales, *, anchored: bool
) -> tuple[Basis, Noise]:
    """`pull` is the prior mean of G."""
    s = {name: np.exp(values) for name, values in settings.values.items()}
    lengths = s["context"][owners(ridge.sizes)], s["decision"]
    kernel = CauchyKernel(*lengths, s["signal"] * s["parts"], settings["shear"], ridge.ordered)
    by_width, by_group = _exponents(ridge)
    depths = s["depth"] * s["widths"]
    sizes = depths + LEAST_DEPTH * (1 + np.sqrt(scales.unshared))
    deviations = np.exp((by_width @ np.log(sizes) + by_group @ settings["bowl"]) / 2)
    deviations[~by_group.any(axis=1)] *= _CURVATURE
    blank = Coefficients.of(np.zeros(len(deviations)), *pull.shape)
    means = blank._replace(slopes=pull, diagonal=depths).flat
    free = 3 * np.sqrt(scales.level)
    levels = np.array([free, *s.get("drift", [free, free]), *s["level"]])
    basis = Basis(ridge, kernel, centres.z, centres.v[:, 0], means, deviations, levels, anchored)
    parts = s["noise"], settings["trend"], s["misfit"]
    return basis, Noise(*parts, ridge.ordered, not anchored, stretch=s["stretch"].item())


def slopes_by_setting(
    basis: Basis, weights: Floats, variances: Floats, by_kernel: Floats, by_noise: Floats
) -> dict[str, Floats]:
    """The deviance's, from the posterior of the weights, and from its slopes in the kernel and in the noise.

    In the logarithm of a weight's prior variance it is 1 − Var β − β².
    """
    ridge, own, unused = basis.ridge, slice(len(basis.deviations)), 1 - variances - weights**2
    w, k, (by_width, by_group) = len(ridge.scaling.scale), len(ridge.ordered), _exponents(ridge)
    context, decision, parts, shear = np.split(by_kernel, np.cumsum([w, k, 1 + k]))
    share = (
        _CURVATURE * basis.coefficients(basis.prior_means / basis.deviations).diagonal
    )  # of depths in sizes
    widths = (
        unused[own] @ by_width * share
        - 2 * basis.coefficients(weights[own] * basis.prior_means / basis.deviations).diagonal
    )
    noise, trend, misfit, stretch = np.split(by_noise, [-5 - w - k, -4, -1])
    by_level = 2 * np.bincount(basis.level_groups, unused[basis.of_centres.stop :])
    return {
        "context": np.bincount(owners(ridge.sizes), context),
        "decision": decision,
        "signal": parts.sum(keepdims=True),
        "parts": parts,
        "shear": shear,
        "depth": widths.sum(keepdims=True),
        "widths": widths,
        "bowl": unused[own] @ by_group,
        "noise": noise,
        "trend": trend,
        "misfit": misfit,
        "stretch": stretch,
        "drift": by_level[1:3],
        "level": by_level[3:],
    }


def _exponents(ridge: Ridge) -> tuple[Floats, Floats]:
    """Each coefficient's prior variance is a product of powers: of the prior means of Hᵢᵢ, and of `bowl`."""
    q, t = int(ridge.ordered.sum()), len(ridge.degrees)
    each, mean, (one, other) = np.eye(q), np.full((t, q), 1 / max(q, 1)), pairs_of(q)
    by_width = np.vstack(
        [np.tile(each + mean[0], (t, 1)), 2 * mean, 2 * each, 2 * each, each[one] + each[other]]
    )
    groups = np.concatenate([ridge.degrees.repeat(q), 3 + ridge.degrees, [6] * q, [-1] * q, [7] * len(one)])
    return by_width, 1.0 * (groups[:, None] == np.arange(8))
