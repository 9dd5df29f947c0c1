"""From a margin's place m to the log odds that a run keeps the limit. No shape of noise is assumed.

    log odds = logit F(m/s) + correction

s is the margin's spread, and F the distribution of the runs' own errors, in spreads. Both may be wrong. So
the correction is a logistic regression on whether each run kept the limit, which prevails as runs grow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rscc.core.arrays import Flags, Floats
from rscc.surrogates.chance.regression import Landmarks, regress

_ODDS = np.linspace(-4.5, 4.5, 13)  # log odds at which F is tabulated: chances from 1% to 99%
_TAIL = 2.5  # log odds that F still gains beyond those, ever more slowly, so that a search finds a slope
_NEAR = 4.0  # spreads: a run that far from the limit says half as much of the noise at the limit
_WILDEST = 8.0  # spreads: a larger error counts as this, in the spread
_LEAST_SPREAD = 1e-3  # in the margin's unit, for an output with no noise
_BUMPS = np.array([-2.0, 0.0, 2.0])  # log odds from the limit's, about which the correction may bend
_BUMP_WIDTH = 1.5
_OF_SPREAD, _OF_ODDS = np.array([3.0, 0.5]), np.array([1.0, 0.3])  # prior deviations: intercept and slope


@dataclass(frozen=True, eq=False)
class ChanceCurve:
    """`inputs` are a context's features and a system's coordinates. Its fields are part of the policy format.

    Attributes:
        aim: The log odds that the limit asks for.
        unit: A typical spread.
        spread: The weights of log(s/unit): for 1, asinh(m/unit), and the landmarks' kernels.
        knots: The m/s at which F has each of `_ODDS`.
        correction: The weights of the correction's columns.
        root: R, where RᵀR is their covariance.
    """

    aim: float
    landmarks: Landmarks
    unit: float
    spread: Floats
    knots: Floats
    correction: Floats
    root: Floats

    @classmethod
    def fitted(
        cls, chance: float, inputs: Floats, ordered: Flags, places: Floats, margins: Floats, shares: Floats
    ) -> ChanceCurve:
        """To some runs. `shares` says how much of an independent run each is."""
        from scipy.special import expit, logit

        errors, kept = margins - places, margins >= 0
        unit, near = nearness(places, errors)
        weights = shares * near
        landmarks = Landmarks.among(inputs, ordered, weights)
        smooth = landmarks.features(inputs)

        def of_spread(log_spreads: Floats) -> tuple[Floats, Floats]:
            """E|error| = s, with a variance of about s²."""
            return np.minimum(np.abs(errors) / unit / np.exp(log_spreads), _WILDEST) - 1, weights

        def of_keeping(odds: Floats) -> tuple[Floats, Floats]:
            chances = expit(odds)
            variances = np.maximum(chances * (1 - chances), 1e-9)
            return (kept - chances) / variances, shares * variances

        plain = _spread_columns(places, unit)
        found = regress(plain, _OF_SPREAD, smooth, np.zeros(len(places)), of_spread).weights
        spreads = unit * np.exp(np.hstack([plain, smooth]) @ found) + _LEAST_SPREAD
        # A run keeps the limit when −error/s ≤ m/s. Equal knots are moved apart.
        knots = quantiles(-errors / spreads, weights, expit(_ODDS)) + 0.01 * _ODDS
        odds, aim = _rough_odds(places / spreads, knots), float(logit(chance))
        columns = _odds_columns(odds - aim)
        fit = regress(columns[:, :2], _OF_ODDS, np.hstack([columns[:, 2:], smooth]), odds, of_keeping)
        return cls(aim, landmarks, unit, found, knots, *fit)

    def odds(self, inputs: Floats, places: Floats) -> Floats:
        """The log odds of keeping the limit, less the `aim`."""
        return self._parts(inputs, places)[0]

    def errors(self, inputs: Floats, places: Floats) -> tuple[Floats, Floats]:
        """The slope of `odds` in the place; and the loadings of the correction's own doubt.

        The slope is the chord's to the aim, so that a doubt that is scaled by it keeps the chance of being
        inside the limit.
        """
        odds, columns, spreads = self._parts(inputs, places)
        near = np.interp(self.aim + np.array([-0.5, 0.5]), _ODDS, self.knots)
        rough = columns[..., 1]
        apart = places / spreads - np.interp(self.aim, _ODDS, self.knots)
        at_aim = np.full(odds.shape, 1 / max(float(np.ptp(near)), 0.01))
        slopes = np.abs(np.divide(rough, apart, out=at_aim, where=np.abs(rough) > 0.5)) / spreads
        return slopes * max(1 + self.correction[1], 0.1), np.einsum("...f,gf->...g", columns, self.root)

    def _parts(self, inputs: Floats, places: Floats) -> tuple[Floats, Floats, Floats]:
        smooth = self.landmarks.features(inputs)
        columns = np.concatenate([_spread_columns(places, self.unit), smooth], axis=-1)
        spreads = self.unit * np.exp(np.einsum("...f,f->...", columns, self.spread)) + _LEAST_SPREAD
        rough = _rough_odds(places / spreads, self.knots) - self.aim
        columns = np.concatenate([_odds_columns(rough), smooth], axis=-1)
        return rough + np.einsum("...f,f->...", columns, self.correction), columns, spreads


def nearness(places: Floats, errors: Floats) -> tuple[float, Floats]:
    """A typical spread; and how much each run says of the noise at the limit, where the place is 0."""
    unit = max(float(np.median(np.abs(errors))), _LEAST_SPREAD)
    return unit, 1 / (1 + (places / unit / _NEAR) ** 2)


def _spread_columns(places: Floats, unit: float) -> Floats:
    return np.stack([np.ones(places.shape), np.arcsinh(places / unit / _NEAR)], axis=-1)


def _odds_columns(odds: Floats) -> Floats:
    bumps = 1 / (1 + ((odds[..., None] - _BUMPS) / _BUMP_WIDTH) ** 2)
    return np.concatenate([np.stack([np.ones(odds.shape), odds], axis=-1), bumps], axis=-1)


def _rough_odds(standard: Floats, knots: Floats) -> Floats:
    """logit F."""
    beyond = (standard - standard.clip(knots[0], knots[-1])) * np.ptp(_ODDS) / np.ptp(knots)
    return np.asarray(np.interp(standard, knots, _ODDS) + _TAIL * beyond / (_TAIL + np.abs(beyond)))


def quantiles(values: Floats, weights: Floats, shares: Floats) -> Floats:
    order = values.argsort()
    below = (weights[order].cumsum() - weights[order] / 2) / weights.sum()
    return np.asarray(np.interp(shares, below, values[order]))
