"""How a block's means scatter about the surrogate. It depends on where they ran, and not on their values.

One replication of system i errs by  shared + sᵢ·eᵢ,  with log sᵢ linear in the context, the decisions, and
log(1 + a·(h′ − 1)), which grows with the fitted gap.
Under common random numbers, e has a constant part, a slope in each decision, a rough part that near systems
share, and a part of its own. Without, it has only the last. A slope holds for about a `stretch` ℓ: between
values d apart, its unit variance becomes γ(d) = d²/(1 + d²/ℓ²). The surrogate's misfit is added, and no
replications remove that. All is divided by h′, which puts it on the scale of η.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rscc.core.arrays import Flags, Floats

_REACH = 0.3  # of the decisions' ranges: how far apart two systems still share much of the rough part
_FLOOR = 1e-4  # in δ²: the least variance, so that exact outputs can be factorised
_ROUNDING = 1e-10  # and its least share of the variance that systems share


@dataclass(frozen=True, eq=False)
class Noise:
    """Its fields are part of the policy format.

    Attributes:
        variances: That of e's own part. Under common random numbers, also those of its constant part, its
            rough part, each of its slopes, and `shared`.
        trend: The slopes of log s.
        misfit: The variances of an error in a block's level, of one in η, and of one that is a share of η.
        inside: Whether the level is inside the link.
        steepness: a, as above. An objective's term is then log(1 + gap/g₀), for the least gap g₀ that counts.
        stretch: ℓ, as above, in axes.
    """

    variances: Floats
    trend: Floats
    misfit: Floats
    ordered: Flags
    inside: bool
    steepness: float = 1.0
    stretch: float = np.inf

    def at(self, z: Floats, v: Floats, eta: Floats, slope: Floats) -> BlockNoise:
        return BlockNoise(self, z, np.where(self.ordered, v.clip(-1, 1), v), eta, slope)


@dataclass(frozen=True, eq=False)
class BlockNoise:
    """The (b, m, m) covariances of some blocks."""

    noise: Noise
    z: Floats
    v: Floats
    eta: Floats
    slope: Floats

    @cached_property
    def of_one(self) -> Floats:
        """Of one replication."""
        total = self._scaled + self._shared
        return np.asarray(total + np.eye(self.v.shape[1]) * (_FLOOR + _ROUNDING * total))

    def of_means(self, counts: Floats) -> Floats:
        return np.asarray(self.of_one / counts[:, None, None] + sum(self._misfits))

    def gradient(self, by_one: Floats, by_misfit: Floats) -> Floats:
        """In its variances, its trend, its misfit and its stretch. All but the trend are in logarithms.

        It is given the deviance's slopes in the covariance of one replication, and in that of the misfit.
        """
        weighted = by_one * _outer(self._sizes)
        by_variance, by_stretch = [np.einsum("bii", weighted).sum()], 0.0
        if len(self.noise.variances) > 1:
            slopes = np.tensordot(weighted, _from_ridge(self._variogram), 3)
            growth = 2 * (self._variogram / self.noise.stretch) ** 2  # ∂γ/∂log ℓ
            by_stretch = float(np.tensordot(weighted, _from_ridge(growth), 3) @ self.noise.variances[3:-1])
            by_variance += [
                weighted.sum(),
                np.vdot(weighted, self._rough),
                *slopes,
                np.vdot(by_one, _outer(1 / self.slope)),
            ]
        by_trend = 2 * np.einsum("bi,bit->t", (by_one * self._scaled).sum(axis=2), self._covariates)
        return np.concatenate(
            [
                self.noise.variances * by_variance,
                by_trend,
                [np.vdot(by_misfit, each) for each in self._misfits],
                [by_stretch],
            ]
        )

    @cached_property
    def _covariates(self) -> Floats:
        z = np.broadcast_to(self.z[:, None].clip(-3, 3), (*self.eta.shape, self.z.shape[1]))
        return np.concatenate(
            [np.log1p(self.noise.steepness * (self.slope - 1))[..., None], z, self.v * self.noise.ordered],
            axis=2,
        )

    @cached_property
    def _sizes(self) -> Floats:
        return np.asarray(np.exp(self._covariates @ self.noise.trend) / self.slope)

    @cached_property
    def _rough(self) -> Floats:
        apart = np.abs(self.v[:, :, None] - self.v[:, None]).clip(None, 1)
        return np.asarray(np.exp(-np.linalg.norm(apart, axis=3) / _REACH))

    @cached_property
    def _variogram(self) -> Floats:
        """(b, 1 + m, 1 + m, k) γ, among the ridge and the systems."""
        v = np.concatenate([np.zeros_like(self.v[:, :1]), self.v * self.noise.ordered], axis=1)
        squares = (v[:, :, None] - v[:, None]) ** 2
        return np.asarray(squares / (1 + squares / self.noise.stretch**2))

    @cached_property
    def _scaled(self) -> Floats:
        own, *common = self.noise.variances
        parts = own * np.eye(self.v.shape[1])
        if common:
            constant, rough, *slopes, _ = common
            parts = parts + constant + rough * self._rough + _from_ridge(self._variogram @ slopes)
        return np.asarray(parts * _outer(self._sizes))

    @cached_property
    def _shared(self) -> Floats:
        return np.asarray(self.noise.variances[-1] * (len(self.noise.variances) > 1) * _outer(1 / self.slope))

    @cached_property
    def _misfits(self) -> list[Floats]:
        (level, own, share), each = self.noise.misfit, np.eye(self.v.shape[1])
        alone = each * np.ones(self.eta.shape)[..., None]
        return [
            level * _outer(self.slope**0 if self.noise.inside else 1 / self.slope) * (1 + _ROUNDING * each),
            own * alone,
            share * alone * self.eta[..., None] ** 2,
        ]


def _from_ridge(variogram: Floats) -> Floats:
    """The covariance of a process that is 0 at the ridge: (γ(a) + γ(b) − γ(a − b))/2."""
    return (variogram[:, 1:, :1] + variogram[:, :1, 1:] - variogram[:, 1:, 1:]) / 2


def _outer(values: Floats) -> Floats:
    return values[:, :, None] * values[:, None]
