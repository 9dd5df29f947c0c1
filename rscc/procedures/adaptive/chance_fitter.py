"""A limit on a chance, in an adaptive fit to a list."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.core.limits import Limit
from rscc.covariates.scaling import Scaling
from rscc.procedures.adaptive.ledger import Ledger
from rscc.procedures.adaptive.list_fitter import ListFitter
from rscc.runs.record import Runs
from rscc.simulation.problem import Problem
from rscc.surrogates.chance.margins import is_graded, margins_of
from rscc.surrogates.chance.posterior import ChancePosterior
from rscc.surrogates.observations import Samples


class ChanceFitter:
    """Keeps its posterior up with the runs. `points` has the ledger's number for each run's, or else −1."""

    def __init__(self, problem: Problem, limit: Limit, scaling: Scaling) -> None:
        self._problem, self._limit, self._scaling = problem, limit, scaling
        self._fitter = ListFitter(scaling, is_slack=True, free_offsets=None)

    def fitted(
        self, ledger: Ledger, runs: Runs, points: Integers, order: Integers | None = None
    ) -> ChancePosterior | None:
        """To plan with, with the ledger's points in this `order`; or with none, to decide with.

        None if the margins say no more than which runs kept the limit.
        """
        systems = self._problem.space.numbers(runs.decisions)
        runs, points = (
            replace(runs, decisions=systems[:, None].astype(float))[points >= 0],
            points[points >= 0],
        )
        if not is_graded(margins := margins_of(self._limit, runs)):
            return None
        samples = _samples(ledger, points, runs.decisions[:, 0].astype(np.intp), margins)
        if order is None:
            body = self._fitter.final(ledger.points, samples).pruned()
        else:
            body = self._fitter.current(ledger.points[order], samples.at(order))
        return ChancePosterior.fitted(self._limit, body, self._scaling, None, runs, crn=self._problem.crn)


def _samples(ledger: Ledger, points: Integers, systems: Integers, values: Floats) -> Samples:
    shape, known = (len(ledger.points), ledger.moments.shape[2]), ~np.isnan(values)
    cells, values = np.ravel_multi_index((points[known], systems[known]), shape), values[known]

    def total(each: Floats) -> Floats:
        return np.bincount(cells, each, shape[0] * shape[1]).reshape(shape).astype(float)

    counts = total(np.ones(len(values)))
    means = total(values) / np.where(counts > 0, counts, np.nan)
    deviations = values - means.ravel()[cells]
    return Samples(counts, means, total(deviations**2), ledger.logged, cubes=total(deviations**3))
