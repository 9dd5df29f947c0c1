"""What is believed of a grid before its values are seen, and choosing that by marginal likelihood.

A *block* is a few systems that were run at one context, and a *row* is one system's mean in one block:

    y = f(x, system) + offset + noise,      f ~ GP(0, k).

The offset is a free constant for each block, so that only differences count. For a slack it is one constant
for all.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rscc.core.arrays import Flags, Floats, Integers
from rscc.covariates.coding import Sizes, owners
from rscc.surrogates.cholesky import Cholesky
from rscc.surrogates.joint_kernel import Inputs, JointKernel, matern
from rscc.surrogates.search import most_probable

_VAGUE = 100.0  # the variance of a free offset, over that of the values: enough to tell nothing
_FLOOR = 1e-4  # in δ²: the least variance of a row, so that exact outputs can be factorised
_REACH = 0.3  # of the decisions' ranges: how far apart two systems still meet much the same noise; tuned
_TREND_LENGTH = 3.0  # in standard deviations, times √d
_ROWS, _MOST_ROWS, _RUNS_A_ROW = 320, 640, 12  # of a search, whose cost is their cube
_STEPS = 15
# Normal priors on logarithms, as (mean, standard deviation). They were tuned on the built-in problems.
_CONTEXT_LENGTH = (0.9, 1.0)  # in standard deviations, times √d
_DECISION_LENGTH = (-0.9, 1.0)  # of its range
_TEXT_LENGTH = (0.0, 1.0)
_SIGNAL_DEVIATION, _NOISE_DEVIATION = 2.0, 3.0  # about the variance of the values, and about the noise seen
_LEAST_DEVIATION, _FEW = (
    0.3,
    50,
)  # independent noise is known ever better, once far over so many runs are repeats


@dataclass(frozen=True, eq=False)
class Rows:
    """Each array has an entry for each row.

    Attributes:
        blocks: Its block's number.
        systems: Its system's index.
        counts: Replications.
        noise: The variance of one, as the repeated runs of near rows show it.
        values: Their mean, on the posterior's scale.
        misfit: A variance that no replications remove. A system far behind need only be known roughly.
        lone: Marks a logged run with nothing to compare it to. Its offset follows a trend over the contexts.
    """

    blocks: Integers
    systems: Integers
    counts: Floats
    noise: Floats
    values: Floats
    misfit: Floats
    lone: Flags


@dataclass(frozen=True, eq=False)
class JointPrior:
    """Its fields are part of the policy format.

    Attributes:
        kernel: k.
        noise: The variances of the parts that `_noise_parts` gives.
        crn: Whether the systems of a block met the same random numbers.
        free_levels: Whether only differences within a block count.
        compression: The scale from which values are compressed, or None.
    """

    kernel: JointKernel
    noise: Floats
    crn: bool
    free_levels: bool
    compression: float | None

    def covariance(self, inputs: Inputs, rows: Rows) -> Floats:
        """Of the rows' values."""
        parts = zip(self.noise, _noise_parts(self, inputs, rows), strict=True)
        return np.asarray(
            self.kernel(inputs, inputs) + _fixed(self, rows) + sum(v * part for v, part in parts)
        )

    def constant(self, rows: Rows) -> float:
        """The variance of the constant that f has, if the offsets are not free."""
        return 0.0 if self.free_levels else _vague(rows)


def tuned_joint_prior(
    prior: JointPrior, inputs: Inputs, rows: Rows, sizes: Sizes, *, afresh: bool
) -> JointPrior:
    """The likeliest lengths and variances. The search starts from those of `prior`, unless it is `afresh`."""
    kept, freedom = for_searching(rows), float((rows.counts - 1).sum())
    inputs, rows = (
        Inputs(*(each[kept] for each in inputs)),
        Rows(*(each[kept] for each in vars(rows).values())),
    )
    parts, fixed, kernel = _noise_parts(prior, inputs, rows), _fixed(prior, rows), prior.kernel
    d, k, spread = len(sizes), len(kernel.ordered), np.log(rows.values.var() + _FLOOR)
    normals = [
        *[(_CONTEXT_LENGTH[0] + np.log(d) / 2, _CONTEXT_LENGTH[1])] * d,
        *(_DECISION_LENGTH if ordered else _TEXT_LENGTH for ordered in kernel.ordered),
        *[(spread, _SIGNAL_DEVIATION)] * (1 + k),
        *[
            (
                0,
                _NOISE_DEVIATION
                if prior.crn
                else _LEAST_DEVIATION + _NOISE_DEVIATION * _FEW / (_FEW + freedom),
            )
        ]
        * 2,
        *[(spread, _NOISE_DEVIATION)] * 2,
    ]

    def as_prior(vector: Floats) -> JointPrior:
        context, decision, variances, noise = np.split(np.exp(vector), np.cumsum([d, k, 1 + k]))
        tuned = JointKernel(context[owners(sizes)], decision, variances, kernel.shear, kernel.ordered)
        return replace(prior, kernel=tuned, noise=noise)

    def deviance(vector: Floats) -> tuple[float, Floats]:
        """yᵀα + log|C|, with α = C⁻¹y. Its slope in C is C⁻¹ − ααᵀ."""
        tried = as_prior(vector)
        noise = sum(v * part for v, part in zip(tried.noise, parts, strict=True))
        factor = Cholesky(tried.kernel(inputs, inputs) + fixed + noise)
        alpha = factor.solve(rows.values)
        slope = factor.precision() - np.outer(alpha, alpha)
        by_feature, *by_others = tried.kernel.gradient(inputs, slope)
        by_noise = tried.noise * [(slope * part).sum() for part in parts]
        gradient = np.concatenate([np.bincount(owners(sizes), by_feature), *by_others, by_noise])
        return float(rows.values @ alpha + factor.log_determinant), np.asarray(gradient, float)

    means, deviations = np.transpose(normals)
    firsts = np.unique(owners(sizes), return_index=True)[1]
    earlier = [kernel.context_lengths[firsts], kernel.decision_lengths, kernel.variances, prior.noise]
    start = means if afresh else np.log(np.concatenate(earlier))
    return as_prior(most_probable(deviance, (means, deviations), start, _STEPS * (1 + afresh))[0])


def noise_correlation(one: Floats, other: Floats) -> Floats:
    """Of the shared noise of two systems on one stream, for paired rows of their coordinates."""
    return np.asarray(np.exp(-np.linalg.norm(np.abs(one - other).clip(None, 1), axis=1) / _REACH))


def for_searching(rows: Rows) -> Flags:
    """Whole blocks. Each one's chance of being kept grows with its replications."""
    wanted = np.clip(rows.counts.sum() / _RUNS_A_ROW, _ROWS, _MOST_ROWS)
    sizes, runs = np.bincount(rows.blocks), np.bincount(rows.blocks, rows.counts)
    golden = (
        np.arange(1, len(sizes) + 1) * (np.sqrt(5) - 1) / 2 % 1
    )  # evenly spread stand-ins for random numbers
    order = np.argsort(golden * sizes / np.maximum(runs, 1), kind="stable")
    return np.isin(rows.blocks, order[sizes[order].cumsum() <= wanted])


def _noise_parts(prior: JointPrior, inputs: Inputs, rows: Rows) -> list[Floats | float]:
    """Each is a covariance of the rows, to be scaled. All but the last fall with the counts.

    White noise. Under common random numbers, noise that near systems of a block share. And for lone logged
    runs, more white noise, and their trend.
    """
    from scipy.spatial.distance import cdist

    parts: list[Floats | float] = [np.diag(errors := rows.noise / rows.counts), 0.0, 0.0, 0.0]
    if prior.crn:
        one, other = (rows.blocks[:, None] == rows.blocks).nonzero()
        parts[1] = shared = np.zeros((len(rows.blocks),) * 2)
        correlations = noise_correlation(inputs.coordinates[one], inputs.coordinates[other])
        shared[one, other] = correlations * np.sqrt(errors[one] * errors[other])
    if rows.lone.any():
        features = inputs.features / (_TREND_LENGTH * np.sqrt(inputs.features.shape[1]))
        parts[2] = np.diag(rows.lone / rows.counts)
        parts[3] = np.outer(rows.lone, rows.lone) * matern(cdist(features, features, "sqeuclidean"))
    return parts


def _fixed(prior: JointPrior, rows: Rows) -> Floats:
    """The covariance that has nothing to tune: the offsets, and the misfit."""
    offsets = np.where(rows.lone, -1, rows.blocks) * prior.free_levels
    return np.asarray(_vague(rows) * (offsets[:, None] == offsets) + np.diag(rows.misfit + _FLOOR))


def _vague(rows: Rows) -> float:
    return _VAGUE * float(np.mean(rows.values**2) + 1)
