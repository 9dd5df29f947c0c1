"""What `GP` smooths: how far each system is behind at each design point, and how well that is known."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from rscc.classifiers.database import Database
from rscc.core.arrays import Flags, Floats, Integers

_PRIOR_REPLICATIONS = 4  # the weight of a system's pooled variance in each of its cells
KNEE = 4.0  # in δ: smaller gaps keep their size, and larger ones are compressed
WIDE = 4.0  # in knees: with no larger gap, compressing changes too little to be worth a try


class Contrasts(NamedTuple):
    """(m, p) arrays.

    Attributes:
        values: Each cell's score less its design point's average.
        noise: The variance of that value: infinite if it is unknown.
        stretch: The logarithm of the scale's slope there, which makes two scales' likelihoods comparable.
    """

    values: Floats
    noise: Floats
    stretch: Floats


def scales(database: Database) -> Iterator[Contrasts]:
    """The contrasts on the output's own scale; and on the scale −asinh(gap/knee), if some gaps are wide.

    A system that is 4,000 δ behind is simply bad. On the first scale it would swamp the gaps that matter.
    """
    scores, variances = without_shared_noise(database)
    yield Contrasts(*_centred(scores, variances, database), np.zeros(scores.shape))
    if database.delta is not None:
        knee = KNEE * database.delta
        best = np.fmax.reduce(scores, axis=1)
        if database.slacks is not None:  # what matters is near the best feasible system
            best = scores[np.arange(len(scores)), database.winners]
        gaps = (best[:, None] - scores) / knee
        if (np.abs(gaps) > WIDE).any():
            slopes = 1 / np.hypot(1, gaps)
            compressed = _centred(-knee * np.arcsinh(gaps), variances * slopes**2, database)
            yield Contrasts(*compressed, np.nan_to_num(np.log(slopes)))


def slack_scales(database: Database, constraint: int) -> Iterator[Contrasts]:
    """The like for a constraint's slacks, which are not centred, and are compressed far from the limit."""
    assert database.slacks is not None and database.slack_variances is not None
    slacks, variances = database.slacks[constraint], database.slack_variances[constraint]
    known = np.isfinite(slacks)
    slacks = np.nan_to_num(slacks)
    yield Contrasts(slacks, _noise(known, variances, database.counts)[0], np.zeros(slacks.shape))
    if (np.abs(slacks) > WIDE * KNEE).any():
        slopes = 1 / np.hypot(1, slacks / KNEE)
        noise = _noise(known, variances * slopes**2, database.counts)[0]
        yield Contrasts(KNEE * np.arcsinh(slacks / KNEE), noise, np.log(slopes))


def _noise(known: Flags, variances: Floats, counts: Integers) -> tuple[Floats, Floats]:
    """The variance of each cell's mean, and each system's pooled variance of one replication."""
    freedom = np.maximum(counts - 1, 0)
    squares = freedom * np.nan_to_num(variances)
    pooled = squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1)
    variances = (squares + _PRIOR_REPLICATIONS * pooled) / (freedom + _PRIOR_REPLICATIONS)
    return np.where(known, variances / np.maximum(counts, 1), np.inf), pooled


def _centred(scores: Floats, variances: Floats, database: Database) -> tuple[Floats, Floats]:
    known = np.isfinite(scores)
    noise, pooled = _noise(known, variances, database.counts)
    # A very noisy system gets little say in the average, or it would spoil every other system's contrast.
    weights = known / np.maximum(pooled, np.median(pooled) or pooled.max() or 1)
    scores = np.where(known, scores, 0)
    average = (weights * scores).sum(axis=1) / np.maximum(weights.sum(axis=1), np.finfo(float).tiny)
    return np.where(known, scores - average[:, None], 0), noise


def without_shared_noise(database: Database) -> tuple[Floats, Floats]:
    """Means, and the variances of one replication, without the noise that all systems share.

    A paired difference holds the noise of two systems. The winner is given half of the smallest.
    """
    if database.contrasts is not None and database.contrast_variances is not None:
        return -database.contrasts if database.minimize else database.contrasts, database.contrast_variances
    if database.differences is None or database.difference_variances is None:
        return database.scores, database.variances
    apart, at_winner = (
        database.difference_variances.copy(),
        (np.arange(len(database.points)), database.winners),
    )
    apart[at_winner] = np.nan
    winners = np.nan_to_num(np.fmin.reduce(apart, axis=1)) / 2
    variances = apart - winners[:, None]
    variances[at_winner] = winners
    return -database.differences if database.minimize else database.differences, variances
