"""Choosing a list's prior by marginal likelihood: its scale, offsets, covariates and kernel."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rscc.core.arrays import Floats, Integers
from rscc.covariates.coding import Sizes
from rscc.surrogates.kernel import Kernel, KernelFamily
from rscc.surrogates.observations import Observations, Samples, compression_to_try, observe
from rscc.surrogates.prior import Prior, Trend
from rscc.surrogates.search import DECISIVE, most_probable
from rscc.surrogates.solver import Solver

# The search costs the cube of its design points, so it takes those with the most runs.
_POINTS, _POINTS_PER_FEATURE, _MOST_POINTS, _LOGGED_POINTS = 60, 2, 150, 200
_STEPS = 40
_FEWEST_POINTS = 3  # from which a spread over the contexts is estimated
_LEAST_VARIANCE = 0.1  # in δ²: added to each amplitude's square, so that no system is taken as flat
_NEVER = -1e6  # in δ: the offset of a system that was never run, so that it is never selected
_MOVING_TOGETHER = 2.0  # the variance of the offset over that of the differences, to free the offset; tuned
_LOG_DEVIATION = 6.0  # of the priors on a log's noise and trend, whose sizes are all but unknown
_MOST_RELEVANT = 6  # covariates in a kernel that leaves others out
_SPARSE_ODDS = 2.0  # log odds against such a kernel, beside those against its particular covariates; tuned
_SCREENING_LENGTHS = (0.6, 2.0)  # in standard deviations: a wavy effect, and a gentle one
_UNEXPLAINED = 0.15  # of the variance, which screening leaves to the covariates that are not yet found; tuned


class _Fit(NamedTuple):
    prior: Prior
    cost: float  # minus the log posterior density


def tuned_prior(
    features: Floats,
    sizes: Sizes,
    samples: Samples,
    earlier: Prior | None,
    *,
    is_slack: bool,
    free_offsets: bool | None,
) -> Prior:
    """The likeliest prior, searched for from an earlier one.

    `free_offsets` is True to free the offsets. False keeps the output's own scale, and frees them only if the
    samples are paired. With None the data decide. A slack's offset is what matters, so it is never free.
    """
    plain = observe(features, samples, None, is_slack=is_slack)[0]
    scale = None if free_offsets is False else compression_to_try(samples, is_slack=is_slack)
    wanted = (
        samples.paired
        or free_offsets
        or (free_offsets is None and (scale is not None or _move_together(plain)))
    )
    free = bool(wanted) and not is_slack
    if scale is None:
        return _Search(features, sizes, plain, free, earlier).best().prior
    seen, log_jacobian = observe(features, samples, scale, is_slack=is_slack)
    # Two scales are compared on the same values, and the compressed one may have had to leave some out.
    alike = _Search(features, sizes, replace(plain, counts=seen.counts), free, earlier).best()
    search = _Search(features, sizes, seen, free, earlier)
    fit = search.best()
    if fit.cost - log_jacobian[search.points].sum() < alike.cost - DECISIVE:
        return replace(fit.prior, compression=scale)
    if np.array_equal(seen.counts, plain.counts):
        return alike.prior
    return _Search(features, sizes, plain, free, earlier).best().prior


class _Search:
    """Over the kernel, and a log's noise and trend. All systems share them, so a few points suffice."""

    def __init__(
        self, features: Floats, sizes: Sizes, seen: Observations, free: bool, earlier: Prior | None
    ) -> None:
        self.points = _most_informative(seen, features.shape[1])
        self._features, self._seen, self._sizes = features[self.points], seen.at(self.points), sizes
        self._free, self._earlier = free, earlier
        self._offsets, self._amplitudes = _offsets_and_amplitudes(features, seen, free)
        self._every = KernelFamily(sizes, tuple(range(len(sizes))))
        self._lone = self._seen.lone & free
        residuals = self._seen.values - self._offsets
        self._lone_values = residuals[self._seen.known & self._lone[:, None]]

    def best(self) -> _Fit:
        """On all the covariates, unless a few of them explain the values better: forward selection."""
        best, d = self._fitted(self._every, self._earlier), len(self._sizes)
        chosen: tuple[int, ...] = ()
        last = math.inf
        while d > 2 and len(chosen) < min(d - 1, _MOST_RELEVANT):
            larger = (tuple(sorted((*chosen, i))) for i in range(d) if i not in chosen)
            screened = (
                self._screened(each, length, best.prior) for each in larger for length in _SCREENING_LENGTHS
            )
            _, chosen, kernel = min(screened, key=lambda each: each[0])
            fit = self._fitted(KernelFamily(self._sizes, chosen), replace(best.prior, kernel=kernel))
            cost = fit.cost + _SPARSE_ODDS + math.log(math.comb(d, len(chosen)))
            if cost >= last:
                break
            best, last = min(best, fit._replace(cost=cost), key=lambda each: each.cost), cost
        return best

    def _screened(
        self, covariates: tuple[int, ...], length: float, prior: Prior
    ) -> tuple[float, tuple[int, ...], Kernel]:
        """The deviance of a typical kernel on these covariates, with no search."""
        family = KernelFamily(self._sizes, covariates)
        kernel = family.kernel(family.start(None))
        kernel = replace(
            kernel, log_lengths=np.full(len(family.columns), math.log(length * len(covariates) ** 0.5))
        )
        gram = kernel(self._features, self._features) + _UNEXPLAINED * np.eye(len(self._features))
        return self._solver(prior, gram).deviance(), covariates, kernel

    def _fitted(self, family: KernelFamily, earlier: Prior | None) -> _Fit:
        """A vector holds the kernel; then a log's log noise; then a trend's log variance and kernel."""
        seen, features, n = self._seen, self._features, len(family.prior[0])
        priors, starts = [family.prior], [family.start(earlier.kernel if earlier else None)]
        if seen.logged.any():
            spread = math.log(seen.values[seen.known & seen.logged[:, None]].var() + _LEAST_VARIANCE)
            vague = np.array([spread]), np.array([_LOG_DEVIATION])
            priors.append(vague)
            starts.append(
                np.log([earlier.logged_noise]) if earlier and earlier.logged_noise != 1 else vague[0] - 1
            )
        if self._lone.any():
            trend = earlier.trend if earlier else None
            priors += [vague, self._every.prior]
            starts += [
                np.log([trend.variance]) if trend else vague[0],
                self._every.start(trend.kernel if trend else None),
            ]

        def as_prior(vector: Floats) -> Prior:
            prior = Prior(family.kernel(vector[:n]), self._offsets, self._amplitudes, self._free)
            if seen.logged.any():
                prior = replace(prior, logged_noise=math.exp(vector[n]))
            if self._lone.any():
                kernel, mean = self._every.kernel(vector[n + 2 :]), float(self._lone_values.mean())
                prior = replace(prior, trend=Trend(kernel, mean, math.exp(vector[n + 1])))
            return prior

        def deviance(vector: Floats) -> tuple[float, Floats]:
            prior = as_prior(vector)
            solver = self._solver(prior, prior.kernel(features, features))
            slopes = solver.slopes()
            gradient = [family.gradient(vector[:n], features, slopes.kernel)]
            if seen.logged.any():
                by_run = slopes.errors / np.maximum(seen.counts, 1)
                gradient.append(np.array([prior.logged_noise * by_run[seen.logged].sum()]))
            if prior.trend:
                lone, slope = features[self._lone], prior.trend.variance * slopes.trend
                gradient.append(np.array([np.vdot(slope, prior.trend.kernel(lone, lone))]))
                gradient.append(self._every.gradient(vector[n + 2 :], lone, slope))
            return solver.deviance(), np.concatenate(gradient)

        means, deviations = map(np.concatenate, zip(*priors, strict=True))
        vector, cost = most_probable(deviance, (means, deviations), np.concatenate(starts), _STEPS)
        return _Fit(as_prior(vector), cost)

    def _solver(self, prior: Prior, gram: Floats) -> Solver:
        return Solver(self._features, self._seen.with_logged_noise(prior.logged_noise), prior, gram)


def _most_informative(seen: Observations, width: int) -> Integers:
    """The design points with the most runs of the most systems, and an even sample of the logged ones."""
    run = seen.known.any(axis=1)
    order = np.argsort(-(seen.counts.sum(axis=1) * seen.known.sum(axis=1)), kind="stable")
    own = order[(run & ~seen.logged)[order]][: min(_POINTS + _POINTS_PER_FEATURE * width, _MOST_POINTS)]
    logged = np.flatnonzero(run & seen.logged)
    spaced = np.linspace(0, len(logged) - 1, min(len(logged), _LOGGED_POINTS)).astype(np.intp)
    return np.concatenate([own, logged[spaced]])


def _offsets_and_amplitudes(features: Floats, seen: Observations, free: bool) -> tuple[Floats, Floats]:
    """Each system's weighted mean and spread over the design points. A few points tell little of a spread,
    so each is pulled halfway toward the median system's.
    """
    known, p = seen.known, seen.counts.shape[1]
    usable = known.any(axis=1) & ~(seen.lone & free)
    unrun = np.where(known.any(axis=0), 0, _NEVER)
    if usable.sum() < _FEWEST_POINTS and (seen.lone & free).any():
        # Only a log: whatever a plane through all its runs leaves may be the systems' differences.
        lone = seen.values[known & seen.lone[:, None]]
        design = np.column_stack([np.ones(len(lone)), features[seen.lone]])
        left = lone - design @ np.linalg.lstsq(design, lone)[0]
        return unrun, np.full(p, math.sqrt(left.var() + _LEAST_VARIANCE))
    whole = known.all(axis=1) if known.all(axis=1).sum() >= _FEWEST_POINTS else usable
    values, present = seen.values[whole], known[whole]
    errors = np.where(seen.logged[whole, None], 0, seen.errors[whole])
    if free:
        values = values - (values.sum(axis=1) / present.sum(axis=1))[:, None]
    # A point's weight is 1/(its worst error + the signal)², so that one with a few runs of some system counts
    # for little: one rare output there can be many δ. The signal is found by iterating.
    worst = (errors * present).max(axis=1, keepdims=True)
    signal = np.quantile(worst, 0.25)
    for _ in range(2):
        weights = present / (worst + signal + np.finfo(float).eps) ** 2
        weights /= np.maximum(weights.sum(axis=0), np.finfo(float).tiny)
        offsets = (values * weights).sum(axis=0)
        spread = (((values - offsets) ** 2 + errors) * weights).sum(axis=0)
        signal = np.median(spread)
    return offsets + unrun, np.sqrt((spread + signal) / 2 + _LEAST_VARIANCE)


def _move_together(seen: Observations) -> bool:
    """Whether the systems' offset varies over the design points much more than their differences do."""
    values = seen.values[seen.known.all(axis=1)]
    if len(values) < _FEWEST_POINTS:
        return bool(seen.logged.any())  # a log's trend is then for the search to find
    offsets = values.mean(axis=1, keepdims=True)
    return bool(offsets.var() > _MOVING_TOGETHER * (values - offsets).var(axis=0).mean())
