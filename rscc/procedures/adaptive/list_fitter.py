"""Keeping one output's posterior up with the runs of an adaptive fit."""

from __future__ import annotations

from rscc.core.arrays import Floats
from rscc.covariates.scaling import Scaling
from rscc.surrogates.listed import ListPosterior
from rscc.surrogates.observations import Samples
from rscc.surrogates.prior import Prior

_RETUNE = 1.7  # the growth in runs after which the prior is chosen again; tuned


class ListFitter:
    """Of the objective, or of one constraint's slack. The keywords are as for `tuned_prior`."""

    def __init__(self, scaling: Scaling, *, is_slack: bool, free_offsets: bool | None) -> None:
        self._scaling, self._is_slack, self._free_offsets = scaling, is_slack, free_offsets
        self._prior: Prior | None = None
        self._tuned_at, self._logged = 0.0, 0

    def current(self, points: Floats, samples: Samples) -> ListPosterior:
        """The posterior to plan with."""
        prior, runs, logged = self._prior, samples.counts[~samples.logged].sum(), int(samples.logged.sum())
        # One more run can refute an exact plane, or show that the noise is shared.
        holds = prior and prior.slopes is None and (prior.free_levels or not samples.paired)
        if prior and holds and runs < _RETUNE * self._tuned_at and logged == self._logged:
            return ListPosterior.given(self._scaling, points, samples, prior, is_slack=self._is_slack)
        posterior = self.final(points, samples)
        self._prior, self._tuned_at, self._logged = posterior.prior, runs, logged
        return posterior

    def final(self, points: Floats, samples: Samples) -> ListPosterior:
        """The posterior to decide with. It changes no later plan."""
        return ListPosterior.fitted(
            self._scaling,
            points,
            samples,
            self._prior,
            is_slack=self._is_slack,
            free_offsets=self._free_offsets,
        )
