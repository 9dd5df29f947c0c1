"""Cells of replications as values to smooth, each with its noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rscc.classifiers.contrasts import KNEE, WIDE
from rscc.classifiers.neighbours import squared_distances
from rscc.core.arrays import Flags, Floats, Integers

_PRIOR = 30  # replications: the least weight of the neighbours' variance in a cell's
_BIAS = 0.1  # in standard errors: how far a cell's own variance may sway the mean that it weights
_REACH = 0.5  # of that neighbourhood, in standard deviations of each covariate
_FLOOR = 0.01  # in δ: the least noise, so that exact outputs can still be smoothed


class Cells(NamedTuple):
    """(sites, systems) arrays, without the noise that the systems share. Larger is better.

    Attributes:
        counts: Replications.
        means: Their mean, or NaN. Under common random numbers, only differences within a site mean anything.
        squares: The sum of their squared deviations.
        cubes: That of their cubed deviations, if it is known.
        eligible: With constraints, marks the systems that seem feasible; at a site with none, the closest.
    """

    counts: Floats
    means: Floats
    squares: Floats
    cubes: Floats | None = None
    eligible: Flags | None = None


class Observations(NamedTuple):
    """(sites, systems) arrays, in units of δ.

    Attributes:
        counts: Replications.
        values: Their mean on this scale, or 0 if there are none.
        noise: The variance of one replication on this scale, also where there are none.
        stretch: The logarithm of the scale's slope.
    """

    counts: Floats
    values: Floats
    noise: Floats
    stretch: Floats

    def at(self, sites: Integers) -> Observations:
        return Observations(*(table[sites] for table in self))

    @property
    def known(self) -> Flags:
        return self.counts > 0

    @property
    def errors(self) -> Floats:
        """The variance of each value."""
        return self.noise / np.maximum(self.counts, 1)


def eligible(slacks: Floats) -> Flags:
    """`Cells.eligible`, from (constraints, sites, systems) sample means."""
    least = slacks.min(axis=0)
    return np.asarray(least >= np.fmin(np.fmax.reduce(least, axis=1), 0)[:, None])


def observe(
    points: Floats, cells: Cells, delta: float, knee: float | None = None, *, about_zero: bool = False
) -> Observations:
    """The cells at these standardised points.

    With a `knee`, in δ, gaps from a site's best are compressed; or with `about_zero`, the values themselves.
    """
    values, slopes = np.nan_to_num(cells.means) / delta, np.ones(cells.counts.shape)
    if knee is not None:
        gaps = _gaps(cells, about_zero) / delta / knee
        values, slopes = -knee * np.arcsinh(gaps), 1 / np.hypot(1, gaps)
    squares, freedom = cells.squares * (slopes / delta) ** 2, np.maximum(cells.counts - 1, 0)
    noise = _variances(points, squares, freedom, _PRIOR)
    if cells.cubes is not None:
        prior = _prior_for_skew(cells.cubes * (slopes / delta) ** 3 / noise**1.5, cells.counts)
        noise = _variances(points, squares, freedom, prior)
    return Observations(cells.counts, values, noise, np.log(slopes))


def knee_to_try(cells: Cells, delta: float, *, about_zero: bool = False) -> float | None:
    """Where to start compressing gaps, if any is wide. Chance, such as a rare loss, must stay below it."""
    gaps, freedom = np.abs(_gaps(cells, about_zero)) / delta, np.maximum(cells.counts - 1, 0)
    squares = cells.squares / delta**2
    close = gaps < KNEE + 3 * np.sqrt(squares / np.maximum(freedom * cells.counts, 1))
    knee = max(KNEE, 3 * float(np.sqrt(squares[close].sum() / max(freedom[close].sum(), 1))))
    return knee if gaps.max() > WIDE * knee else None


def _gaps(cells: Cells, about_zero: bool) -> Floats:
    means = cells.means if cells.eligible is None else np.where(cells.eligible, cells.means, np.nan)
    best = 0 if about_zero else np.fmax.reduce(means, axis=1)[:, None]
    return np.asarray(np.nan_to_num(best - cells.means))


def _prior_for_skew(cubes: Floats, counts: Floats) -> float:
    """The weight K of the neighbours' variance, from the standardised cubes of the most skewed system.

    With skewness γ, a cell that met a rare output has both a far mean and a large variance. Weighting by
    that variance hides the rare outputs, and biases the mean by up to γ/(2√K) standard errors.
    """
    worth = ((counts - 1) * (counts - 2) / np.maximum(counts, 1) * (counts > 2)).sum(axis=0)
    skew = cubes.sum(axis=0) / np.maximum(worth, _PRIOR)
    return max(_PRIOR, float(np.abs(skew).max() / 2 / _BIAS) ** 2)


def _variances(points: Floats, squares: Floats, freedom: Floats, prior: float) -> Floats:
    """Each cell's own, pulled toward its system's nearby; that toward the system's; and that toward all."""
    each = squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    typical = np.median(each) or each.mean()
    system = (squares.sum(axis=0) + prior * typical) / (freedom.sum(axis=0) + prior)
    d = points.shape[1]
    weights = np.exp(-squared_distances(points, points, np.ones(d)) / (2 * d * _REACH**2))
    nearby = (weights @ squares + prior / 3 * system) / (weights @ freedom + prior / 3)
    return np.asarray(np.maximum((squares + prior * nearby) / (freedom + prior), _FLOOR**2))
