"""A classifier that smooths the sample means, instead of keeping only the winners."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from rscc.classifiers.database import Database
from rscc.core.arrays import Floats, Integers
from rscc.core.errors import InputError
from rscc.core.revisions import GP_CLASSIFIER, note_revised
from rscc.covariates.scaling import Scaling
from rscc.surrogates.cholesky import one_thread
from rscc.surrogates.listed import ListPosterior
from rscc.surrogates.observations import Samples, eligible
from rscc.surrogates.surrogate import Surrogate, ceilings_of

MAX_POINTS = 2000


@dataclass(frozen=True)
class GP:
    """Fit a Gaussian process to each system's sample means, and select the highest.

    It is the adaptive fit's surrogate. Only differences between systems count, from paired replications under
    common random numbers, and gaps of many δ are compressed if that fits better. A system that was dropped
    early has few replications there, and counts for little. Each constraint gets one too.
    """

    def check(self, *, m: int, p: int, alpha: float) -> None:
        """Refuse a use on m design points, if that is too many."""
        if m > MAX_POINTS:
            raise InputError(f"the gp classifier takes at most {MAX_POINTS:,} design points, and m = {m:,}.")

    def train(self, database: Database, rng: np.random.Generator) -> Surrogate:
        note_revised(GP_CLASSIFIER)
        scaling = database.scaling or Scaling.of(database.points, database.scale, database.sizes)
        # A database that was made by hand may have no δ. Its means' spread then serves as the unit.
        delta = database.delta or float(np.nanstd(database.means)) or 1.0
        return fit_surrogate(database, scaling, delta, np.arange(len(database.points)), free_offsets=True)


def fit_surrogate(
    database: Database, scaling: Scaling, delta: float, kept: Integers, *, free_offsets: bool | None = None
) -> Surrogate:
    """On the design points that are `kept`. `free_offsets` is as for `tuned_prior`."""
    points, objective = database.points[kept], _objective_samples(database).at(kept).in_units(delta)
    scaling, slacks = scaling.centred_on(points), []
    if database.slacks is not None and database.slack_variances is not None:
        pairs = zip(database.slacks, database.slack_variances, strict=True)
        slacks = [_samples(database, *pair).at(kept) for pair in pairs]
        objective = replace(objective, eligible=eligible(database.slacks[:, kept]))
    with one_thread():
        return Surrogate(
            delta,
            ListPosterior.fitted(scaling, points, objective, free_offsets=free_offsets),
            tuple(ListPosterior.fitted(scaling, points, samples, is_slack=True) for samples in slacks),
            ceilings_of(slacks),
            database.means.shape[1],
        )


def raw_samples(database: Database) -> Samples:
    """The objective's, with the noise that systems share left in."""
    return _samples(database, database.scores, database.variances)


def _objective_samples(database: Database) -> Samples:
    raw, sign = replace(raw_samples(database), cubes=database.cubes), -1 if database.minimize else 1
    if raw.is_noiseless:
        return raw
    if database.contrasts is not None and database.contrast_variances is not None:
        samples = _samples(database, sign * database.contrasts, database.contrast_variances)
        return replace(samples, paired=True, cubes=database.cubes)
    if database.differences is None or database.difference_variances is None:
        return raw
    # A paired difference holds the noise of two systems. The winner is given half of the smallest.
    apart, at_winner = database.difference_variances.copy(), (np.arange(len(raw.counts)), database.winners)
    apart[at_winner] = np.nan
    winners = np.nan_to_num(np.fmin.reduce(apart, axis=1)) / 2
    variances = apart - winners[:, None]
    variances[at_winner] = winners
    return replace(_samples(database, sign * database.differences, variances), paired=True)


def _samples(database: Database, means: Floats, variances: Floats) -> Samples:
    counts = np.maximum(database.counts, 1.0) * np.isfinite(means)  # an oracle's means are exact
    logged = np.zeros(len(counts), bool) if database.logged is None else database.logged
    return Samples(counts, means, np.nan_to_num(variances) * np.maximum(counts - 1, 0), logged)
